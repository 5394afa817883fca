"""MATLAB's files of versions 5 to 7, through SciPy. Version 7.3 is HDF5."""

import math
import struct
import zlib
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fblsec.files.formats.nested_arrays import Arrays, Cells, Node
from fblsec.files.lazy_array import IN_PIECES, StoredArray, whole
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.limits import require_memory

NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPRESSED, _COMPLEX = 15, 0x800  # the type of a data element, and a flag of an array


def read_mat(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        return loadmat(str(path), variable_names=[name], appendmat=False)[name]

    tree: dict[str, Node] = {}
    headers = _headers(path)
    variables = whosmat(str(path), appendmat=False)
    for (name, shape, kind), (size, real) in zip(variables, headers, strict=True):
        if kind in NUMBERS:  # SciPy holds the real and imaginary parts while it joins them
            take = whole(f"{name} in {path}", 32 * math.prod(shape), partial(load, name))
            tree[name] = StoredArray(shape, take, real=real, matlab=True)
        elif kind in ("cell", "struct"):  # what these hold is not in their headers
            try:
                require_memory(3 * size, "it", IN_PIECES)
                with explain_read_errors(path):
                    tree[name] = _node(load(name))
            except InputError as error:  # the other variables may do
                tree[name] = StoredArray.other(f"a MATLAB {kind}: {error}")
        elif not name.startswith("__"):
            tree[name] = StoredArray.other(f"a MATLAB {kind}")
    return Arrays(tree)


def _node(value: Any) -> Node:
    if type(value) is not np.ndarray or value.dtype.kind in "SU":
        return StoredArray.other("MATLAB text, an object or a sparse matrix")
    if value.dtype.names:
        return {field: _cells(value[field], alone=value.size == 1) for field in value.dtype.names}
    return _cells(value) if value.dtype.hasobject else StoredArray.of(value, matlab=True)


def _cells(values: np.ndarray, alone: bool = False) -> Node:
    entries = values.ravel(order="F")
    return _node(entries[0]) if alone else Cells(values.shape, cache(lambda i: _node(entries[i])))


def _headers(path: Path) -> list[tuple[int, bool]]:
    """Each variable's unpacked bytes, and whether it is real. SciPy tells neither.

    It would also list a cut file as one with fewer variables.
    """
    size, found = path.stat().st_size, []
    with path.open("rb") as file:
        header = file.read(128)
        if header[126:] not in (b"IM", b"MI"):
            raise InputError(f"{path} is not a MATLAB file of version 5 to 7.3")
        order, end = "<" if header[126:] == b"IM" else ">", 128
        while end < size:
            file.seek(end)
            start = file.read(1024).ljust(20, b"\0")
            kind, length = struct.unpack_from(f"{order}II", start)
            end += 8 + length
            if end > size:
                lack = f"its last variable needs {end - size:,} more bytes"
                raise InputError(f"{path} is truncated: {lack}")
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(start[8:], 20)
            _, unpacked, _, _, flags = struct.unpack_from(f"{order}5I", start)
            found.append((unpacked, not flags & _COMPLEX))
    return found
