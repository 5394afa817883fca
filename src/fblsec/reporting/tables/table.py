"""A table of a report, and its CSV and LaTeX forms. A user's text stays plain text in both."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fblsec.reporting.tables.cell_formats import NumberText
from fblsec.support.version import FORMAT_VERSION
from fblsec.support.writing import write_text

_LATEX_ESCAPES = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row it would be read as the line break's argument
    "*": "{*}",
    "\n": " ",
    "\N{PLUS-MINUS SIGN}": r"$\pm$",
}
_SCIENTIFIC = re.compile(r"(?P<mantissa>-?\d\.\d+)e(?P<exponent>[-+]\d+)")
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these


@dataclass(frozen=True)
class Table:
    """A table in two forms: for programs and for people.

    Attributes:
        name: the stem of its files. A table with no name is only shown on the page.
        caption: what it shows.
        data: the content of the CSV file, with every digit.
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

    def save(self, folder: Path) -> None:
        """Write the CSV file and the LaTeX file."""
        write_text(folder / f"{self.name}.csv", as_csv(self.data))
        write_text(folder / f"{self.name}.tex", self.latex())

    def latex(self) -> str:
        """Return a `tabular` for the booktabs package, with the caption as a comment."""
        columns = self.columns
        alignment = "".join("r" if self._has_numbers(column) else "l" for column in columns)
        rows = [[row.get(column, "") for column in columns] for row in self.shown]
        lines = [
            f"% {_latex_cell(self.caption)}",
            r"\begin{tabular}{" + alignment + "}",
            r"\toprule",
            _latex_row(columns),
            r"\midrule",
            *map(_latex_row, rows),
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "\n".join(lines) + "\n"

    def _has_numbers(self, column: str) -> bool:
        """Return whether any shown cell of a column is a number."""
        return any(isinstance(row.get(column), NumberText) for row in self.shown)


def _latex_row(cells: list[str]) -> str:
    """Return one line of a `tabular`."""
    return " & ".join(map(_latex_cell, cells)) + r" \\"


def _latex_cell(text: str) -> str:
    """Escape text for LaTeX. In a number, typeset the minus sign and the power of ten."""
    escaped = "".join(_LATEX_ESCAPES.get(character, character) for character in text)
    if not isinstance(text, NumberText):
        return escaped
    if number := _SCIENTIFIC.fullmatch(text):
        return rf"${number['mantissa']} \times 10^{{{int(number['exponent'])}}}$"
    return escaped.replace("-", "$-$")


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
