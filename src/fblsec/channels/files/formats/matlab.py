"""Reading MATLAB files of versions 5 to 7 with SciPy. For version 7.3, see `hdf5`."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io.matlab import MatlabOpaque, loadmat, varmats_from_mat

from fblsec.channels.files.formats.nested_arrays import CellArray, FileArrays, Node
from fblsec.channels.files.lazy_array import LARGE_FILE_ADVICE, StoredArray
from fblsec.support.limits import require_memory

_MEMORY_PER_FILE_BYTE = 3  # SciPy holds the bytes and both parts while it combines them


def read_mat(path: Path) -> FileArrays:
    """Return the file's variables, with the shapes that MATLAB shows."""
    needed_bytes = _MEMORY_PER_FILE_BYTE * path.stat().st_size
    require_memory(needed_bytes, f"reading {path}", LARGE_FILE_ADVICE)
    # SciPy calls every string, table or date "None", so each variable is loaded by itself.
    with path.open("rb") as file:
        variables = varmats_from_mat(file)
    tree: dict[str, Node] = {}
    for _, data in variables:
        for name, value in loadmat(data).items():
            if isinstance(value, MatlabOpaque) and name == "None":
                tree[value.item()[0].decode()] = _to_node(value)
            elif not name.startswith("__"):  # not the file's header, or the data of its objects
                tree[name] = _to_node(value)
    return FileArrays(tree)


def _to_node(value: Any) -> Node:
    """Convert a value that SciPy has read to an array, a cell array or a mapping of fields."""
    if type(value) is not np.ndarray or value.dtype.kind in "SU":
        return StoredArray.placeholder("MATLAB text, a table, a sparse matrix or another object")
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
