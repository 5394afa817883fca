"""One command uses one version of a user's code and files, however long it runs.

Source is small, so it is kept and handed to the workers. A data file is known by its hash, and
work on it stops if that changes.
"""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from fblsec.support.errors import ChangedError
from fblsec.support.file_identity import file_sha256


@dataclass(frozen=True)
class Pins:
    """What a command has seen so far, by absolute path."""

    command: str = field(default_factory=lambda: uuid.uuid4().hex)
    sources: dict[str, bytes] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    functions: dict[str, Any] = field(default_factory=dict)  # of the caller's `__main__`, by name

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker cannot import the caller's functions, so they travel by value."""
        import cloudpickle

        return _arrived, (
            self.command,
            self.sources,
            self.hashes,
            cloudpickle.dumps(self.functions),
        )


def _arrived(command: str, sources: dict, hashes: dict, functions: bytes) -> Pins:
    return Pins(command, sources, hashes, pickle.loads(functions))


_active: list[Pins] = []
_written: set[str] = set()


def current_pins() -> Pins | None:
    """None outside a command."""
    return _active[-1] if _active else None


@contextmanager
def pinned(pins: Pins | None = None) -> Iterator[None]:
    """Work under a command's pins: those given, those in force, or else new ones."""
    _active.append(pins or current_pins() or Pins())
    try:
        yield
    finally:
        _active.pop()


def pinned_source(path: str) -> bytes:
    sources, key = (current_pins() or Pins()).sources, os.path.abspath(path)
    if key not in sources:
        sources[key] = Path(path).read_bytes()
    return sources[key]


def pinned_hash(path: str) -> str:
    """The SHA-256 of the version that the command uses."""
    pins, key = current_pins() or Pins(), os.path.abspath(path)
    if key in pins.sources:
        return hashlib.sha256(pins.sources[key]).hexdigest()
    if key not in pins.hashes:
        pins.hashes[key] = file_sha256(Path(path))
    return pins.hashes[key]


def require_unchanged(paths: Iterable[str]) -> None:
    """Pin the files that are new to the command, and refuse any that has changed since."""
    for path in paths:
        first, key = pinned_hash(path), os.path.abspath(path)
        kept = key in (current_pins() or Pins()).sources
        if not kept and key not in _written and file_sha256(Path(path)) != first:
            raise ChangedError(
                f"{path} changed while this command ran, which would mix two versions in its "
                "results; run it again"
            )


@cache
def track_written_files() -> None:
    """From now on a file that this process writes, such as a function's own log, may change."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
            path = arguments[0]
            key = os.path.abspath(path) if isinstance(path, str | os.PathLike) else None
            if _active and key in _active[-1].hashes:
                _written.add(key)

    sys.addaudithook(note)
