"""Reading MATLAB files of versions 5 to 7 with SciPy. For version 7.3, see `hdf5`."""

import math
import struct
import zlib
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fblsec.files.formats.nested_arrays import CellArray, FileArrays, Node
from fblsec.files.lazy_array import LARGE_FILE_ADVICE, StoredArray, load_on_first_use
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.limits import require_memory

NUMERIC_CLASSES = {
    *("double", "single", "logical"),
    *("int8", "int16", "int32", "int64"),
    *("uint8", "uint16", "uint32", "uint64"),
}

# From the specification of the MAT-file format:
_FILE_HEADER_BYTES = 128
_BYTE_ORDER_MARK = slice(126, 128)
_BYTE_ORDERS = {b"IM": "<", b"MI": ">"}
_TAG_BYTES = 8  # a data element starts with its type and its length
_ARRAY_HEADER_BYTES = 20  # an array's tag, the tag of its flags, and the flags
_COMPRESSED_TYPE = 15
_COMPLEX_FLAG = 0x800

_PEEK_BYTES = 1024  # enough compressed data to unpack an array's header
_MEMORY_PER_VALUE = 32  # bytes; SciPy holds the real and imaginary parts while it combines them
_MEMORY_PER_CONTAINER_BYTE = 3  # while SciPy reads a cell array or a struct


class _VariableHeader(NamedTuple):
    """What a variable's header says but `scipy.io.whosmat` does not report."""

    unpacked_bytes: int
    real: bool


def has_mat_byte_order_mark(head: bytes) -> bool:
    """Return whether a file's first bytes have the mark with which a MAT-file header ends."""
    return head[_BYTE_ORDER_MARK] in _BYTE_ORDERS


def read_mat(path: Path) -> FileArrays:
    """Return the file's variables. A numeric array is loaded only when its values are needed."""
    from scipy.io import whosmat

    headers = _read_variable_headers(path)
    variables = whosmat(str(path), appendmat=False)
    tree: dict[str, Node] = {}
    for (name, shape, matlab_class), header in zip(variables, headers, strict=True):
        if matlab_class in NUMERIC_CLASSES:
            needed_bytes = _MEMORY_PER_VALUE * math.prod(shape)
            load = partial(_load_variable, path, name)
            take = load_on_first_use(f"{name} in {path}", needed_bytes, load)
            tree[name] = StoredArray(shape, take, real=header.real, matlab=True)
        elif matlab_class in ("cell", "struct"):
            tree[name] = _load_container(path, name, matlab_class, header.unpacked_bytes)
        elif not name.startswith("__"):
            tree[name] = StoredArray.placeholder(f"a MATLAB {matlab_class}")
    return FileArrays(tree)


def _load_variable(path: Path, name: str) -> np.ndarray:
    """Return one variable as SciPy reads it."""
    from scipy.io import loadmat

    return loadmat(str(path), variable_names=[name], appendmat=False)[name]


def _load_container(path: Path, name: str, matlab_class: str, unpacked_bytes: int) -> Node:
    """Load a cell array or a struct at once, because its header does not say what it contains.

    If that fails, return a placeholder with the reason. The user may need only other variables.
    """
    try:
        require_memory(_MEMORY_PER_CONTAINER_BYTE * unpacked_bytes, "it", LARGE_FILE_ADVICE)
        with explain_read_errors(path):
            return _to_node(_load_variable(path, name))
    except InputError as error:
        return StoredArray.placeholder(f"a MATLAB {matlab_class}: {error}")


def _to_node(value: Any) -> Node:
    """Convert a value that SciPy has read to an array, a cell array or a mapping of fields."""
    if type(value) is not np.ndarray or value.dtype.kind in "SU":
        return StoredArray.placeholder("MATLAB text, an object or a sparse matrix")
    fields = value.dtype.names
    if fields and value.size == 1:  # a single struct
        return {field: _to_node(value[field].flat[0]) for field in fields}
    if fields:  # an array of structs
        return {field: _to_cell_array(value[field]) for field in fields}
    if value.dtype.hasobject:
        return _to_cell_array(value)
    return StoredArray.from_values(value, matlab=True)


def _to_cell_array(objects: np.ndarray) -> CellArray:
    """Wrap an array of objects as a cell array, whose entries are converted on first use."""
    entries = objects.ravel(order="F")
    return CellArray(objects.shape, cache(lambda index: _to_node(entries[index])))


def _read_variable_headers(path: Path) -> list[_VariableHeader]:
    """Return the header of each variable, in the file's order.

    This also detects a truncated file, which SciPy would list as a file with fewer variables.
    """
    file_size = path.stat().st_size
    headers = []
    with path.open("rb") as file:
        byte_order = _BYTE_ORDERS.get(file.read(_FILE_HEADER_BYTES)[_BYTE_ORDER_MARK])
        if byte_order is None:
            raise InputError(f"{path} is not a MATLAB file of version 5 to 7.3")
        position = _FILE_HEADER_BYTES
        while position < file_size:
            file.seek(position)
            data = file.read(_PEEK_BYTES).ljust(_ARRAY_HEADER_BYTES, b"\0")
            element_type, length = struct.unpack_from(f"{byte_order}II", data)
            position += _TAG_BYTES + length
            if position > file_size:
                raise InputError(
                    f"{path} is truncated: its last variable needs {position - file_size:,} "
                    "more bytes"
                )
            if element_type == _COMPRESSED_TYPE:
                data = zlib.decompressobj().decompress(data[_TAG_BYTES:], _ARRAY_HEADER_BYTES)
            _, unpacked_bytes, _, _, flags = struct.unpack_from(f"{byte_order}5I", data)
            headers.append(_VariableHeader(unpacked_bytes, real=not flags & _COMPLEX_FLAG))
    return headers
