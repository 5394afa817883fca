"""Reading the text format that Octave's `save` writes by default, whatever the file's suffix."""

import itertools
import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fblsec.channels.files.formats.nested_arrays import CellArray, FileArrays, Node
from fblsec.channels.files.lazy_array import StoredArray, load_on_first_use
from fblsec.support.errors import InputError

_RECORD_START = re.compile(
    r"^[#%] name: (.*\S) *\n+[#%] type: (?:global )?(.*\S) *\n", re.MULTILINE
)
_SIZE_COMMENT = re.compile(r"\s*[#%] (rows|columns|length|ndims): (\d+) *\n")
_LENGTH_COMMENT = re.compile(r"[#%] length: (\d+)")
_NEXT_LINE = re.compile(r"\s*(.*)\n")
_NUMERIC_TYPE = re.compile(
    r"(float |u?int\d+ )?(complex )?(diagonal )?(matrix|scalar)|bool( matrix)?"
)
_PAIRS_TO_SPACES = str.maketrans("(),", "   ")  # a complex number is written as (real,imag)
_DETECTION_LENGTH = 4096  # characters within which the first variable must start
_MEMORY_PER_CHARACTER = 8  # bytes needed while the numbers are parsed


class _Record(NamedTuple):
    """One variable, cell or field: its name, its type, and the text up to the next name."""

    name: str
    octave_type: str
    body: str


class _Body(NamedTuple):
    """A record's text, split into the sizes in its opening comments and the rest.

    Attributes:
        shape: the shape of the value.
        sizes: the numbers given as `rows`, `columns`, `length` or `ndims`, by that word.
        data: the text after these comments.
    """

    shape: tuple[int, ...]
    sizes: dict[str, int]
    data: str


def is_octave_text(text: str) -> bool:
    """Return whether an Octave variable begins near the start of the text."""
    return bool(_RECORD_START.search(text, endpos=_DETECTION_LENGTH))


def is_numeric_type(octave_type: str) -> bool:
    """Return whether a type, such as "complex matrix", is a dense array of numbers."""
    return bool(_NUMERIC_TYPE.fullmatch(octave_type))


def read_octave(path: Path, text: str) -> FileArrays:
    """Return the variables in the text. Their numbers are parsed only when they are needed."""
    if not text.endswith(("\n", ")")):
        raise InputError(f"{path} is truncated: it ends in the middle of a line")
    _, *pieces = _RECORD_START.split(text)  # the name, the type and the body of each record
    # `_read_node` takes a variable's members from this same iterator, so the loop skips them.
    records = map(_Record, pieces[0::3], pieces[1::3], pieces[2::3])
    return FileArrays({record.name: _read_node(path, record, records) for record in records})


def _read_node(path: Path, record: _Record, following: Iterator[_Record]) -> Node:
    """Return a record's value. A cell array or struct takes its members from `following`.

    Any other record that is not numeric becomes a placeholder, and its members are skipped.
    """
    body = _split_body(record.body)
    if record.octave_type == "cell":
        members = _read_members(path, record, following, math.prod(body.shape))
        cells = [node for _, node in members]
        return CellArray(body.shape, cells.__getitem__)
    if record.octave_type in ("struct", "scalar struct"):
        return dict(_read_members(path, record, following, body.sizes["length"]))
    if not is_numeric_type(record.octave_type):
        # Skip the records that belong to it, such as the variables of a function handle.
        # The `length` of a string counts characters, not records.
        length = _LENGTH_COMMENT.search(record.body)
        if length and "string" not in record.octave_type:
            _read_members(path, record, following, int(length[1]))
        return StoredArray.placeholder(f"an Octave {record.octave_type}")
    description = f"{record.name} in {path}"
    load = partial(_parse_values, description, record.octave_type, body)
    take = load_on_first_use(description, _MEMORY_PER_CHARACTER * len(body.data), load)
    return StoredArray(body.shape, take, real="complex" not in record.octave_type, matlab=True)


def _read_members(
    path: Path, parent: _Record, following: Iterator[_Record], count: int
) -> list[tuple[str, Node]]:
    """Read the next `count` values as the members of `parent`, and return their names and nodes."""
    members = [
        (record.name, _read_node(path, record, following))
        for record in itertools.islice(following, count)
    ]
    if len(members) < count:
        raise InputError(
            f"{path} is truncated: {parent.name} has {len(members)} of {count} members"
        )
    return members


def _split_body(text: str) -> _Body:
    """Parse the comments with sizes at the start of a record's text."""
    sizes = {}
    shape: tuple[int, ...] = ()
    position = 0
    while comment := _SIZE_COMMENT.match(text, position):
        sizes[comment[1]] = int(comment[2])
        position = comment.end()
        if comment[1] == "ndims" and (shape_line := _NEXT_LINE.match(text, position)):
            shape = tuple(map(int, shape_line[1].split()))
            position = shape_line.end()
    if not shape:
        shape = (sizes.get("rows", 1), sizes.get("columns", 1))
    return _Body(shape, sizes, text[position:])


def _parse_values(description: str, octave_type: str, body: _Body) -> np.ndarray:
    """Return the numbers of a numeric record as an array with the shape `body.shape`."""
    try:
        values = np.array(body.data.translate(_PAIRS_TO_SPACES).replace("NA", "NaN").split(), float)
    except ValueError as error:
        raise InputError(f"{description}: {error}") from None
    is_diagonal = "diagonal" in octave_type
    is_complex = "complex" in octave_type

    expected = min(body.shape) if is_diagonal else math.prod(body.shape)
    if is_complex:
        expected *= 2
    if len(values) != expected:
        raise InputError(
            f"{description} is truncated or damaged: it has {len(values):,} of {expected:,} numbers"
        )

    if is_complex:
        values = values.view(complex)
    if is_diagonal:
        matrix = np.zeros(body.shape, values.dtype)
        np.fill_diagonal(matrix, values)
        return matrix
    # With `ndims` Octave writes column by column; with `rows` and `columns`, row by row.
    return values.reshape(body.shape, order="F" if "ndims" in body.sizes else "C")
