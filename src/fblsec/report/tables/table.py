"""A table of a report, and its CSV and LaTeX forms. A user's text stays plain text in both."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fblsec.report.tables.latex_table import latex_pages
from fblsec.support.version import FORMAT_VERSION
from fblsec.support.writing import write_text

_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these


@dataclass(frozen=True)
class Table:
    """A table in two forms: for programs and for people.

    Attributes:
        name: the stem of its files. A table with no name is only shown on the page.
        caption: what it shows.
        data: the content of the CSV file, with every digit. A table without it has no CSV file.
        shown: the rounded rows of the page and of the LaTeX file, as texts by column heading.
    """

    name: str
    caption: str
    data: pd.DataFrame
    shown: list[dict[str, str]]

    @property
    def columns(self) -> list[str]:
        """The headings of the shown rows."""
        return list(dict.fromkeys(column for row in self.shown for column in row))

    def save(self, folder: Path) -> list[str]:
        """Write the CSV file, and a LaTeX file for each page. Return the names of the files."""
        texts = {}
        if len(self.data.columns) or not self.shown:
            texts[f"{self.name}.csv"] = as_csv(self.data)
        for number, page in enumerate(latex_pages(self.shown, self.caption), 1):
            suffix = "" if number == 1 else f"-{number}"
            texts[f"{self.name}{suffix}.tex"] = page
        for name, text in texts.items():
            write_text(folder / name, text)
        return list(texts)


def as_csv(data: pd.DataFrame) -> str:
    """Return the text of a CSV file, with a last column for the format version."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_csv_cell, [*data.columns, "format_version"]))
    for row in data.astype(object).to_numpy():
        writer.writerow(map(_csv_cell, [*row, FORMAT_VERSION]))
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    """Return "" for NaN. Put an apostrophe before text that a spreadsheet would run."""
    if isinstance(value, str):
        return "'" + value if value.lstrip().startswith(_FORMULA_STARTS) else value
    return "" if pd.isna(value) else value
