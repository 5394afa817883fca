"""Reading channels from a long table, which has one row for each draw, role, link and antenna."""

import csv
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fblsec.channels.files.formats.number_parsing import (
    DecimalMarkChecker,
    require_complete_last_number,
)
from fblsec.channels.files.lazy_array import StoredArray
from fblsec.support.arrays import ComplexArray, IntArray
from fblsec.support.errors import InputError
from fblsec.support.progress_hook import with_progress

COLUMNS = ("draw", "role", "link", "antenna", "real", "imag")
MAX_HEADER_LINES = 50  # a table must start within this many lines
ROW_NUMBER_HEADINGS = {"", "unnamed: 0", "index"}  # as pandas and R write them

_OPTIONAL_COLUMNS = {"draw", "imag"}  # not needed for a single draw, or for real gains
_MIN_KNOWN_COLUMNS = 3  # in a line that is meant as the header
_DELIMITERS = ",;\t| "
_MAX_HEADER_LENGTH = 10_000  # a row of a matrix may be longer than the csv module allows in a cell
_USER, _EAVESDROPPER = 0, 1
_ROLE_CODES = {
    "user": _USER,
    "users": _USER,
    "eavesdropper": _EAVESDROPPER,
    "eavesdroppers": _EAVESDROPPER,
    "eve": _EAVESDROPPER,
}
_INDEX_PATTERN = re.compile(r"\+?\d+([.,]\d*)?([eE]\+?\d+)?")
_INDEX_LIMIT = 1e15  # below this, a float holds every whole number exactly
_NO_DRAW = -1  # the draw index while a table without that column is being read
_DRAW, _LINK, _ANTENNA = range(3)  # the columns of `_Rows.indices`


class _Header(NamedTuple):
    """A line that may be the header, split at one delimiter into lower-case column names."""

    line_number: int
    delimiter: str
    names: list[str]


class _Rows(NamedTuple):
    """The parsed rows of a table.

    Attributes:
        roles: (rows,), `_USER` or `_EAVESDROPPER`.
        line_numbers: (rows,), for messages.
        indices: (rows, 3), the draw, link and antenna as the file numbers them.
        gains: (rows,).
    """

    roles: IntArray
    line_numbers: IntArray
    indices: IntArray
    gains: ComplexArray

    def select(self, rows: np.ndarray) -> "_Rows":
        """Return the rows that a mask or an array of row numbers selects."""
        return _Rows(*(column[rows] for column in self))


def is_long_csv(lines: list[str]) -> bool:
    """Return whether one of the first lines names enough columns to be meant as the header."""
    return any(
        len(set(header.names) & set(COLUMNS)) >= _MIN_KNOWN_COLUMNS
        for header in _possible_headers(lines)
    )


def read_long_csv(path: Path, lines: list[str]) -> dict[str, StoredArray]:
    """Return the arrays `users` and `eavesdroppers`, each with shape (draws, links, antennas)."""
    rows = _parse_rows(path, lines)
    if not (rows.roles == _USER).any():
        raise InputError(f"{path} has no row with the role user")
    base = min(int(rows.indices.min()), 1)  # all indices count from 0, or all from 1
    draws = int(rows.indices[:, _DRAW].max()) - base + 1
    antennas = int(rows.indices[:, _ANTENNA].max()) - base + 1

    def gains_of(role: str, first_link: int) -> ComplexArray:
        """Return the gains of one role, whose links are numbered from `first_link`."""
        role_rows = rows.select(rows.roles == _ROLE_CODES[role])
        links = int(role_rows.indices[:, _LINK].max(initial=base - 1)) - first_link + 1
        shape = (draws, links, antennas)
        sorted_rows = role_rows.select(np.lexsort(role_rows.indices.T[::-1]))
        _require_each_index_once(path, role, sorted_rows, (base, first_link, base), shape)
        return sorted_rows.gains.reshape(shape)

    users = gains_of("user", base)
    # The numbers of the eavesdroppers may start again, or continue after those of the users.
    after_users = base + users.shape[1]
    eavesdropper_links = rows.indices[rows.roles == _EAVESDROPPER, _LINK]
    continues = len(eavesdropper_links) > 0 and eavesdropper_links.min() == after_users
    eavesdroppers = gains_of("eavesdropper", after_users if continues else base)
    return {
        "users": StoredArray.from_values(users, labelled=True),
        "eavesdroppers": StoredArray.from_values(eavesdroppers, labelled=True),
    }


def _parse_rows(path: Path, lines: list[str]) -> _Rows:
    """Convert the cells of all rows to numbers. An invalid cell raises an error with its line."""
    integers = array("q")  # five for each row: role, line number, draw, link, antenna
    parts = array("d")  # two for each row: real, imaginary
    decimal_marks = DecimalMarkChecker()
    for line_number, (draw, role, link, antenna, real, imag) in _split_rows(path, lines):
        try:
            if role.lower() not in _ROLE_CODES:
                raise ValueError(f"role is {role!r}; allowed: user, eavesdropper")
            draw_index = _NO_DRAW if draw is None else _parse_index(draw, "draw")
            indices = (draw_index, _parse_index(link, "link"), _parse_index(antenna, "antenna"))
            integers.extend((_ROLE_CODES[role.lower()], line_number, *indices))
            parts.append(decimal_marks.parse_real(real, "real"))
            parts.append(0.0 if imag is None else decimal_marks.parse_real(imag, "imag"))
        except ValueError as error:
            raise InputError(f"{path}, line {line_number}: {error}") from None
    if not parts:
        raise InputError(f"{path} has a header but no rows")
    if lines[-1].strip():  # the file does not end in a line break
        require_complete_last_number(path, len(lines), np.abs(parts))

    table = np.reshape(integers, (-1, 5))
    rows = _Rows(table[:, 0], table[:, 1], table[:, 2:], np.array(parts).view(complex))
    if rows.indices[0, _DRAW] == _NO_DRAW:  # number the only draw like the first antenna
        rows.indices[:, _DRAW] = rows.indices[:, _ANTENNA].min()
    return rows


