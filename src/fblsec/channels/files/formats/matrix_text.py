"""Reading one matrix from text that has a row on each line, with real or complex cells."""

import cmath
import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fblsec.channels.files.formats.long_csv import COLUMNS, MAX_HEADER_LINES, ROW_NUMBER_HEADINGS
from fblsec.channels.files.formats.number_parsing import (
    DecimalMarkChecker,
    parse_complex,
    require_complete_last_number,
)
from fblsec.channels.files.lazy_array import StoredArray
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError
from fblsec.support.progress_hook import with_progress

_DELIMITERS = ";\t|, "  # the comma is tried late, because with the others it is a decimal mark
_SPACED_SIGN = re.compile(r" +([-+]) +")  # as in `1 + 2i`, where the spaces do not separate cells
# One number with no sign in brackets. (0,05) is such a number too, and not the pair 0 and 5.
_BRACKETED_REAL = re.compile(r"\( *(\d*\.?\d+|\d+,0\d+|0,\d{3,})([eE][-+]?\d+)? *\)")
_PART_HEADING = re.compile(
    r"(?<![a-z])(re|im|real|imag|imaginary|abs|mag\w*|phase)(?![a-z])", re.IGNORECASE
)
_LONG_TABLE = f"a table with a row for each gain, under the header {','.join(COLUMNS)}"
_MAX_HEADINGS_IN_MESSAGE = 6
_MIN_INDEX_LENGTH = 4  # fewer whole numbers in a row or column may be real gains by chance


class _Row(NamedTuple):
    """A line of the file that is neither blank nor a comment, split into cells."""

    line_number: int
    cells: list[str]


def read_matrix(path: Path, lines: list[str]) -> dict[str, StoredArray]:
    """Return the matrix under the file's stem, without any titles, header, labels or remarks."""
    rows = _split_rows(path, lines, _detect_delimiter(path, lines))
    header: list[str] = []
    for first_row in rows:
        if not _is_heading(first_row.cells):
            break
        header = first_row.cells
    _require_no_part_columns(path, header)

    label_columns = 1 if _has_row_labels(header, first_row.cells) else 0
    decimal_marks = DecimalMarkChecker()
    gains = []
    for row in itertools.chain([first_row], rows):
        try:
            cells = _cells_of_gains(row, first_row, label_columns)
            gains.append(np.array([_parse_gain(cell, decimal_marks) for cell in cells]))
        except ValueError as error:
            raise InputError(f"{path}, line {row.line_number}: {error}") from None

    matrix = np.array(gains)
    _require_no_indices(path, matrix, label_columns)
    if lines[-1].strip():  # the file does not end in a line break
        _require_complete_last_gain(path, len(lines), matrix.ravel())
    return {path.stem: StoredArray.from_values(matrix if matrix.imag.any() else matrix.real)}


def _split_line(line: str, delimiter: str) -> list[str]:
    """Return a line's cells without any empty ones at the end. A comment has no cells."""
    line = line.strip(" ")
    if line.partition(" ")[0] in ("#", "%"):
        return []
    if delimiter == " ":
        line = _SPACED_SIGN.sub(r"\1", line.expandtabs(1))
    if '"' in line:
        raw_cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        raw_cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in raw_cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_rows(path: Path, lines: list[str], delimiter: str) -> Iterator[_Row]:
    """Yield the lines that have cells, and show the progress if that takes long."""
    tracked_lines = with_progress(lines, f"reading {path}", len(lines), "lines")
    for line_number, line in enumerate(tracked_lines, 1):
        if cells := _split_line(line, delimiter):
            yield _Row(line_number, cells)


def _detect_delimiter(path: Path, lines: list[str]) -> str:
    """Return the first delimiter that splits one of the first lines into numbers.

    A delimiter that gives two cells or more is preferred to one that gives a single cell.
    """
    for min_cells, delimiter in itertools.product((2, 1), _DELIMITERS):
        for line in lines[:MAX_HEADER_LINES]:
            cells = _split_line(line, delimiter)
            if len(cells) >= min_cells and _is_row_of_gains(cells):
                return delimiter
    raise InputError(
        f"{path} has no row of numbers in its first {MAX_HEADER_LINES} lines; allowed: a matrix "
        f"with cells such as 1+2i, or {_LONG_TABLE}"
    )


def _is_row_of_gains(cells: list[str]) -> bool:
    """Return whether the cells are numbers, apart from a label or remark, and not a heading."""
    gains = cells[1:] if len(cells) > 1 and _is_label(cells[0]) else cells
    gains = _without_remark(gains)
    return all(parse_complex(cell) is not None for cell in gains) and not _is_heading(cells)


def _without_remark(cells: list[str]) -> list[str]:
    """Return the cells without the last one, if that is text that follows two cells or more."""
    return cells[:-1] if len(cells) > 2 and _is_label(cells[-1]) else cells


