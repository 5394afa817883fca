"""Reading NumPy's `.npy` and `.npz` files. Nothing is ever unpickled."""

import math
import struct
import zipfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from fblsec.channels.files.formats.nested_arrays import FileArrays
from fblsec.channels.files.lazy_array import (
    Index,
    Indexer,
    StoredArray,
    describe_non_numeric,
    load_on_first_use,
)
from fblsec.support.errors import InputError

# A member of an archive up to this size is read as a whole, which verifies its checksum.
_MAX_LOADED_MEMBER_BYTES = 2**28
# At most this much is mapped at a time, because a limit on address space counts all of it.
_MAX_MAPPED_BYTES = 2**25

# A zip member's local header has a fixed part that ends with two lengths, of the file name and of
# the extra field. The name, the extra field and the data follow.
_ZIP_HEADER = struct.Struct("<26xHH")
_MAX_MEMBERS_IN_MESSAGE = 3


@dataclass(frozen=True)
class _RawArray:
    """An array whose values are stored in a file exactly as they would be in memory.

    Attributes:
        offset: the position of the first value in the file, in bytes.
        fortran_order: whether the first axis varies fastest.
    """

    path: Path
    offset: int
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype

    def as_stored_array(self, take: Indexer | None = None) -> StoredArray:
        """Return it as a `StoredArray` that is read with `take`, or by default from the file."""
        unusable = describe_non_numeric(self.dtype)
        return StoredArray(self.shape, take or self.take, unusable, real=self.dtype.kind != "c")

    def take(self, index: Index) -> np.ndarray:
        """Read the values at an index, without mapping more than `_MAX_MAPPED_BYTES` at a time."""
        if self.fortran_order:
            transposed = replace(self, shape=self.shape[::-1], fortran_order=False)
            return transposed.take(index[::-1]).T
        if math.prod(self.shape) * self.dtype.itemsize <= _MAX_MAPPED_BYTES:
            mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape)
            return np.array(mapped[index])
        return self._take_in_pieces(index)

    def _take_in_pieces(self, index: Index) -> np.ndarray:
        """Read from an array that is too large to map, by splitting it along its first axis."""
        row_index, inner_index = index[0], index[1:]
        row_shape = self.shape[1:]
        row_bytes = self.dtype.itemsize * math.prod(row_shape)

        def subarray(first_row: int, shape: tuple[int, ...]) -> _RawArray:
            """Return the part of the array that starts at this row and has this shape."""
            return replace(self, offset=self.offset + first_row * row_bytes, shape=shape)

        if not isinstance(row_index, slice):
            return subarray(row_index, row_shape).take(inner_index)
        rows = range(self.shape[0])[row_index]
        if row_bytes > _MAX_MAPPED_BYTES:
            return np.stack([subarray(row, row_shape).take(inner_index) for row in rows])
        rows_per_piece = _MAX_MAPPED_BYTES // row_bytes
        pieces = []
        for first_row in rows[::rows_per_piece]:
            piece_shape = (min(rows_per_piece, rows.stop - first_row), *row_shape)
            pieces.append(subarray(first_row, piece_shape).take((slice(None), *inner_index)))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def read_npy(path: Path) -> FileArrays:
    """Return the file's only array, under the file's stem."""
    with path.open("rb") as file:
        raw = _read_header(path, file, path.stat().st_size, str(path))
    return FileArrays({path.stem: raw.as_stored_array()})


def read_npz(path: Path) -> FileArrays:
    """Return the arrays of an archive. Large uncompressed ones will be read in pieces."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX/"):
                name = member.filename.removesuffix(".npy")
                arrays[name] = _open_member(path, archive, member, f"{name} in {path}")
        if not arrays and archive.namelist():
            raise InputError(f"{path} is {_describe_other_archive(archive.namelist())}")
    return FileArrays(arrays)


def _read_header(path: Path, file: IO[bytes], size: int, description: str) -> _RawArray:
    """Parse the `.npy` header at the start of `file`, and check that `size` bytes are enough.

    The offset of the result counts from the start of `file`, which may be a member of an archive.
    """
    if npy_format.read_magic(file) == (1, 0):
        shape, fortran_order, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, fortran_order, dtype = npy_format.read_array_header_2_0(file)
    missing_bytes = file.tell() + math.prod(shape) * dtype.itemsize - size
    if missing_bytes > 0 and not dtype.hasobject:
        raise InputError(
            f"{description} is truncated: shape {shape} needs {missing_bytes:,} more bytes"
        )
    return _RawArray(path, file.tell(), shape, fortran_order, dtype)


def _open_member(
    path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, description: str
) -> StoredArray:
    """Return one `.npy` member of an archive, of which only the header is read now."""
    with archive.open(member) as file:
        raw = _read_header(path, file, member.file_size, description)
    if member.compress_type == zipfile.ZIP_STORED and member.file_size > _MAX_LOADED_MEMBER_BYTES:
        return replace(raw, offset=_data_offset(path, member) + raw.offset).as_stored_array()
    load = partial(_load_member, path, member.filename)
    return raw.as_stored_array(load_on_first_use(description, member.file_size, load))


def _data_offset(path: Path, member: zipfile.ZipInfo) -> int:
    """Return the position in the archive at which a member's data starts, in bytes."""
    with path.open("rb") as file:
        file.seek(member.header_offset)
        name_length, extra_length = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
    return member.header_offset + _ZIP_HEADER.size + name_length + extra_length


def _load_member(path: Path, filename: str) -> np.ndarray:
    """Read a whole array from an archive."""
    with np.load(path, allow_pickle=False) as archive:
        return archive[filename]


def _describe_other_archive(filenames: list[str]) -> str:
    """Return what a zip archive without any `.npy` member is, and what the user can do."""
    if any(name.endswith("data.pkl") for name in filenames):
        return "a PyTorch file, which is never unpickled; save the tensor with numpy.save"
    if {"[Content_Types].xml", "mimetype"} & set(filenames):
        return "a spreadsheet or another office document; save the table as CSV"
    listed = filenames[:_MAX_MEMBERS_IN_MESSAGE]
    if len(filenames) > len(listed):
        listed.append("...")
    return f"a zip archive of {', '.join(listed)}; unpack it"
