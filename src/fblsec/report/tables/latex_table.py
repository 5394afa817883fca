"""Lay out a table so that it fits a column or a page of IEEEtran.

These steps are taken in turn until it fits: long texts are wrapped more tightly, the table takes
both columns, and it is cut into blocks that stand below each other. Rows that do not fit the height
of a page continue in another file. The result needs only the package booktabs.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from fblsec.evaluation.metric_specs import OUTSIDE_OUTAGE
from fblsec.report.latex_text import escape, typeset_numbers
from fblsec.report.tables.cell_formats import KeptNumber, NumberText

Rows = Sequence[Mapping[str, str]]

# Lengths are in points.
_COLUMN_WIDTH = 252
_PAGE_WIDTH = 516
_FONT_SIZE = 8  # IEEEtran's \footnotesize
_CELL_PADDING = 3
_WIDTH_ALLOWANCE = 1.04  # widths are measured in a similar font, and not in the document's own
_FORMULA_ALLOWANCE = 5  # the digits and signs of a formula are wider than those of the text
_LINES_ON_PAGE = 62  # this leaves room for a caption
_RULE_LINES = 3  # the height of a block's rules and of the space after it
_LINE_LENGTHS = (70, 44, 30, 22, 16)  # in characters; the longest that fits is used
_SHORTEST_HEADING_LINE = 10
_MOST_LABEL_COLUMNS = 3  # the columns that every block repeats


@dataclass(frozen=True)
class _Column:
    """A column whose texts have been broken into lines."""

    heading: list[str]
    cells: list[list[str]]
    alignment: str
    width: float

    @classmethod
    def wrapped(cls, heading: str, texts: Sequence[str], line_length: int) -> "_Column":
        """Break the texts, but no number, at this length. The heading is about as wide."""
        cells = [_wrap(text, line_length) for text in texts]
        longest = max(len(line) for cell in cells for line in cell)
        heading_lines = _wrap_heading(heading, max(longest, _SHORTEST_HEADING_LINE))
        heading_lines = [part for line in heading_lines for part in _wrap(line, line_length)]
        lines = {*heading_lines, *(line for cell in cells for line in cell)}
        has_numbers = all(isinstance(text, NumberText) for text in texts if text)
        width = max(map(_text_width, lines)) + 2 * _CELL_PADDING
        return cls(heading_lines or [""], cells, "r" if has_numbers else "l", width)


def latex_pages(rows: Rows, caption: str) -> list[str]:
    """Return the LaTeX of a table, with one text for each page that it needs.

    A column that has the same value in every row is left out, and is named under the table.
    Means with intervals always stay, because they are what the table is for. So does a
    `KeptNumber`.
    """
    if not rows:
        return [f"% {escape(caption)}\n"]
    varying, constant = _separate_constant_columns(rows)
    blocks, limit = _fit_blocks(varying)
    footnote = _footnote(constant)
    footnote_lines = math.ceil(1.2 * _text_width(footnote) / limit) if footnote else 0

    environment = "table" if limit == _COLUMN_WIDTH else "table*"
    pages = _split_rows(blocks, _LINES_ON_PAGE - footnote_lines)
    texts = []
    for number, row_numbers in enumerate(pages, 1):
        lines = [f"% {escape(caption)}", f"% Put this in a {environment} environment."]
        if len(pages) > 1:
            lines.append(
                f"% This is page {number} of {len(pages)}; the others have their own files."
            )
        lines.append(rf"\begingroup\footnotesize\setlength{{\tabcolsep}}{{{_CELL_PADDING}pt}}%")
        lines.append("\n\\par\\medskip\n".join(_tabular(block, row_numbers) for block in blocks))
        if footnote:
            lines.append(
                rf"\par\smallskip{{\raggedright {_footnote(constant, as_latex=True)}\par}}"
            )
        lines.append(r"\endgroup")
        texts.append("\n".join(lines) + "\n")
    return texts


def _separate_constant_columns(rows: Rows) -> tuple[dict[str, list[str]], dict[str, str]]:
    """Return the cells of the columns that vary, and the one value of each other column."""
    headings = dict.fromkeys(heading for row in rows for heading in row)
    columns = {heading: [row.get(heading, "") for row in rows] for heading in headings}
    constant = {
        heading: texts[0]
        for heading, texts in columns.items()
        if len(set(texts)) == 1
        and not _has_interval(texts[0])
        and not isinstance(texts[0], KeptNumber)
    }
    varying = {heading: texts for heading, texts in columns.items() if heading not in constant}
    if len(varying) < 2:  # no table would be left
        return columns, {}
    return varying, {heading: text for heading, text in constant.items() if text}


def _has_interval(text: str) -> bool:
    """Return whether a cell is a mean with its interval."""
    return "\N{PLUS-MINUS SIGN}" in text


def _footnote(constant: Mapping[str, str], as_latex: bool = False) -> str:
    """Return a sentence with the values of the constant columns, or "" if there are none."""
    if not constant:
        return ""
    items = [
        f"{escape(heading)} {_latex_line(text)}" if as_latex else f"{heading} {text}"
        for heading, text in constant.items()
    ]
    return f"In every row: {'; '.join(items)}."


def _fit_blocks(texts: Mapping[str, list[str]]) -> tuple[list[list[_Column]], int]:
    """Return the columns of each block, and the width that they fit."""
    for limit, line_lengths in ((_COLUMN_WIDTH, _LINE_LENGTHS[:3]), (_PAGE_WIDTH, _LINE_LENGTHS)):
        for line_length in line_lengths:
            columns = [_Column.wrapped(*column, line_length) for column in texts.items()]
            if _width(columns) <= limit:
                return [columns], limit

    label_count = _label_column_count(list(texts.values()))
    labels = columns[:label_count]
    blocks = [list(labels)]
    for column in columns[label_count:]:
        if _width([*blocks[-1], column]) > _PAGE_WIDTH:
            blocks.append(list(labels))
        blocks[-1].append(column)
    return blocks, _PAGE_WIDTH


def _label_column_count(columns: list[list[str]]) -> int:
    """Return how many of the first columns it takes to tell the rows apart."""
    for count in range(1, _MOST_LABEL_COLUMNS):
        if len(set(zip(*columns[:count], strict=True))) == len(columns[0]):
            return count
    return _MOST_LABEL_COLUMNS


def _width(columns: Sequence[_Column]) -> float:
    """Return the width of these columns side by side."""
    return sum(column.width for column in columns)


def _split_rows(blocks: list[list[_Column]], lines_on_page: int) -> list[list[int]]:
    """Return the numbers of the rows on each page."""
    heading_lines = sum(
        _RULE_LINES + max(len(column.heading) for column in block) for block in blocks
    )
    pages: list[list[int]] = [[]]
    used = heading_lines
    for row in range(len(blocks[0][0].cells)):
        lines = sum(max(len(column.cells[row]) for column in block) for block in blocks)
        if pages[-1] and used + lines > lines_on_page:
            pages.append([])
            used = heading_lines
        pages[-1].append(row)
        used += lines
    return pages


def _tabular(columns: Sequence[_Column], rows: Sequence[int]) -> str:
    """Return a `tabular` with some rows of these columns."""
    headings = [_latex_cell(column.heading, column.alignment, "b") for column in columns]
    lines = [
        r"\begin{tabular}{" + "".join(column.alignment for column in columns) + "}",
        r"\toprule",
        " & ".join(headings) + r" \\",
        r"\midrule",
    ]
    for row in rows:
        cells = [_latex_cell(column.cells[row], column.alignment, "t") for column in columns]
        lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}%"])


def _latex_cell(lines: Sequence[str], alignment: str, position: str) -> str:
    """Return a cell. One with several lines is aligned at its top ("t") or its bottom ("b")."""
    content = r"\\".join(map(_latex_line, lines))
    if len(lines) == 1:
        return content
    return rf"\begin{{tabular}}[{position}]{{@{{}}{alignment}@{{}}}}{content}\end{{tabular}}"


def _latex_line(text: str) -> str:
    """Return the LaTeX for one line of a cell."""
    return typeset_numbers(text) if isinstance(text, NumberText) else escape(text)


def _wrap_heading(heading: str, line_length: int) -> list[str]:
    """Return the lines of a heading. None ends inside "outside outage", which could be misread."""
    unbreakable = OUTSIDE_OUTAGE.replace(" ", "\N{NO-BREAK SPACE}")
    text = heading.replace(OUTSIDE_OUTAGE, unbreakable)
    lines = textwrap.wrap(text, line_length, break_long_words=False)
    return [line.replace(unbreakable, OUTSIDE_OUTAGE) for line in lines]


def _wrap(text: str, line_length: int) -> list[str]:
    """Return the lines of a text. A number is broken only if it has words, and never inside."""
    if not isinstance(text, NumberText):
        return textwrap.wrap(text, line_length, break_on_hyphens=False) or [""]
    if len(text) <= line_length or _has_interval(text):
        return [text]
    lines = textwrap.wrap(text, line_length, break_long_words=False, break_on_hyphens=False)
    return list(map(NumberText, lines))


def _text_width(text: str) -> float:
    """Return a little more than the width of a line in Times."""
    formulas = _latex_line(text).count("$") // 2
    return _WIDTH_ALLOWANCE * sum(map(_character_width, text)) + _FORMULA_ALLOWANCE * formulas


@cache
def _character_width(character: str) -> float:
    """Return the width of a character in STIX, whose letters are as wide as those of Times."""
    if not character.isascii() or not character.isprintable():
        return _FONT_SIZE
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family="STIXGeneral", size=_FONT_SIZE)
    # Between two bars, the width includes the space on both sides of the character.
    with_bars, bars = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{character}|", "||")
    )
    return with_bars - bars
