"""The named arrays of a NumPy, MATLAB, HDF5 or CSV file. Nothing is ever unpickled."""

import hashlib
import math
import struct
import zipfile
from collections.abc import Callable
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from fblsec.errors import InputError
from fblsec.files.long_csv import read_long_csv
from fblsec.files.stored import StoredArray, reading
from fblsec.limits import require_memory
from fblsec.version import require_known_format

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_MATLAB_NUMBERS = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_MAP_FROM = 2**28  # bytes; a smaller member of an archive is read whole, which checks its CRC


def stamp_of(path: Path) -> tuple[str, int, int]:
    """What tells one state of a file from another, for caches."""
    if not path.is_file():
        raise InputError(f"{path} is a folder" if path.is_dir() else f"{path} does not exist")
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns


def sha256_of(path: Path) -> str:
    return _sha256(*stamp_of(path))


@lru_cache(64)
def _sha256(path: str, *_: int) -> str:
    with reading(Path(path)), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def open_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's arrays by name. The format is told from the content, or for CSV the suffix."""
    if not stamp_of(path)[1]:
        raise InputError(f"{path} is empty")
    with reading(path):
        arrays = _reader_for(path)(path)
        version = arrays.pop("format_version", None)
        if version is not None and not version.unusable and math.prod(version.shape) == 1:
            everything = (slice(None),) * len(version.shape)
            require_known_format(np.real(version.take(everything)).item(), str(path))
    return arrays


def _reader_for(path: Path) -> Callable[[Path], dict[str, StoredArray]]:
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"\x93NUMPY"):
        return _npy
    if head.startswith(b"PK") and path.suffix.lower() != ".xlsx":
        return _npz
    if b"\x89HDF" in (head[:4], head[512:516]):
        return partial(_hdf5, matlab=head.startswith(b"MATLAB"))
    if head.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        return _mat
    if path.suffix.lower() in _TEXT_SUFFIXES:
        return read_long_csv
    if path.suffix.lower() in (".h5", ".hdf5"):  # its header may follow a longer user block
        return partial(_hdf5, matlab=False)
    raise InputError(f"{path} is in no known format; allowed: .npz, .npy, .mat, HDF5, .csv")


def _not_numbers(dtype: np.dtype) -> str:
    if dtype.hasobject:
        return "(Python objects, which are never unpickled)"
    return "" if dtype.kind in "biufc" else f"(of type {dtype}, not numbers)"


def _whole(path: Path, name: str, size: float, load: Callable[[], Any]) -> Callable[[Any], Any]:
    """Indexing into an array that can only be read whole, which happens on first use."""

    @cache
    def values() -> Any:
        remedy = "save it as .npy or HDF5 (MATLAB: -v7.3), which are read in pieces"
        require_memory(size, f"{name} in {path}", remedy)
        return load()

    return lambda index: values()[index]


def _npy_header(file: IO[bytes], length: int, what: str) -> tuple[tuple[int, ...], str, np.dtype]:
    old = npy.read_magic(file) == (1, 0)
    shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    missing = file.tell() + math.prod(shape) * dtype.itemsize - length
    if missing > 0 and not dtype.hasobject:
        raise InputError(f"{what} is truncated: shape {shape} needs {missing:,} more bytes")
    return shape, "F" if fortran else "C", dtype


def _mapped(path: Path, offset: int, shape: tuple[int, ...], order: Any, dtype: np.dtype) -> Any:
    """Indexing through a fresh memory map each time, so that pages do not pile up."""
    return lambda index: np.memmap(path, dtype, "r", offset, shape, order)[index]


def _npy(path: Path) -> dict[str, StoredArray]:
    with path.open("rb") as file:
        shape, order, dtype = _npy_header(file, path.stat().st_size, str(path))
        take = _mapped(path, file.tell(), shape, order, dtype)
    return {path.stem: StoredArray(shape, take, _not_numbers(dtype))}


def _npz(path: Path) -> dict[str, StoredArray]:
    def load(member: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)

    arrays = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name == member.filename:
                continue
            with archive.open(member) as file:
                shape, order, dtype = _npy_header(file, member.file_size, f"{name} in {path}")
                header = file.tell()
            take = _whole(path, name, member.file_size, partial(load, member.filename))
            if member.compress_type == zipfile.ZIP_STORED and member.file_size > _MAP_FROM:
                raw.seek(member.header_offset + 26)  # the lengths of the name and the extra field
                start = member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4)))
                take = _mapped(path, start + header, shape, order, dtype)
            arrays[name] = StoredArray(shape, take, _not_numbers(dtype))
    return arrays


def _mat(path: Path) -> dict[str, StoredArray]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        return loadmat(str(path), variable_names=[name], appendmat=False)[name]

    _require_whole_mat(path)
    arrays = {}
    for name, shape, kind in whosmat(str(path), appendmat=False):
        # SciPy holds the real and imaginary parts while it joins them.
        take = _whole(path, name, 32 * math.prod(shape), partial(load, name))
        advice = ": save its fields with -struct, or use -v7.3" if kind == "struct" else ""
        usable = kind in _MATLAB_NUMBERS or kind == "logical"
        arrays[name] = StoredArray(shape, take, "" if usable else f"(a MATLAB {kind}{advice})")
    return arrays


def _require_whole_mat(path: Path) -> None:
    """Walk the variables' lengths. SciPy would list a cut file as one with fewer variables."""
    size = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(128)
        if header[126:] not in (b"IM", b"MI"):
            raise InputError(f"{path} is not a MATLAB file of version 5 to 7.3")
        layout, end = "<II" if header[126:] == b"IM" else ">II", 128
        while end < size:
            file.seek(end)
            end += 8 + struct.unpack(layout, file.read(8).ljust(8, b"\0"))[1]
    if end > size:
        raise InputError(f"{path} is truncated: its last variable needs {end - size:,} more bytes")


def _hdf5(path: Path, matlab: bool) -> dict[str, StoredArray]:
    """MATLAB stores an array with its axes reversed; they are turned back here."""
    import h5py

    def take(name: str, index: tuple[Any, ...]) -> np.ndarray:
        with h5py.File(path, "r", locking=False) as file:
            values = file[name][index[::-1]].T if matlab else file[name][index]
        parts = _complex_parts(values.dtype)
        return values[parts[0]] + 1j * values[parts[1]] if parts else values

    def describe(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#"):  # MATLAB's own groups
            return
        shape = (node.shape or ())[:: -1 if matlab else 1]
        unusable = "" if _complex_parts(node.dtype) else _not_numbers(node.dtype)
        kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
        if kind not in (*_MATLAB_NUMBERS, "logical"):
            unusable = f"(a MATLAB {kind})"
        if node.external or node.is_virtual:
            unusable = "(kept in other files)"
        empty = node.attrs.get("MATLAB_empty", 0)  # then it holds its shape, not values
        arrays[name] = StoredArray((0, 0) if empty else shape, partial(take, name), unusable)

    arrays: dict[str, StoredArray] = {}
    with h5py.File(path, "r", locking=False) as file:
        file.visititems(describe)
    return arrays


def _complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of the real and imaginary fields, if the type is such a pair."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in (("real", "imag"), ("re", "im"), ("r", "i")):
        if set(names) == {real, imag}:
            return names[real], names[imag]
    return None
