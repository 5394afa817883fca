"""One matrix as text, a row on each line, with real or complex cells."""

import cmath
import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fblsec.files.formats.long_csv import COLUMNS, HEADER_WITHIN, ROW_NUMBERS
from fblsec.files.formats.number_parsing import DecimalMarks, complex_number, refuse_cut_exponent
from fblsec.files.lazy_array import StoredArray
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError
from fblsec.support.progress_hook import with_progress

_DELIMITERS = ";\t|, "  # the comma is late, as beside the others it is a decimal mark
_LONE_SIGN = re.compile(r" +([-+]) +")  # as in 1 + 2i, where spaces also part the cells
_PART = re.compile(r"(?<![a-z])(re|im|real|imag|imaginary|abs|mag\w*|phase)(?![a-z])", re.I)
_LONG_FORM = f"a row for each gain, under the header {','.join(COLUMNS)}"

Row = tuple[int, list[str]]  # a line's number, and its cells


def read_matrix(path: Path, lines: list[str]) -> dict[str, StoredArray]:
    """The matrix, under the file's name, without its titles, header or labels of rows."""
    delimiter = _delimiter(path, lines)
    rows, header = _rows(path, lines, delimiter), [""]
    for first in rows:
        if not _is_heading(first[1]):
            break
        header = first[1]
    if sum(bool(_PART.search(cell)) for cell in header) > 1:
        raise InputError(
            f"{path}: its columns {', '.join(header[:6])} hold parts of numbers; allowed: cells "
            f"such as 1+2i, or {_LONG_FORM}"
        )
    width = len(first[1])
    # pandas and R leave the corner empty or out, above a column that numbers the rows.
    unnamed = len(header) == width > 1 and header[0].lower() in ROW_NUMBERS
    numbered = first[1][0].isdecimal() and (unnamed or len(header) == width - 1 > 1)
    skip = int(numbered or _is_label(first[1][0]))
    marks, values = DecimalMarks(), []
    for number, cells in itertools.chain([first], rows):
        try:
            if len(cells) != width:
                raise ValueError(f"{len(cells)} cells, where line {first[0]} has {width}")
            if skip and not (cells[0].isdecimal() or _is_label(cells[0])):
                raise ValueError(f"{cells[0]!r} is under {first[1][0]!r}, which is no gain")
            values.append(np.array([_gain(cell, marks) for cell in cells[skip:]]))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    matrix = np.array(values)
    _refuse_indices(path, matrix, skip)
    if lines[-1].strip():
        _refuse_cut(path, len(lines), matrix.ravel())
    return {path.stem: StoredArray.of(matrix if matrix.imag.any() else matrix.real)}


def _cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ")
    if line.partition(" ")[0] in ("#", "%"):
        return []
    if delimiter == " ":
        line = _LONE_SIGN.sub(r"\1", line.expandtabs(1))
    if '"' in line:
        cut = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cut = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cut]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(path: Path, lines: list[str], delimiter: str) -> Iterator[Row]:
    for number, line in enumerate(with_progress(lines, f"reading {path}", len(lines), "lines"), 1):
        if cells := _cells(line, delimiter):
            yield number, cells


def _delimiter(path: Path, lines: list[str]) -> str:
    """The first that cuts a line into numbers, of which the first may be a label."""
    start = lines[:HEADER_WITHIN]
    for least, delimiter, line in itertools.product((2, 1), _DELIMITERS, start):
        cells = _cells(line, delimiter)
        gains = cells[1:] if len(cells) > 1 and _is_label(cells[0]) else cells
        numbers = all(complex_number(cell) is not None for cell in gains)
        if len(cells) >= least and numbers and not _is_heading(cells):
            return delimiter
    raise InputError(
        f"{path} has no row of numbers in its first {HEADER_WITHIN} lines; allowed: a matrix with "
        f"cells such as 1+2i, or {_LONG_FORM}"
    )


def _is_label(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]", cell)) and complex_number(cell) is None


def _is_heading(cells: list[str]) -> bool:
    """Words, perhaps with a year; or the numbers of the columns, as pandas writes them."""
    numbers = [cell for cell in cells if complex_number(cell) is not None]
    counts = [[str(n) for n in range(base, base + len(numbers))] for base in (0, 1)]
    words = any(map(_is_label, cells)) and len(numbers) < 2 and all(map(str.isdecimal, numbers))
    counted = numbers == counts[0] or (numbers == counts[1] and not cells[0])
    return words or (len(cells) < 2 and not numbers) or (counted and len(numbers) > 1)


def _gain(cell: str, marks: DecimalMarks) -> complex:
    marks.see(cell)
    value = complex_number(cell)
    if value is None or not cmath.isfinite(value):
        raise ValueError(f"a cell is {cell!r}; allowed: a finite number, such as 1e-6-2e-6i")
    return value


def _refuse_indices(path: Path, matrix: ComplexArray, skip: int) -> None:
    """Whole numbers that vary, among gains that are not whole, count something."""
    whole = matrix == matrix.real.round()
    for kind, lines, first in (("column", matrix.T, 1 + skip), ("row", matrix, 1)):
        counting = (lines == lines.real.round()).all(axis=1) & (lines != lines[:, :1]).any(axis=1)
        complex_rest = (lines[~counting].imag != 0).all() and matrix.imag.any()
        if counting.any() and not whole.all() and (lines.shape[1] > 3 or complex_rest):
            raise InputError(
                f"{path}: {kind} {counting.argmax() + first} holds whole numbers, like an index; "
                f"allowed: a matrix of gains alone, or {_LONG_FORM}"
            )


def _refuse_cut(path: Path, line: int, gains: ComplexArray) -> None:
    refuse_cut_exponent(path, line, np.abs(gains.view(float)))
    if len(gains) > 1 and gains[:-1].imag.all() and not gains[-1].imag:
        raise InputError(
            f"{path}, line {line}: the file seems truncated, as it ends with no line break on its "
            "only real gain; if that gain is right, add the line break"
        )
