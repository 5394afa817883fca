"""Recognising a version of a file, by its size and time or by its hash."""

import hashlib
from functools import lru_cache, partial
from pathlib import Path

from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.progress_hook import with_progress

_MEBIBYTE = 2**20


def file_stamp(path: Path) -> tuple[str, int, int]:
    """What tells one state of a file from another, for caches."""
    if not path.is_file():
        raise InputError(f"{path} is a folder" if path.is_dir() else f"{path} does not exist")
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns


def file_sha256(path: Path) -> str:
    return _sha256(*file_stamp(path))


@lru_cache(2**17)  # a folder may hold a file for each draw
def _sha256(path: str, size: int, _changed: int) -> str:
    digest = hashlib.sha256()
    with explain_read_errors(Path(path)), open(path, "rb") as file:
        pieces = iter(partial(file.read, _MEBIBYTE), b"")
        for piece in with_progress(pieces, f"hashing {Path(path).name}", size // _MEBIBYTE, "MiB"):
            digest.update(piece)
    return digest.hexdigest()
