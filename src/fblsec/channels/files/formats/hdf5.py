"""Reading HDF5 files: plain ones, and those that MATLAB (-v7.3) and Octave (-hdf5) write.

MATLAB and Octave store an array with its axes reversed. This module restores their order.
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

from fblsec.channels.files.formats.nested_arrays import EMPTY_MATRIX, CellArray, FileArrays, Node
from fblsec.channels.files.formats.octave import is_numeric_type
from fblsec.channels.files.lazy_array import Index, StoredArray, describe_non_numeric

Converter = Callable[[Any], Node]  # from an h5py group or dataset

# A MATLAB or Octave array of up to this many values is kept in memory. It is often one of many
# cells, and returning to the file for each piece of each cell would be slow.
_MAX_VALUES_IN_MEMORY = 4096
_PART_FIELD_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))
_NUMERIC_CLASSES = {
    *("double", "single", "logical"),
    *("int8", "int16", "int32", "int64"),
    *("uint8", "uint16", "uint32", "uint64"),
}


def read_hdf5(path: Path, matlab: bool) -> FileArrays:
    """Return the file's arrays. `matlab` says that the file starts with MATLAB's header."""
    reader = _Reader(path)
    with reader.open() as file:
        if matlab:
            return FileArrays(_LazyGroup(reader, file, reader.convert_matlab))
        if _written_by_octave(file):
            return FileArrays(_LazyGroup(reader, file, reader.convert_octave))
        return FileArrays(reader.plain_datasets())


def _written_by_octave(file: Any) -> bool:
    """Return whether the file's first member has the attribute that Octave gives to variables."""
    first_member = file.get(next(iter(file), "/"))
    return first_member is not None and "OCTAVE_NEW_FORMAT" in first_member.attrs


