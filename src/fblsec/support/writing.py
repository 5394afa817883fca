"""Write files so that no reader sees one half written, and save arrays too large for memory."""

import json
import math
import os
import shutil
import tempfile
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.lib import format as npy

from fblsec.support.errors import InputError
from fblsec.support.version import FORMAT_VERSION

MAT_LIMIT = 2**31 - 1024  # the most bytes in one array that MATLAB loads from a version 5 file
_COPY_BUFFER_BYTES = 2**22


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file, and move it to `path` once it is complete and on the disk.

    After an error the temporary file is removed, and `path` is unchanged.
    """
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with temporary.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def run_in_threads(writes: Sequence[Callable[[], object]]) -> None:
    """Call each function in its own thread, so that they wait for the disk at the same time.

    If any of them fails, the first error is raised after all of them have ended.
    """
    with ThreadPoolExecutor(max(len(writes), 1)) as pool:
        futures = [pool.submit(write) for write in writes]
        for future in futures:
            future.result()


def write_text(path: Path, text: str) -> None:
    """Write text to a file atomically, as UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write a JSON object atomically, with `format_version` as its first key."""
    versioned = {"format_version": FORMAT_VERSION, **content}
    write_text(path, json.dumps(versioned, indent=1, allow_nan=False) + "\n")


def atomic_copy(source: Path, target: Path) -> None:
    """Copy a file. The target appears only when it is complete."""
    with source.open("rb") as original, atomic_write(target) as file:
        shutil.copyfileobj(original, file, _COPY_BUFFER_BYTES)


@dataclass
class _SpooledArray:
    """One array of a `Spool`. Its rows are the raw bytes in `file`."""

    file: IO[bytes]
    dtype: np.dtype
    row_shape: tuple[int, ...]
    rows: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of all the rows so far."""
        return (self.rows, *self.row_shape)

    def append(self, values: np.ndarray) -> None:
        """Write more rows, with the shape (rows, *row_shape), to the end of the file."""
        remaining = memoryview(values.tobytes())
        while remaining:  # an unbuffered write can be partial; on a full disk the next one fails
            written = self.file.write(remaining)
            remaining = remaining[written:]
        self.rows += len(values)


class Spool:
    """Named arrays that grow along their first axis on the disk, to be saved as `.npz` or `.mat`.

    Use it as a context manager. Its temporary files are in `folder` but have no names, so nothing
    is left behind even if the process is killed.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._arrays: dict[str, _SpooledArray] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for array in self._arrays.values():
            array.file.close()

    def append(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Add rows to each named array. Its first rows fix its type and its other axes."""
        for name, values in arrays.items():
            if name not in self._arrays:
                file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
                self._arrays[name] = _SpooledArray(file, values.dtype, values.shape[1:])
            self._arrays[name].append(values)

    def append_saved(self, path: Path) -> None:
        """Add the rows of an `.npz` file that a spool has saved, a piece at a time."""
        with zipfile.ZipFile(path) as archive:
            for member_name in archive.namelist()[1:]:  # the first is the format version
                with archive.open(member_name) as member:
                    npy.read_magic(member)
                    (rows, *row_shape), _, dtype = npy.read_array_header_1_0(member)
                    row_bytes = dtype.itemsize * math.prod(row_shape)
                    rows_per_piece = max(_COPY_BUFFER_BYTES // max(row_bytes, 1), 1)
                    for start in range(0, rows, rows_per_piece):
                        count = min(rows_per_piece, rows - start)
                        piece = np.frombuffer(member.read(count * row_bytes), dtype)
                        name = member_name.removesuffix(".npy")
                        self.append({name: piece.reshape(count, *row_shape)})

    def save(self, path: Path) -> None:
        """Write all arrays and the format version to one file. Its suffix selects the format."""
        writers = {".npz": self._write_npz, ".mat": self._write_mat}
        suffix = path.suffix.lower()
        if suffix not in writers:
            raise InputError(f"cannot write {path}; allowed: a name that ends in .npz or .mat")
        with atomic_write(path) as file:
            writers[suffix](file)

    def _write_npz(self, target: IO[bytes]) -> None:
        """Write an `.npz` archive, without loading the arrays into memory."""
        with zipfile.ZipFile(target, "w") as archive:
            with archive.open("format_version.npy", "w") as member:
                npy.write_array(member, np.array(FORMAT_VERSION))
            for name, array in self._arrays.items():
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    array.file.seek(0)
                    shutil.copyfileobj(array.file, member, _COPY_BUFFER_BYTES)

    def _write_mat(self, target: IO[bytes]) -> None:
        """Write a version 5 `.mat` file. This loads all the arrays into memory."""
        from scipy.io import savemat

        loaded = {"format_version": np.array(FORMAT_VERSION)}
        for name, array in self._arrays.items():
            size = array.file.seek(0, os.SEEK_END)
            if size > MAT_LIMIT:
                raise InputError(f"{name} exceeds the limit of 2 GiB for a .mat file; use .npz")
            array.file.seek(0)
            loaded[name] = np.fromfile(array.file, array.dtype).reshape(array.shape)
        savemat(target, loaded)


def save_arrays(path: str | Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write arrays to `.npz` or `.mat`, with the format version."""
    with Spool(Path(path).parent) as spool:
        spool.append(arrays)
        spool.save(Path(path))
