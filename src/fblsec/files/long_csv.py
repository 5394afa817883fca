"""Channels as a long table: one row for each draw, role, link and antenna."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fblsec.arrays import ComplexArray, IntArray
from fblsec.errors import InputError
from fblsec.files.stored import StoredArray
from fblsec.files.text import read_text
from fblsec.limits import require_memory

COLUMNS = ("draw", "role", "link", "antenna", "real", "imag")
_OPTIONAL = {"draw", "imag"}  # a single draw; real gains
_ROLES = {"user": 0, "users": 0, "eavesdropper": 1, "eavesdroppers": 1, "eve": 1}
_ROLE_NAMES = ("user", "eavesdropper")
_HEADER_WITHIN = 50  # lines
_INDEX = re.compile(r"\+?\d+([.,]\d*)?([eE]\+?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")  # 1.234: a decimal, or a thousand


def read_long_csv(path: Path) -> dict[str, StoredArray]:
    """The arrays `users` and `eavesdroppers`, each (draws, links, antennas)."""
    require_memory(12 * path.stat().st_size, f"reading {path}", "save the channels as .npy or HDF5")
    lines = read_text(path).split("\n")
    indices, gains = array("q"), array("d")
    marks = _DecimalMarks()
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
    if lines[-1].strip() and len(gains) > 2:
        _refuse_cut_exponent(path, len(lines), np.abs(gains))
    table, values = np.reshape(indices, (-1, 5)), np.array(gains).view(complex)
    if table[0, 2] < 0:  # no draw column
        table[:, 2] = table[:, 4].min()
    arrays = zip(("users", "eavesdroppers"), _assemble(path, table, values), strict=True)
    return {name: StoredArray(each.shape, each.__getitem__) for name, each in arrays}


def _rows(path: Path, lines: list[str]) -> Iterator[tuple[int, list]]:
    """Each row's line number and its cells in the order of COLUMNS; None for an absent column."""
    start, delimiter, header = _find_header(path, lines)
    places = [header.index(name) if name in header else None for name in COLUMNS]
    body = itertools.islice(lines, start, None)
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells, number = [cell.strip() for cell in row], start + reader.line_num
        if not any(cells) or cells[0].partition(" ")[0] == "#":
            continue
        if any(cells[len(header) :]) or len(cells) <= max(place or 0 for place in places):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells under a header of {len(header)}; the "
                "row is cut short, or has decimal commas between commas (use semicolons)"
            )
        yield number, [None if place is None else cells[place] for place in places]


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The first line that names the columns, whatever titles or blank rows come before it."""
    nearest: set[str] = set()
    for (number, line), delimiter in itertools.product(
        enumerate(lines[:_HEADER_WITHIN], 1), ",;\t|"
    ):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        header = [cell.lstrip("#").strip().lower() for cell in cells]
        while header and not header[-1]:
            header.pop()
        found = set(header) & set(COLUMNS)
        nearest = max(nearest, found, key=len)
        # With another column beside it, an absent optional one may be there under another name.
        if found == set(COLUMNS) or (found | _OPTIONAL == set(COLUMNS) and found == set(header)):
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


class _DecimalMarks:
    """Reads numbers with either decimal mark, as long as the file leaves no doubt."""

    def __init__(self) -> None:
        self._comma = self._grouped = ""  # a cell of each kind

    def number(self, cell: str, column: str) -> float:
        if "," in cell:
            self._comma = cell
        elif _GROUPED.fullmatch(cell):
            self._grouped = cell
        if self._comma and self._grouped:
            raise ValueError(
                f"{self._grouped!r} may be a decimal or a thousand, as {self._comma!r} has a "
                "decimal comma; use one decimal mark and no thousands separator"
            )
        try:
            value = float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace("_", "?"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{column} is {cell!r}; allowed: a finite number")
        return value


def _refuse_cut_exponent(path: Path, line: int, sizes: np.ndarray) -> None:
    """A file cut inside its last number, as 1.2e-05 to 1.2, would otherwise read as whole."""
    if sizes[-2:].max() > 100 * sizes[:-2].max() > 0:
        raise InputError(
            f"{path}, line {line}: the file seems truncated, as it ends with no line break on a "
            "gain far above all others; if that gain is right, add the line break"
        )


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
