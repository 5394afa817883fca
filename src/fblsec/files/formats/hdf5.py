"""HDF5: plain, or as MATLAB (v7.3) and Octave write it.

Those two store an array with its axes reversed; they are turned back here.
"""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fblsec.files.formats.matlab import NUMBERS
from fblsec.files.formats.nested_arrays import Arrays, Cells, Node
from fblsec.files.formats.octave import holds_numbers
from fblsec.files.lazy_array import StoredArray, not_numbers

_FEW = 4096  # values of a cell, which are kept: going back for each piece would be slow
_EMPTY = StoredArray.of(np.zeros((0, 0)), matlab=True)


def read_hdf5(path: Path, matlab: bool) -> Arrays:
    reader = _Reader(path)
    with reader.opened() as file:
        if matlab:
            return Arrays(_Fields(reader, file, reader.matlab))
        if _by_octave(file):
            # Its datasets can also be named as any other program sees them.
            return Arrays(
                _Fields(reader, file, reader.octave), lambda name: reader.plain().get(name)
            )
        return Arrays(reader.plain())


class _Reader:
    """The file is open only while it is being read, so that its owner can write it again."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock, self._file = path, threading.RLock(), None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with self._lock:
            if self._file is not None:
                yield self._file
                return
            try:
                with h5py.File(self._path, "r", locking=False) as self._file:
                    yield self._file
            finally:
                self._file = None

    def plain(self) -> dict[str, StoredArray]:
        def describe(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset) and not name.startswith("#"):
                arrays[name] = self._array(node, reverse=False)

        arrays: dict[str, StoredArray] = {}
        with self.opened() as file:
            file.visititems(describe)
        return arrays

    def matlab(self, node: Any) -> Node:
        attributes = node.attrs
        kind = np.bytes_(attributes.get("MATLAB_class", "double")).decode()
        if isinstance(node, h5py.Group):
            sparse = "MATLAB_sparse" in attributes
            if sparse or kind not in ("struct", "double"):
                return StoredArray.other(f"a MATLAB {'sparse matrix' if sparse else kind}")
            return _Fields(self, node, self.matlab)
        if attributes.get("MATLAB_empty"):  # it holds only its shape
            return _EMPTY
        if h5py.check_ref_dtype(node.dtype):  # cells, or one field of an array of structs
            return self._cells(node.shape[::-1], node[()].ravel(), self.matlab)
        if kind not in NUMBERS:
            return StoredArray.other(f"a MATLAB {kind}")
        return self._array(node, reverse=True)

    def octave(self, node: Any) -> Node:
        """Each variable is a group that holds its `type` and its `value`."""
        kind, value = node["type"][()].decode(), node["value"]
        if "OCTAVE_EMPTY_MATRIX" in node.attrs:
            return _EMPTY
        if kind in ("struct", "scalar struct"):
            return _Fields(self, value, self.octave)
        if kind == "cell":
            places = [f"{value.name}/{name}" for name in sorted(value) if name != "dims"]
            return self._cells(tuple(value["dims"][()].tolist()[::-1]), places, self.octave)
        if not holds_numbers(kind):
            return StoredArray.other(f"an Octave {kind}")
        return self._array(value, reverse=True)

    def _cells(self, shape: tuple[int, ...], places: Any, read: Callable[[Any], Node]) -> Cells:
        @cache
        def entry(index: int) -> Node:
            with self.opened() as file:
                return read(file[places[index]])

        return Cells(shape, entry, self.opened)

    def _array(self, node: Any, reverse: bool) -> StoredArray:
        place, kind = node.ref, node.dtype
        parts = _complex_parts(kind)

        def numbers(values: Any) -> Any:
            values = values.T if reverse else values
            return values[parts[0]] + 1j * values[parts[1]] if parts else values

        def take(index: tuple[Any, ...]) -> np.ndarray:
            with self.opened() as file:
                return numbers(file[place][index[::-1] if reverse else index])

        if node.external or node.is_virtual:
            return StoredArray.other("kept in other files")
        shape, real = (node.shape or ())[:: -1 if reverse else 1], kind.kind not in "cV"
        unusable = "" if parts else not_numbers(kind)
        if reverse and not unusable and math.prod(shape) <= _FEW:
            return StoredArray.of(np.reshape(numbers(node[()]), shape or (1, 1)), matlab=True)
        return StoredArray(shape, take, unusable, real, matlab=reverse)


def _by_octave(file: Any) -> bool:
    first = file.get(next(iter(file), "/"))
    return first is not None and "OCTAVE_NEW_FORMAT" in first.attrs


class _Fields(Mapping[str, Node]):
    """A group's members, each read on first use: of many structs, one field is wanted."""

    def __init__(self, reader: _Reader, group: Any, read: Callable[[Any], Node]) -> None:
        self._reader, self._place, self._read = reader, group.ref, read
        self._found: dict[str, Node] = {}
        self._names = [name for name in group if not name.startswith("#")]  # MATLAB's own

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Node:
        if name not in self._found:
            if name not in self._names:
                raise KeyError(name)
            with self._reader.opened() as file:
                group = file[self._place]
                here = isinstance(group.get(name, getlink=True), h5py.HardLink)
                self._found[name] = self._read(group[name]) if here else StoredArray.other("a link")
        return self._found[name]


def _complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and imaginary fields, if the type is such a pair."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in (("real", "imag"), ("re", "im"), ("r", "i")):
        if set(names) == {real, imag}:
            return names[real], names[imag]
    return None
