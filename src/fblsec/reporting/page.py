"""The HTML page of a report."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
from markupsafe import Markup

from fblsec.reporting.tables.table import Figures, Table
from fblsec.support.writing import write_text

_DISTRIBUTION, _PAGE = "distribution", "index.html"


@dataclass
class Section:
    heading: str = ""
    text: str = ""
    warnings: list[str] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)  # PNG files, each with a PDF beside it
    interactive: Markup = field(default_factory=Markup)
    tables: list[Table] = field(default_factory=list)  # one with no name is not saved as a file
    notes: list[str] = field(default_factory=list)


def slug(name: str) -> str:
    """A name made safe for a file."""
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:60] or "report"


def write_page(title: str, sections: Sequence[Section], folder: Path) -> Path:
    for section in sections:
        for table in section.tables:
            if table.name:
                table.save(folder)
    source = Path(__file__).with_name("page.html").read_text("utf-8")
    page = (
        jinja2.Environment(autoescape=True, trim_blocks=True)
        .from_string(source)
        .render(
            title=title,
            sections=sections,
            embedded=lambda path: base64.b64encode(path.read_bytes()).decode(),
            is_number=lambda value: isinstance(value, Figures),
        )
    )
    write_text(folder / _PAGE, page)
    return folder / _PAGE
