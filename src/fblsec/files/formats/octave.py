"""The text that Octave's `save` writes by default, whatever the file's suffix."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from fblsec.files.formats.nested_arrays import Arrays, Cells, Node
from fblsec.files.lazy_array import StoredArray, whole
from fblsec.support.errors import InputError

VARIABLE = re.compile(r"^[#%] name: (.*\S) *\n+[#%] type: (?:global )?(.*\S) *\n", re.MULTILINE)
_SIZE = re.compile(r"\s*[#%] (rows|columns|length|ndims): (\d+) *\n")
_LINE = re.compile(r"\s*(.*)\n")
_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)|bool( matrix)?")
_BRACKETS = str.maketrans("(),", "   ")

Record = tuple[str, str, str]  # a name, a type, and the text up to the next name


def holds_numbers(kind: str) -> bool:
    return bool(_NUMBERS.fullmatch(kind))


def read_octave(path: Path, text: str) -> Arrays:
    if not text.endswith(("\n", ")")):
        raise InputError(f"{path} is truncated: it ends within a line")
    _, *pieces = VARIABLE.split(text)
    records = zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True)
    return Arrays(dict(_variable(path, record, records) for record in records))


def _variable(path: Path, record: Record, following: Iterator[Record]) -> tuple[str, Node]:
    """The members of a cell or struct are the records that follow its own."""
    name, kind, body = record
    shape, sizes, body = _sizes(body)

    def members(count: int) -> list[tuple[str, Node]]:
        pairs = zip(range(count), following, strict=False)
        found = [_variable(path, each, following) for _, each in pairs]
        if len(found) < count:
            raise InputError(f"{path} is truncated: {name} has {len(found)} of {count} members")
        return found

    if kind == "cell":
        return name, Cells(shape, [node for _, node in members(math.prod(shape))].__getitem__)
    if kind in ("struct", "scalar struct"):
        return name, dict(members(sizes["length"]))
    if not holds_numbers(kind):
        owned = None if "string" in kind else re.search(r"[#%] length: (\d+)", record[2])
        members(int(owned[1]) if owned else 0)  # such as the variables of a function handle
        return name, StoredArray.other(f"an Octave {kind}")
    what = f"{name} in {path}"
    load = partial(_values, what, kind, body, shape, by_columns="ndims" in sizes)
    take = whole(what, 8 * len(body), load)
    return name, StoredArray(shape, take, real="complex" not in kind, matlab=True)


def _sizes(body: str) -> tuple[tuple[int, ...], dict[str, int], str]:
    """The shape, the other sizes in the comments that open the text, and the rest of it."""
    sizes, shape, at = {}, None, 0
    while found := _SIZE.match(body, at):
        sizes[found[1]], at = int(found[2]), found.end()
        if found[1] == "ndims" and (line := _LINE.match(body, at)):
            shape, at = tuple(map(int, line[1].split())), line.end()
    return shape or (sizes.get("rows", 1), sizes.get("columns", 1)), sizes, body[at:]


def _values(
    what: str, kind: str, body: str, shape: tuple[int, ...], by_columns: bool
) -> np.ndarray:
    try:
        values = np.array(body.translate(_BRACKETS).replace("NA", "NaN").split(), float)
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None
    count = min(shape) if "diagonal" in kind else math.prod(shape)
    expected = count * (1 + ("complex" in kind))
    if len(values) != expected:
        raise InputError(f"{what} is truncated or damaged: {len(values):,} of {expected:,} numbers")
    values = values.view(complex) if "complex" in kind else values
    if "diagonal" in kind:
        matrix = np.zeros(shape, values.dtype)
        np.fill_diagonal(matrix, values)
        return matrix
    return values.reshape(shape, order="F" if by_columns else "C")
