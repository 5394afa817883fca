"""A report's tables, and their CSV and LaTeX forms. A user's text stays text in both."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fblsec.support.version import FORMAT_VERSION
from fblsec.support.writing import write_text

_LATEX = {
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
_SCIENTIFIC = re.compile(r"(-?\d\.\d+)e([-+]\d+)")


class Figures(str):
    """Numbers that the report has formatted, as opposed to anybody's words."""


@dataclass(frozen=True)
class Table:
    """`data` goes to CSV with every digit; `shown` is rounded, for the page and for LaTeX."""

    name: str
    caption: str
    data: pd.DataFrame
    shown: list[dict[str, str]]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for row in self.shown for column in row))

    def save(self, folder: Path) -> None:
        write_text(folder / f"{self.name}.csv", as_csv(self.data))
        write_text(folder / f"{self.name}.tex", self.latex())

    def latex(self) -> str:
        """A tabular for the booktabs package."""
        columns = self.columns
        numeric = [any(isinstance(row.get(c), Figures) for row in self.shown) for c in columns]
        rows = [columns, *([row.get(column, "") for column in columns] for row in self.shown)]
        lines = [" & ".join(map(_latex_cell, row)) + r" \\" for row in rows]
        head = r"\begin{tabular}{" + "".join("lr"[each] for each in numeric) + "}"
        body = [r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule"]
        return "\n".join([f"% {_latex_cell(self.caption)}", head, *body, r"\end{tabular}", ""])


def _latex_cell(text: str) -> str:
    scientific = isinstance(text, Figures) and _SCIENTIFIC.fullmatch(text)
    if scientific:
        return rf"${scientific[1]} \times 10^{{{int(scientific[2])}}}$"
    escaped = "".join(_LATEX.get(character, character) for character in text)
    return escaped.replace("-", "$-$") if isinstance(text, Figures) else escaped


def as_csv(data: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return "" if pd.isna(value) else value

    text = io.StringIO()
    rows = [
        [*data.columns, "format_version"],
        *([*row, FORMAT_VERSION] for row in data.astype(object).values),
    ]
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return text.getvalue()


def fixed(value: float, half: float = math.nan) -> str:
    """Two decimals, with the half width of the interval if there is one."""
    spread = "" if math.isnan(half) else f" \N{PLUS-MINUS SIGN} {half:.2f}"
    return Figures(f"{value:.2f}{spread}") if math.isfinite(value) else ""


def significant(value: float, half: float) -> str:
    """As `fixed`, for a quantity of any size."""
    spread = "" if math.isnan(half) else f" \N{PLUS-MINUS SIGN} {half:.2g}"
    return Figures(f"{value:.4g}{spread}") if math.isfinite(value) else ""


def percent(share: float) -> str:
    return Figures(f"{100 * share:.3g}%") if math.isfinite(share) else ""


def scientific(value: float) -> str:
    return Figures(f"{value:.2e}" if value else "0") if math.isfinite(value) else ""


def general(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if pd.isna(value) else str(value)
    text = f"{value:.4g}" if isinstance(value, float) and not value.is_integer() else f"{value:.0f}"
    return "" if math.isnan(value) else scientific(value) if "e" in text else Figures(text)
