"""Giving names to the arrays inside structs and cell arrays, in the same way for every format.

The field `H` of a struct `sim` is called `sim/H`. The name `H` of a cell array means all its cells,
stacked along added last axes as MATLAB's `cat` would do. `H/0` means only its first cell.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fblsec.channels.files.lazy_array import Index, StoredArray
from fblsec.support.errors import InputError

EMPTY_MATRIX = StoredArray.from_values(np.zeros((0, 0)), matlab=True)
_UNEQUAL_CELLS = StoredArray.placeholder(
    "cells that differ in size or kind; name one by its index from 0"
)
_SAMPLED_CELLS = 16  # are compared when the file is opened; the others when they are read
_MAX_SINGLE_CELLS = 32


@dataclass(frozen=True)
class CellArray:
    """A MATLAB or Octave cell array, or one field of an array of structs.

    Attributes:
        shape: the shape of the cell array itself.
        entry: returns the cell at a flat index, which runs down the columns first.
        keep_open: returns a context manager that keeps the file open while many cells are read.
    """

    shape: tuple[int, ...]
    entry: Callable[[int], "Node"]
    keep_open: Callable[[], AbstractContextManager[Any]] = nullcontext

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def sampled_indices(self) -> range:
        """The indices of the first cells, which are examined to describe all of them."""
        return range(min(len(self), _SAMPLED_CELLS))


Node = StoredArray | CellArray | Mapping[str, "Node"]  # a mapping is a struct or a group


class FileArrays(dict[str, StoredArray]):
    """The arrays of one file, by name.

    The dictionary has the names that are worth listing. `find` accepts others too, such as `H/0`.

    Attributes:
        written_by_fblsec: whether this package wrote the file.
    """

    def __init__(self, tree: Mapping[str, Node]) -> None:
        super().__init__()
        self.written_by_fblsec = False
        self._tree = tree
        for name in _list_names(tree):
            if array := _find_array(tree, name):
                self[name] = array

    def find(self, name: str) -> StoredArray | None:
        """Return the array with this name, listed or not, or None if there is none."""
        name = name.lstrip("/")
        return self.get(name) or _find_array(self._tree, name)

    def with_single_cells(self) -> dict[str, StoredArray]:
        """Return the listed arrays, and the first cells of those that cannot be stacked."""
        arrays = dict(self)
        for parts in (name.split("/") for name in self if self[name] is _UNEQUAL_CELLS):
            # In an array of structs, the index comes before the name of the field.
            for position, index in itertools.product(range(len(parts)), range(_MAX_SINGLE_CELLS)):
                cell_name = "/".join([*parts[: position + 1], str(index), *parts[position + 1 :]])
                if cell := self.find(cell_name):
                    arrays[cell_name] = cell
        return arrays


def _join_name(parent: str | int, child: str) -> str:
    """Return `parent/child`, or only `parent` if the child's name is empty."""
    return f"{parent}/{child}" if child else str(parent)


def _list_names(node: Node) -> Iterator[str]:
    """Yield the relative names of the arrays in a node. The empty name is the node itself."""
    if isinstance(node, Mapping):
        for field, child in node.items():
            for name in _list_names(child):
                yield _join_name(field, name)
    elif isinstance(node, CellArray) and len(node):
        yield from _list_names_in_cells(node)
    else:
        yield ""


def _list_names_in_cells(cells: CellArray) -> Iterator[str]:
    """Yield the relative names of the arrays in a cell array that is not empty.

    Single cells are listed only if there are few of them and they cannot be stacked.
    """
    names_by_cell = [list(_list_names(cells.entry(index))) for index in cells.sampled_indices]
    distinct_names = dict.fromkeys(name for names in names_by_cell for name in names)
    for name in distinct_names:
        # A name that starts with an index would be taken as an index of this outer cell array.
        stacked = None if name[:1].isdecimal() else _find_array(cells, name)
        if stacked:
            yield name
        cannot_stack = stacked is None or stacked is _UNEQUAL_CELLS
        if cannot_stack and len(cells) <= _SAMPLED_CELLS:
            for index, names in enumerate(names_by_cell):
                if name in names:
                    yield _join_name(index, name)


def _find_array(node: Node, name: str, prefix: str = "") -> StoredArray | None:
    """Return the array with this relative name in a node, or None if there is none.

    `prefix` is the node's full name with a final slash, for messages.
    """
    if isinstance(node, StoredArray):
        return None if name else node
    head, _, tail = name.partition("/")
    if isinstance(node, Mapping):
        if name in node:  # the key itself may contain slashes
            head, tail = name, ""
        if head not in node:
            return None
        return _find_array(node[head], tail, f"{prefix}{head}/")
    if head.isdecimal():
        if int(head) >= len(node):
            return None
        return _find_array(node.entry(int(head)), tail, f"{prefix}{head}/")
    if not len(node):
        return None if name else EMPTY_MATRIX
    return _stack_cells(node, name, prefix)


def _shape_or_problem(array: StoredArray | None) -> tuple[int, ...] | str:
    """Return the shape of a numeric array, or else a text that says why there is none."""
    if array is None:
        return "missing"
    return array.unusable or array.shape


def _stack_cells(cells: CellArray, name: str, prefix: str) -> StoredArray | None:
    """Return the arrays with this relative name in all cells, stacked along added last axes.

    A row or column of cells adds one axis, and any other cell array adds all its axes. If the
    sampled cells differ, the result is a placeholder. A later cell that differs raises an error
    when it is read.
    """

    @cache
    def array_in_cell(cell: int) -> StoredArray | None:
        """Return the array in the cell with this flat index."""
        return _find_array(cells.entry(cell), name, f"{prefix}{cell}/")

    sample = [array_in_cell(cell) for cell in cells.sampled_indices]
    if len({_shape_or_problem(array) for array in sample}) > 1:
        return _UNEQUAL_CELLS
    first = sample[0]
    if first is None or first.unusable or len(cells) == 1:
        return first

    is_vector = len(cells) in cells.shape
    added_shape = (len(cells),) if is_vector else cells.shape
    flat_indices = np.arange(len(cells)).reshape(added_shape, order="F")
    inner_axes = len(first.shape)

    def take_from_cell(cell: int, index: Index) -> Any:
        """Return the values at an index of one cell, which must have the first cell's shape."""
        array = array_in_cell(cell)
        if array is None or _shape_or_problem(array) != first.shape:
            raise InputError(
                f"the cell {prefix}{_join_name(cell, name)} is {_shape_or_problem(array)}, "
                f"but {prefix}{_join_name(0, name)} is {first.shape}"
            )
        return array.take(index)

    def take(index: Index) -> np.ndarray:
        """Return the values at an index of the stacked array."""
        inner_index, cell_index = index[:inner_axes], index[inner_axes:]
        selected = flat_indices[cell_index]
        with cells.keep_open():
            pieces = [take_from_cell(cell, inner_index) for cell in np.ravel(selected).tolist()]
        stacked = np.array(pieces)
        return np.moveaxis(stacked, 0, -1).reshape(stacked.shape[1:] + np.shape(selected))

    real = all(array.real for array in sample if array)
    return StoredArray(first.shape + added_shape, take, real=real, matlab=True)
