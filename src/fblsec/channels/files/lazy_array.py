"""An array in a file, of which only the header is read until its values are needed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fblsec.support.limits import require_memory

Index = tuple[Any, ...]  # an integer or a slice for each axis
Indexer = Callable[[Index], Any]  # returns an array's values at an index

LARGE_FILE_ADVICE = "save it as .npy or HDF5 (MATLAB: -v7.3), which are read in pieces"
_MAX_ARRAYS_IN_MESSAGE = 12


@dataclass(frozen=True)
class StoredArray:
    """An array in a file: what its header says, and a function that reads its values.

    Attributes:
        shape: the shape as the program that wrote the file shows it.
        take: returns the values at an index, whose axes are in the order of `shape`.
        unusable: empty if the array holds numbers. Otherwise it says, in brackets, what it holds.
        real: whether the data type has no imaginary part.
        matlab: whether it comes from MATLAB or Octave, which drop trailing axes of length 1.
        labelled: whether the file itself says that the axes are draw, link and antenna.
    """

    shape: tuple[int, ...]
    take: Indexer
    unusable: str = ""
    real: bool = False
    matlab: bool = False
    labelled: bool = False

    @classmethod
    def from_values(
        cls, values: np.ndarray, *, matlab: bool = False, labelled: bool = False
    ) -> "StoredArray":
        """Wrap an array that is already in memory."""
        return cls(
            values.shape,
            values.__getitem__,
            unusable=describe_non_numeric(values.dtype),
            real=values.dtype.kind != "c",
            matlab=matlab,
            labelled=labelled,
        )

    @classmethod
    def placeholder(cls, description: str) -> "StoredArray":
        """Return an unusable array that stands for something other than numbers, such as text."""
        return cls((), np.empty(()).__getitem__, unusable=f"({description})")


def describe_non_numeric(dtype: np.dtype) -> str:
    """Return the text for `StoredArray.unusable`, which is empty if the type is numeric."""
    if dtype.hasobject:
        return "(Python objects, which are never unpickled)"
    if dtype.kind in "biufc":
        return ""
    return f"(of type {dtype}, not numbers)"


def load_on_first_use(description: str, needed_bytes: float, load: Callable[[], Any]) -> Indexer:
    """Return an indexer for an array that can only be read as a whole.

    Its first call checks that `needed_bytes` of memory are free, calls `load` and keeps the result.
    `description` names the array in the error if they are not.
    """

    @cache
    def load_once() -> Any:
        """Return all the values."""
        require_memory(needed_bytes, description, LARGE_FILE_ADVICE)
        return load()

    return lambda index: load_once()[index]


def names_by_relevance(arrays: Mapping[str, StoredArray]) -> list[str]:
    """Return the names with the most channel-like arrays first: complex, multi-axis and large."""

    def sort_key(name: str) -> tuple[Any, ...]:
        """Return a key that is smaller for an array that is more like channels."""
        array = arrays[name]
        size = math.prod(array.shape)
        long_axes = sum(length > 1 for length in array.shape)
        return bool(array.unusable), size < 2, array.real, -min(long_axes, 2), -size

    return sorted(arrays, key=sort_key)


def describe_arrays(arrays: Mapping[str, StoredArray]) -> str:
    """Return a clause for a message, such as "the file holds H (8, 4, 500), fc (1, 1)"."""
    if not arrays:
        return "the file holds no arrays"
    names = names_by_relevance(arrays)[:_MAX_ARRAYS_IN_MESSAGE]
    listed = ", ".join(f"{name} {arrays[name].unusable or arrays[name].shape}" for name in names)
    if len(arrays) > len(names):
        listed += f" and {len(arrays) - len(names)} more"
    return f"the file holds {listed}"