class _Reader:
    """Converts the groups and datasets of one file to arrays, cell arrays and structs.

    The file is open only while it is being read, so that the user can overwrite it at other times.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.RLock()
        self._file = None

    @contextmanager
    def open(self) -> Iterator[Any]:
        """Provide the open h5py file to one thread at a time. Nested calls share the handle."""
        with self._lock:
            if self._file is not None:
                yield self._file
                return
            try:
                with h5py.File(self._path, "r", locking=False) as file:
                    self._file = file
                    yield file
            finally:
                self._file = None

    def plain_datasets(self) -> dict[str, StoredArray]:
        """Return every dataset by its HDF5 path, with its axes in the stored order."""
        arrays: dict[str, StoredArray] = {}

        def add_if_dataset(name: str, member: Any) -> None:
            """Add a dataset to `arrays`, unless it is in one of MATLAB's internal groups."""
            if isinstance(member, h5py.Dataset) and not name.startswith("#"):
                arrays[name] = self._convert_dataset(member, reverse_axes=False)

        with self.open() as file:
            file.visititems(add_if_dataset)
        return arrays

    def convert_matlab(self, member: Any) -> Node:
        """Return the value of a group or dataset that MATLAB wrote."""
        attributes = member.attrs
        matlab_class = np.bytes_(attributes.get("MATLAB_class", "double")).decode()
        if isinstance(member, h5py.Group):
            if "MATLAB_sparse" in attributes:
                return StoredArray.placeholder("a MATLAB sparse matrix")
            if matlab_class not in ("struct", "double"):
                return StoredArray.placeholder(f"a MATLAB {matlab_class}")
            return _LazyGroup(self, member, self.convert_matlab)
        if attributes.get("MATLAB_empty"):  # the dataset holds only the shape
            return EMPTY_MATRIX
        if h5py.check_ref_dtype(member.dtype):  # cells, or one field of an array of structs
            references = member[()].ravel()
            return self._lazy_cells(member.shape[::-1], references, self.convert_matlab)
        if matlab_class not in _NUMERIC_CLASSES:
            return StoredArray.placeholder(f"a MATLAB {matlab_class}")
        return self._convert_dataset(member, reverse_axes=True)

    def convert_octave(self, group: Any) -> Node:
        """Return the value of an Octave variable, which is a group with `type` and `value`."""
        octave_type = group["type"][()].decode()
        value = group["value"]
        if "OCTAVE_EMPTY_MATRIX" in group.attrs:
            return EMPTY_MATRIX
        if octave_type in ("struct", "scalar struct"):
            return _LazyGroup(self, value, self.convert_octave)
        if octave_type == "cell":
            shape = tuple(reversed(value["dims"][()].tolist()))
            cell_paths = [f"{value.name}/{name}" for name in sorted(value) if name != "dims"]
            return self._lazy_cells(shape, cell_paths, self.convert_octave)
        if not is_numeric_type(octave_type):
            return StoredArray.placeholder(f"an Octave {octave_type}")
        return self._convert_dataset(value, reverse_axes=True)

    def _lazy_cells(self, shape: tuple[int, ...], locations: Any, convert: Converter) -> CellArray:
        """Return a cell array whose cells, at these HDF5 paths or references, are read on use."""

        @cache
        def read_cell(index: int) -> Node:
            """Return the cell with this flat index."""
            with self.open() as file:
                return convert(file[locations[index]])

        return CellArray(shape, read_cell, keep_open=self.open)

    def _convert_dataset(self, dataset: Any, reverse_axes: bool) -> StoredArray:
        """Return a dataset as an array. `reverse_axes` is for the files of MATLAB and Octave."""
        if dataset.external or dataset.is_virtual:
            return StoredArray.placeholder("kept in other files")
        reference = dataset.ref
        dtype = dataset.dtype
        part_fields = _find_part_fields(dtype)

        def decode(stored: Any) -> Any:
            """Restore the order of the axes, and combine fields of parts to complex numbers."""
            values = stored.T if reverse_axes else stored
            if part_fields:
                return values[part_fields[0]] + 1j * values[part_fields[1]]
            return values

        def take(index: Index) -> np.ndarray:
            """Read the values at an index from the file."""
            stored_index = index[::-1] if reverse_axes else index
            with self.open() as file:
                return decode(file[reference][stored_index])

        shape = dataset.shape or ()
        if reverse_axes:
            shape = shape[::-1]
        unusable = "" if part_fields else describe_non_numeric(dtype)
        if reverse_axes and not unusable and math.prod(shape) <= _MAX_VALUES_IN_MEMORY:
            values = np.reshape(decode(dataset[()]), shape or (1, 1))
            return StoredArray.from_values(values, matlab=True)
        real = dtype.kind not in "cV"  # neither complex nor compound
        return StoredArray(shape, take, unusable, real, matlab=reverse_axes)


class _LazyGroup(Mapping[str, Node]):
    """The members of an HDF5 group, each of which is converted on first use.

    This saves time in a file with many structs, of which usually only one field is needed.
    """

    def __init__(self, reader: _Reader, group: Any, convert: Converter) -> None:
        self._reader = reader
        self._reference = group.ref
        self._convert = convert
        self._converted: dict[str, Node] = {}
        self._names = [name for name in group if not name.startswith("#")]  # not MATLAB's internals

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Node:
        """Return a member's value. Soft links and links to other files are not followed."""
        if name not in self._converted:
            if name not in self._names:
                raise KeyError(name)
            with self._reader.open() as file:
                group = file[self._reference]
                if isinstance(group.get(name, getlink=True), h5py.HardLink):
                    self._converted[name] = self._convert(group[name])
                else:
                    self._converted[name] = StoredArray.placeholder("a link")
        return self._converted[name]


def _find_part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the names of the real and imaginary fields, or None if the type is not such a pair."""
    by_lower_case = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_FIELD_NAMES:
        if set(by_lower_case) == {real, imag}:
            return by_lower_case[real], by_lower_case[imag]
    return None
