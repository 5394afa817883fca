"""Structs and cells as named arrays, alike in every format that has them.

A field is named `sim/H`. Cells add last axes, as `cat` would, and `H/0` is the first alone.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fblsec.files.lazy_array import StoredArray
from fblsec.support.errors import InputError

_SAMPLE = 16  # cells compared beforehand; the others are compared when they are read
_UNEVEN = "(cells that differ in size or kind; name one by its index from 0)"


@dataclass(frozen=True)
class Cells:
    """`entry` takes an index that runs down the columns first; `held` keeps the file open."""

    shape: tuple[int, ...]
    entry: Callable[[int], "Node"]
    held: Callable[[], AbstractContextManager[Any]] = nullcontext

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def sample(self) -> range:
        return range(min(len(self), _SAMPLE))


Node = StoredArray | Cells | Mapping[str, "Node"]


class Arrays(dict[str, StoredArray]):
    """What a file holds, by name. `find` knows further names, which are not worth listing."""

    ours = False  # whether this package wrote it

    def __init__(
        self,
        tree: Mapping[str, Node],
        unlisted: Callable[[str], StoredArray | None] = lambda _: None,
    ) -> None:
        self._tree, self._unlisted = tree, unlisted
        super().__init__({name: found for name in _names(tree) if (found := _find(tree, name))})

    def find(self, name: str) -> StoredArray | None:
        name = name.lstrip("/")
        return self.get(name) or _find(self._tree, name) or self._unlisted(name)


def _joined(first: object, rest: str) -> str:
    return f"{first}/{rest}" if rest else str(first)


def _names(node: Node) -> Iterator[str]:
    """Of all arrays below the node. Its own name is the empty one."""
    if isinstance(node, Mapping):
        yield from (_joined(key, name) for key, child in node.items() for name in _names(child))
    elif isinstance(node, StoredArray) or not len(node):
        yield ""
    else:
        inner = [list(_names(node.entry(index))) for index in node.sample]
        for name in dict.fromkeys(name for names in inner for name in names):
            together = None if name[:1].isdecimal() else _find(node, name)
            if together:
                yield name
            if len(node) <= _SAMPLE and (not together or together.unusable == _UNEVEN):
                yield from (_joined(at, name) for at, names in enumerate(inner) if name in names)


def _find(node: Node, name: str, above: str = "") -> StoredArray | None:
    first, _, rest = name.partition("/")
    if isinstance(node, StoredArray):
        return None if name else node
    if isinstance(node, Mapping):
        if name in node:  # which may have slashes of its own
            first, rest = name, ""
        return _find(node[first], rest, f"{above}{first}/") if first in node else None
    if first.isdecimal():
        inside = int(first) < len(node)
        return _find(node.entry(int(first)), rest, f"{above}{first}/") if inside else None
    if not len(node):
        return None if name else StoredArray.of(np.zeros((0, 0)), matlab=True)
    return _stacked(node, name, above)


def _stacked(cells: Cells, name: str, above: str) -> StoredArray | None:
    """The array of this name from each cell."""

    @cache
    def member(index: int) -> StoredArray | None:
        return _find(cells.entry(index), name, f"{above}{index}/")

    def described(array: StoredArray | None) -> object:
        return array.unusable or array.shape if array else "missing"

    sample = [member(index) for index in cells.sample]
    first = sample[0]
    if len(set(map(described, sample))) > 1:
        return replace(StoredArray.other(""), unusable=_UNEVEN)
    if not first or first.unusable or len(cells) == 1:
        return first
    added = (len(cells),) if len(cells) in cells.shape else cells.shape
    places, rank = np.arange(len(cells)).reshape(added, order="F"), len(first.shape)

    def values(place: int, index: tuple[Any, ...]) -> Any:
        array = member(place)
        if not array or described(array) != first.shape:
            odd, usual = (above + _joined(at, name) for at in (place, 0))
            raise InputError(f"the cell {odd} is {described(array)}, but {usual} is {first.shape}")
        return array.take(index)

    def take(index: tuple[Any, ...]) -> np.ndarray:
        chosen = places[index[rank:]]
        with cells.held():
            parts = np.array([values(place, index[:rank]) for place in np.ravel(chosen).tolist()])
        return np.moveaxis(parts, 0, -1).reshape(parts.shape[1:] + np.shape(chosen))

    real = all(array.real for array in sample if array)
    return StoredArray(first.shape + added, take, real=real, matlab=True)