def _split_rows(path: Path, lines: list[str]) -> Iterator[tuple[int, list[Any]]]:
    """Yield each row's line number and its cells in the order of `COLUMNS`.

    The cell of an absent column is None. Blank rows and comments are skipped.
    """
    header_line, delimiter, names = _find_header(path, lines)
    positions = [names.index(name) if name in names else None for name in COLUMNS]
    last_position = max(position for position in positions if position is not None)
    body = with_progress(lines[header_line:], f"reading {path}", len(lines) - header_line, "lines")
    if delimiter == " ":
        body = (line.expandtabs(1).strip() for line in body)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        line_number = header_line + reader.line_num
        if not any(cells) or cells[0].partition(" ")[0] == "#":
            continue
        if delimiter == " " and len(cells) == len(names) + 1 and cells[0].isdecimal():
            del cells[0]  # the row's number, whose empty heading cannot be seen between spaces
        if any(cells[len(names) :]) or len(cells) <= last_position:
            raise InputError(
                f"{path}, line {line_number}: {len(cells)} cells under a header of {len(names)}; "
                "the row is incomplete, or it has decimal commas and also commas between its "
                "cells (use semicolons between the cells)"
            )
        yield line_number, [None if position is None else cells[position] for position in positions]


def _possible_headers(lines: list[str]) -> Iterator[_Header]:
    """Yield each of the first lines as a header, once for each delimiter."""
    for line_number, line in enumerate(lines[:MAX_HEADER_LINES], 1):
        for delimiter in _DELIMITERS:
            text = line[:_MAX_HEADER_LENGTH]
            if delimiter == " ":
                text = text.expandtabs(1).lstrip("#% ")
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            names = [cell.lstrip("#").strip().lower() for cell in cells]
            while names and not names[-1]:
                names.pop()
            yield _Header(line_number, delimiter, names)


def _find_header(path: Path, lines: list[str]) -> _Header:
    """Return the first line that names the columns. Titles and blank rows may come before it."""
    best_match: set[str] = set()
    for header in _possible_headers(lines):
        known = set(header.names) & set(COLUMNS)
        if _is_complete_header(header.names):
            for name in known:
                if header.names.count(name) > 1:
                    raise InputError(
                        f"{path}, line {header.line_number}: the column {name} appears twice"
                    )
            return header
        best_match = max(best_match, known, key=len)
    missing = ", ".join(name for name in COLUMNS if name not in best_match)
    raise InputError(
        f"{path} has no header row with the columns {', '.join(COLUMNS)}; the most similar row "
        f"lacks {missing}"
    )


def _is_complete_header(names: list[str]) -> bool:
    """Return whether these column names include all that are needed.

    An optional column may be absent only if there is no unknown column, because that could be the
    optional one under another name.
    """
    if names and names[0] in ROW_NUMBER_HEADINGS:
        names = names[1:]
    missing = set(COLUMNS) - set(names)
    unknown = set(names) - set(COLUMNS)
    return not missing or (missing <= _OPTIONAL_COLUMNS and not unknown)


def _parse_index(cell: str, column: str) -> int:
    """Return the whole number in a cell. Some programs write 3 as `3.0` or `3.0e+00`."""
    value = float(cell.replace(",", ".")) if _INDEX_PATTERN.fullmatch(cell) else math.nan
    if not (value.is_integer() and value < _INDEX_LIMIT):
        raise ValueError(f"{column} is {cell!r}; allowed: a whole number, counted from 0 or 1")
    return int(value)


def _require_each_index_once(
    path: Path, role: str, rows: _Rows, first_index: tuple[int, ...], shape: tuple[int, ...]
) -> None:
    """Raise an error that names the first repeated or missing (draw, link, antenna), if any.

    Args:
        path: the file, for the message.
        role: "user" or "eavesdropper", for the message.
        rows: the rows of that role, sorted by draw, link and antenna.
        first_index: the numbers of the first draw, link and antenna.
        shape: the expected (draws, links, antennas).
    """

    def describe(index: IntArray) -> str:
        """Return one draw, link and antenna as text."""
        return f"draw {index[_DRAW]}, {role} {index[_LINK]}, antenna {index[_ANTENNA]}"

    indices = rows.indices
    repeated = np.flatnonzero((indices[1:] == indices[:-1]).all(axis=1))
    if len(repeated):
        row = repeated[0]
        raise InputError(
            f"{path}, lines {rows.line_numbers[row]} and {rows.line_numbers[row + 1]}: "
            f"duplicate rows for {describe(indices[row])}"
        )
    if len(indices) == math.prod(shape):
        return
    # The indices of a complete table, up to one row beyond the rows that are there.
    draw_and_link, antenna = np.divmod(np.arange(len(indices) + 1), shape[_ANTENNA])
    draw, link = np.divmod(draw_and_link, shape[_LINK])
    expected = np.stack([draw, link, antenna], axis=1) + first_index
    mismatches = np.flatnonzero((indices != expected[:-1]).any(axis=1))
    missing = expected[mismatches[0]] if len(mismatches) else expected[-1]
    raise InputError(
        f"{path}: the row for {describe(missing)} is missing "
        "(all three indices must count from 0, or all from 1)"
    )
