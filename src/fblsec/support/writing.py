"""Writing files so that none is ever seen half written, and arrays too large to hold at once."""

import json
import os
import shutil
import tempfile
import uuid
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.lib import format as npy

from fblsec.support.errors import InputError
from fblsec.support.version import FORMAT_VERSION

MAT_LIMIT = 2**31 - 1024  # bytes in one array of a version 5 file that MATLAB will load


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def run_in_threads(writes: Sequence[Callable[[], object]]) -> None:
    """Files wait for the disk at the same time. All have ended when the first error is raised."""
    with ThreadPoolExecutor(max(len(writes), 1)) as pool:
        for begun in [pool.submit(write) for write in writes]:
            begun.result()


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """A JSON object, stamped with the format version."""
    stamped = {"format_version": FORMAT_VERSION, **content}
    write_text(path, json.dumps(stamped, indent=1, allow_nan=False) + "\n")


def atomic_copy(source: Path, target: Path) -> None:
    with source.open("rb") as original, atomic_write(target) as file:
        shutil.copyfileobj(original, file, 2**22)


class Spool:
    """Arrays that grow along their first axis on the disk, to be saved as `.npz` or `.mat`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._parts: dict[str, tuple[IO[bytes], np.dtype, tuple[int, ...]]] = {}
        self._lengths: Counter[str] = Counter()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file, _kind, _shape in self._parts.values():
            file.close()

    def append(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, values in arrays.items():
            if name not in self._parts:  # a file with no name, which not even a kill leaves behind
                file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
                self._parts[name] = (file, values.dtype, values.shape[1:])
            data = memoryview(values.tobytes())
            while data:  # an unbuffered write may stop short, and fails on the next
                data = data[self._parts[name][0].write(data) :]
            self._lengths[name] += len(values)

    def save(self, path: Path) -> None:
        writers = {".npz": self._write_npz, ".mat": self._write_mat}
        if path.suffix.lower() not in writers:
            raise InputError(f"cannot write {path}; allowed: a name that ends in .npz or .mat")
        with atomic_write(path) as file:
            writers[path.suffix.lower()](file)

    def _write_npz(self, target: IO[bytes]) -> None:
        with zipfile.ZipFile(target, "w") as archive:
            with archive.open("format_version.npy", "w") as member:
                npy.write_array(member, np.array(FORMAT_VERSION))
            for name, (file, kind, shape) in self._parts.items():
                whole = (self._lengths[name], *shape)
                header = {"descr": kind.str, "fortran_order": False, "shape": whole}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    file.seek(0)
                    shutil.copyfileobj(file, member, 2**22)

    def _write_mat(self, target: IO[bytes]) -> None:
        from scipy.io import savemat

        arrays = {"format_version": np.array(FORMAT_VERSION)}
        for name, (file, kind, shape) in self._parts.items():
            if file.seek(0, os.SEEK_END) > MAT_LIMIT:
                raise InputError(f"{name} is over the 2 GiB that a .mat file holds; use .npz")
            file.seek(0)
            arrays[name] = np.fromfile(file, kind).reshape(self._lengths[name], *shape)
        savemat(target, arrays)


def save_arrays(path: str | Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write arrays to `.npz` or `.mat`, with the format version."""
    with Spool(Path(path).parent) as spool:
        spool.append(arrays)
        spool.save(Path(path))