def _is_label(cell: str) -> bool:
    """Return whether the cell starts with a letter and is not a number."""
    return bool(re.match(r"[^\W\d]", cell)) and parse_complex(cell) is None


def _is_heading(cells: list[str]) -> bool:
    """Return whether a row is a title or a header.

    That is a row of words, perhaps with one whole number such as a year. It can also be the
    numbers of the columns, as pandas writes them.
    """
    numbers = [cell for cell in cells if parse_complex(cell) is not None]
    if len(cells) < 2 and not numbers:
        return True
    if len(numbers) < 2:
        return any(map(_is_label, cells)) and all(map(str.isdecimal, numbers))
    counts_from_0 = numbers == [str(column) for column in range(len(numbers))]
    counts_from_1 = numbers == [str(column + 1) for column in range(len(numbers))]
    return counts_from_0 or (counts_from_1 and not cells[0])


def _has_row_labels(header: list[str], first_cells: list[str]) -> bool:
    """Return whether the first column holds names or numbers of the rows, and not gains."""
    if _is_label(first_cells[0]):
        return True
    if not first_cells[0].isdecimal() or len(header) < 2:
        return False
    # Above the numbers of the rows, pandas and R write an empty heading or leave it out.
    heading_is_empty = len(header) == len(first_cells) and header[0].lower() in ROW_NUMBER_HEADINGS
    heading_is_left_out = len(header) == len(first_cells) - 1
    return heading_is_empty or heading_is_left_out


def _parse_gain(cell: str, decimal_marks: DecimalMarkChecker) -> complex:
    """Return the finite number in a cell, or raise a ValueError."""
    decimal_marks.check(cell)
    if _BRACKETED_REAL.fullmatch(cell):
        raise ValueError(
            f"a cell is {cell!r}, which is a negative number in a spreadsheet and a positive one "
            "elsewhere; write it with its sign and no brackets"
        )
    value = parse_complex(cell)
    if value is None or not cmath.isfinite(value):
        raise ValueError(f"a cell is {cell!r}; allowed: a finite number, such as 1e-6-2e-6i")
    return value


def _require_no_part_columns(path: Path, header: list[str]) -> None:
    """Raise an error if the header names columns of parts, such as `re` and `im`."""
    part_headings = [heading for heading in header if _PART_HEADING.search(heading)]
    if len(part_headings) > 1:
        raise InputError(
            f"{path}: its columns {', '.join(header[:_MAX_HEADINGS_IN_MESSAGE])} hold parts of "
            f"numbers; allowed: cells such as 1+2i, or {_LONG_TABLE}"
        )


def _cells_of_gains(row: _Row, first_row: _Row, label_columns: int) -> list[str]:
    """Return a row's cells without its label and its remark.

    Raises:
        ValueError: unless it has as many gains as the first row, and a label if that row has one.
    """
    width = len(_without_remark(first_row.cells))
    cells = _without_remark(row.cells) if len(row.cells) > width else row.cells
    if width < len(cells) == len(first_row.cells):
        raise ValueError(f"{cells[-1]!r} is under {first_row.cells[-1]!r}, which is not a gain")
    if len(cells) != width:
        raise ValueError(f"{len(cells)} cells, where line {first_row.line_number} has {width}")
    label = cells[0]
    if label_columns and not (label.isdecimal() or _is_label(label)):
        raise ValueError(f"{label!r} is under {first_row.cells[0]!r}, which is not a gain")
    return cells[label_columns:]


def _require_no_indices(path: Path, matrix: ComplexArray, label_columns: int) -> None:
    """Raise an error if a column or row looks like an index and not like gains.

    That is the case if it holds varying whole numbers while other cells are not whole. A short
    column or row is reported only if all the other cells are complex.
    """
    is_whole = matrix == matrix.real.round()
    if is_whole.all():
        return
    directions = (
        ("column", matrix.T, is_whole.T, 1 + label_columns),
        ("row", matrix, is_whole, 1),
    )
    for direction, vectors, whole_cells, first_number in directions:
        varies = (vectors != vectors[:, :1]).any(axis=1)
        like_index = whole_cells.all(axis=1) & varies
        others_are_complex = (vectors[~like_index].imag != 0).all() and matrix.imag.any()
        if like_index.any() and (vectors.shape[1] >= _MIN_INDEX_LENGTH or others_are_complex):
            raise InputError(
                f"{path}: {direction} {like_index.argmax() + first_number} holds whole numbers, "
                f"like an index; allowed: a matrix that holds only gains, or {_LONG_TABLE}"
            )


def _require_complete_last_gain(path: Path, line_number: int, gains: ComplexArray) -> None:
    """Raise an error if the last of the gains seems to have lost its exponent or imaginary part."""
    require_complete_last_number(path, line_number, np.abs(gains.view(float)))
    if len(gains) > 1 and gains[:-1].imag.all() and not gains[-1].imag:
        raise InputError(
            f"{path}, line {line_number}: the file seems truncated, because it has no final line "
            "break and only its last gain is real; if that gain is right, add the line break"
        )
