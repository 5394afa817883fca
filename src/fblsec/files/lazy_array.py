"""An array in a file, known by its header until its values are needed."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from fblsec.support.limits import require_memory

Take = Callable[[tuple[Any, ...]], Any]  # from an index or a slice for each axis to the values

IN_PIECES = "save it as .npy or HDF5 (MATLAB: -v7.3), which are read in pieces"
_LISTED = 12  # arrays in a message


@dataclass(frozen=True)
class StoredArray:
    """`shape` is as the program that wrote it shows it, and `take` indexes in that order."""

    shape: tuple[int, ...]
    take: Take
    unusable: str = ""  # what it holds, if not numbers
    real: bool = False  # of a type with no imaginary part
    matlab: bool = False  # from a program that drops last axes of length 1
    labelled: bool = False  # the file itself says that its axes are draw, link and antenna

    @classmethod
    def of(cls, values: np.ndarray, **marks: bool) -> "StoredArray":
        kind = values.dtype
        return cls(values.shape, values.__getitem__, not_numbers(kind), kind.kind != "c", **marks)

    @classmethod
    def other(cls, what: str) -> "StoredArray":
        """Something that a file holds in place of numbers."""
        return cls((), np.empty(()).__getitem__, f"({what})")


def not_numbers(dtype: np.dtype) -> str:
    if dtype.hasobject:
        return "(Python objects, which are never unpickled)"
    return "" if dtype.kind in "biufc" else f"(of type {dtype}, not numbers)"


def whole(what: str, size: float, load: Callable[[], Any]) -> Take:
    """Indexing into an array that can only be read whole, which happens on first use."""

    @cache
    def values() -> Any:
        require_memory(size, what, IN_PIECES)
        return load()

    return lambda index: values()[index]


def likeliest_first(arrays: Mapping[str, StoredArray]) -> list[str]:
    """The names, those that may be channels first: complex, with several axes, and large."""

    def unlikeliness(name: str) -> tuple[Any, ...]:
        array = arrays[name]
        size, axes = math.prod(array.shape), sum(length > 1 for length in array.shape)
        return bool(array.unusable), size < 2, array.real, -min(axes, 2), -size

    return sorted(arrays, key=unlikeliness)


def listing(arrays: Mapping[str, StoredArray]) -> str:
    """The arrays and their shapes, for a message."""
    shown = [f"{n} {arrays[n].unusable or arrays[n].shape}" for n in likeliest_first(arrays)]
    more = f" and {len(shown) - _LISTED} more" if len(shown) > _LISTED else ""
    return f"the file holds {', '.join(shown[:_LISTED]) or 'no arrays'}{more}"
