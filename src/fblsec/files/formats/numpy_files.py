"""NumPy's `.npy` and `.npz`. Nothing is ever unpickled."""

import math
import struct
import zipfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from fblsec.files.formats.nested_arrays import Arrays
from fblsec.files.lazy_array import StoredArray, Take, not_numbers, whole
from fblsec.support.errors import InputError

_MAP_FROM = 2**28  # bytes; a smaller member of an archive is read whole, which checks its CRC
_FEW = 4096  # values, which are quicker to read than to map
_WINDOW = 2**25  # bytes mapped at a time, as a limit on address space counts all that is mapped


@dataclass(frozen=True)
class _Raw:
    """Values that lie in a file as they would in memory."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype

    def array(self, take: Take | None = None) -> StoredArray:
        kind = self.dtype
        return StoredArray(self.shape, take or self.take, not_numbers(kind), kind.kind != "c")

    def take(self, index: tuple[Any, ...]) -> np.ndarray:
        if self.fortran:
            return replace(self, shape=self.shape[::-1], fortran=False).take(index[::-1]).T
        count = math.prod(self.shape)
        if count <= _FEW:
            values = np.fromfile(self.path, self.dtype, count, offset=self.offset)
            return values.reshape(self.shape)[index]
        if count * self.dtype.itemsize <= _WINDOW:
            return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[index])
        inner = self.shape[1:]
        row = self.dtype.itemsize * math.prod(inner)

        def part(start: int, shape: tuple[int, ...]) -> _Raw:
            return replace(self, offset=self.offset + start * row, shape=shape)

        if not isinstance(index[0], slice):
            return part(index[0], inner).take(index[1:])
        rows = range(self.shape[0])[index[0]]
        if row > _WINDOW:
            return np.stack([part(at, inner).take(index[1:]) for at in rows])
        step, every = _WINDOW // row, (slice(None), *index[1:])
        runs = [part(at, (min(step, rows.stop - at), *inner)).take(every) for at in rows[::step]]
        return runs[0] if len(runs) == 1 else np.concatenate(runs)


def _header(path: Path, file: IO[bytes], length: int, what: str) -> _Raw:
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    missing = file.tell() + math.prod(shape) * dtype.itemsize - length
    if missing > 0 and not dtype.hasobject:
        raise InputError(f"{what} is truncated: shape {shape} needs {missing:,} more bytes")
    return _Raw(path, file.tell(), shape, fortran, dtype)


def read_npy(path: Path) -> Arrays:
    with path.open("rb") as file:
        return Arrays({path.stem: _header(path, file, path.stat().st_size, str(path)).array()})


def read_npz(path: Path) -> Arrays:
    def load(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as bare:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename or name.startswith("__MACOSX/"):
                continue
            what = f"{name} in {path}"
            with archive.open(member) as file:
                raw = _header(path, file, member.file_size, what)
            arrays[name] = raw.array(whole(what, member.file_size, partial(load, member.filename)))
            if member.compress_type == zipfile.ZIP_STORED and member.file_size > _MAP_FROM:
                bare.seek(member.header_offset + 26)  # the lengths of the name and the extra field
                start = member.header_offset + 30 + sum(struct.unpack("<HH", bare.read(4)))
                arrays[name] = replace(raw, offset=start + raw.offset).array()
        if not arrays and archive.namelist():
            raise InputError(f"{path} is {_other_archive(archive.namelist())}")
    return Arrays(arrays)


def _other_archive(members: list[str]) -> str:
    if any(name.endswith("data.pkl") for name in members):
        return "a PyTorch file, which is never unpickled; save the tensor with numpy.save"
    if {"[Content_Types].xml", "mimetype"} & set(members):
        return "a spreadsheet or another office document; save the table as CSV"
    return f"a zip archive of {', '.join(members[:3])}{', ...' * (len(members) > 3)}; unpack it"
