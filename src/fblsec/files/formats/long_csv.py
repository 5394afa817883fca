"""Channels as a long table: one row for each draw, role, link and antenna."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fblsec.files.formats.number_parsing import DecimalMarks, refuse_cut_exponent
from fblsec.files.lazy_array import StoredArray
from fblsec.support.arrays import ComplexArray, IntArray
from fblsec.support.errors import InputError
from fblsec.support.progress_hook import with_progress

COLUMNS = ("draw", "role", "link", "antenna", "real", "imag")
_OPTIONAL = {"draw", "imag"}  # a single draw; real gains
_ROLES = {"user": 0, "users": 0, "eavesdropper": 1, "eavesdroppers": 1, "eve": 1}
_ROLE_NAMES = ("user", "eavesdropper")
HEADER_WITHIN = 50  # lines
_INDEX = re.compile(r"\+?\d+([.,]\d*)?([eE]\+?\d+)?")
_DELIMITERS = ",;\t| "
ROW_NUMBERS = {"", "unnamed: 0", "index"}  # as pandas and R head them


def is_long_csv(lines: list[str]) -> bool:
    """Whether a line names enough of the columns to be meant as their header."""
    return any(len(set(header) & set(COLUMNS)) > 2 for *_, header in _headers(lines))


def read_long_csv(path: Path, lines: list[str]) -> dict[str, StoredArray]:
    """The arrays `users` and `eavesdroppers`, each (draws, links, antennas)."""
    indices, gains = array("q"), array("d")
    marks = DecimalMarks()
    for number, (draw, role, link, antenna, real, imag) in _rows(path, lines):
        try:
            if role.lower() not in _ROLES:
                raise ValueError(f"role is {role!r}; allowed: user, eavesdropper")
            place = (_index(draw, "draw") if draw is not None else -1, _index(link, "link"))
            indices.extend((_ROLES[role.lower()], number, *place, _index(antenna, "antenna")))
            gains.append(marks.number(real, "real"))
            gains.append(0.0 if imag is None else marks.number(imag, "imag"))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if not gains:
        raise InputError(f"{path} has a header but no rows")
    if lines[-1].strip():
        refuse_cut_exponent(path, len(lines), np.abs(gains))
    table, values = np.reshape(indices, (-1, 5)), np.array(gains).view(complex)
    if table[0, 2] < 0:  # no draw column
        table[:, 2] = table[:, 4].min()
    arrays = zip(("users", "eavesdroppers"), _assemble(path, table, values), strict=True)
    return {name: StoredArray.of(each, labelled=True) for name, each in arrays}


def _rows(path: Path, lines: list[str]) -> Iterator[tuple[int, list]]:
    """Each row's line number and its cells in the order of COLUMNS; None for an absent column."""
    start, delimiter, header = _find_header(path, lines)
    places = [header.index(name) if name in header else None for name in COLUMNS]
    body = with_progress(lines[start:], f"reading {path}", len(lines) - start, "lines")
    if delimiter == " ":
        body = (line.expandtabs(1).strip() for line in body)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells, number = [cell.strip() for cell in row], start + reader.line_num
        if not any(cells) or cells[0].partition(" ")[0] == "#":
            continue
        if delimiter == " " and len(cells) == len(header) + 1 and cells[0].isdecimal():
            del cells[0]  # the row's number, whose empty heading is lost among the spaces
        if any(cells[len(header) :]) or len(cells) <= max(place or 0 for place in places):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells under a header of {len(header)}; the "
                "row is cut short, or has decimal commas between commas (use semicolons)"
            )
        yield number, [None if place is None else cells[place] for place in places]


def _headers(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each of the first lines as a header, cut at each delimiter."""
    numbered = enumerate(lines[:HEADER_WITHIN], 1)
    for (number, line), delimiter in itertools.product(numbered, _DELIMITERS):
        start = line[:10_000]  # a row of a matrix may be longer than a cell is allowed to be
        start = start.expandtabs(1).lstrip("#% ") if delimiter == " " else start
        cells = next(csv.reader([start], delimiter=delimiter, skipinitialspace=True), [])
        header = [cell.lstrip("#").strip().lower() for cell in cells]
        while header and not header[-1]:
            header.pop()
        yield number, delimiter, header


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The first line that names the columns, whatever titles or blank rows come before it."""
    nearest: set[str] = set()
    for number, delimiter, header in _headers(lines):
        found = set(header) & set(COLUMNS)
        nearest = max(nearest, found, key=len)
        named = set(header[1:] if header and header[0] in ROW_NUMBERS else header)
        # With another column beside it, an absent optional one may be there under another name.
        if found == set(COLUMNS) or (found | _OPTIONAL == set(COLUMNS) and found == named):
            for name in found:
                if header.count(name) > 1:
                    raise InputError(f"{path}, line {number}: the column {name} appears twice")
            return number, delimiter, header
    missing = ", ".join(name for name in COLUMNS if name not in nearest)
    raise InputError(
        f"{path}: no header row with the columns {', '.join(COLUMNS)}; lacks {missing}"
    )


def _index(cell: str, column: str) -> int:
    """Programs that write every number alike give 3 as 3.0 or 3.0e+00."""
    value = float(cell.replace(",", ".")) if _INDEX.fullmatch(cell) else math.nan
    if not (value.is_integer() and value < 1e15):
        raise ValueError(f"{column} is {cell!r}; allowed: a whole number from 0 or 1")
    return int(value)


def _assemble(path: Path, table: IntArray, values: ComplexArray) -> Iterator[ComplexArray]:
    """The table's columns are role, line, draw, link and antenna."""
    base = min(int(table[:, 2:].min()), 1)  # all indices count from 0, or all from 1
    draws, antennas = (int(table[:, column].max()) - base + 1 for column in (2, 4))
    users = 0
    for role, name in enumerate(_ROLE_NAMES):
        chosen = table[:, 0] == role
        lines, places = table[chosen, 1], table[chosen, 2:]
        if not role and not len(places):
            raise InputError(f"{path} has no row with the role user")
        # Eavesdroppers may count on from the users.
        goes_on = len(places) and places[:, 1].min() == base + users
        first = np.array([base, base + users if goes_on else base, base])
        shape = (draws, int(places[:, 1].max(initial=base - 1) - first[1] + 1), antennas)
        order = np.lexsort(places.T[::-1])
        _require_each_once(path, name, lines[order], places[order], first, shape)
        users = shape[1]
        yield values[chosen][order].reshape(shape)


def _require_each_once(
    path: Path, role: str, lines: IntArray, places: IntArray, first: IntArray, shape: tuple
) -> None:
    def described(place: IntArray) -> str:
        return f"draw {place[0]}, {role} {place[1]}, antenna {place[2]}"

    repeats = np.flatnonzero((places[1:] == places[:-1]).all(axis=1))
    if len(repeats):
        row = repeats[0]
        where = f"lines {lines[row]} and {lines[row + 1]}"
        raise InputError(f"{path}, {where}: duplicate rows for {described(places[row])}")
    if len(places) != math.prod(shape):
        rest, antenna = np.divmod(np.arange(len(places) + 1), shape[2])
        expected = np.stack([*np.divmod(rest, shape[1]), antenna], axis=1) + first
        gaps = np.flatnonzero((places != expected[:-1]).any(axis=1))
        raise InputError(
            f"{path}: the row for {described(expected[gaps[0] if len(gaps) else -1])} is missing "
            "(all three indices must count from 0, or all from 1)"
        )
