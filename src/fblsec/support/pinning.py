"""Make one command use one version of a user's code and files, however long it runs.

To pin a file is to record its version when the command first uses it. Source code is small, so
its content is kept and sent to the workers. For a data file only the hash is kept, and the work
stops with an error if the hash changes.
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

from fblsec.support.errors import InputChangedError
from fblsec.support.file_identity import file_sha256
from fblsec.support.imported_modules import pickle_with_user_modules


@dataclass(frozen=True)
class Pins:
    """The versions of the files and functions that one command has used so far.

    Attributes:
        command: an id that is unique to the command.
        sources: the content of each source file, by absolute path.
        hashes: the SHA-256 of each data file, by absolute path.
        functions: the functions that are in the caller's memory: those of `__main__` by name, and
            those of the modules that it has imported by their references.
    """

    command: str = field(default_factory=lambda: uuid.uuid4().hex)
    sources: dict[str, bytes] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    functions: dict[str, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the functions by value, because a worker cannot import the caller's `__main__`."""
        functions = pickle_with_user_modules(self.functions)
        return _unpickle_pins, (self.command, self.sources, self.hashes, functions)


def _unpickle_pins(command: str, sources: dict, hashes: dict, functions: bytes) -> Pins:
    """Rebuild the pins in a worker process."""
    return Pins(command, sources, hashes, pickle.loads(functions))


_pins_stack: list[Pins] = []
_written_by_this_process: set[str] = set()


def current_pins() -> Pins | None:
    """Return the pins of the running command, or None outside a command."""
    return _pins_stack[-1] if _pins_stack else None


@contextmanager
def pinned(pins: Pins | None = None) -> Iterator[None]:
    """Use the given pins inside this context. By default, keep the current ones or start anew."""
    _pins_stack.append(pins or current_pins() or Pins())
    try:
        yield
    finally:
        _pins_stack.pop()


def pinned_source(path: str) -> bytes:
    """Return the content that a source file had when the command first read it."""
    sources = _current_or_empty_pins().sources
    absolute_path = os.path.abspath(path)
    if absolute_path not in sources:
        sources[absolute_path] = Path(path).read_bytes()
    return sources[absolute_path]


def pin_config_text(path: Path, text: str) -> None:
    """Keep a text as the content of a user's config file, unless the file is pinned already."""
    _current_or_empty_pins().sources.setdefault(os.path.abspath(path), text.encode())


def pinned_hash(path: str) -> str:
    """Return the SHA-256 that a file had when the command first used it."""
    pins = _current_or_empty_pins()
    absolute_path = os.path.abspath(path)
    if absolute_path in pins.sources:
        return hashlib.sha256(pins.sources[absolute_path]).hexdigest()
    if absolute_path not in pins.hashes:
        pins.hashes[absolute_path] = file_sha256(Path(path))
    return pins.hashes[absolute_path]


def require_unchanged(paths: Iterable[str]) -> None:
    """Pin the files that are new to the command, and raise an error if any other has changed.

    A source file may change, because its pinned content is used. So may a file that this process
    has written (see `track_written_files`).
    """
    sources = _current_or_empty_pins().sources
    for path in paths:
        first_hash = pinned_hash(path)
        absolute_path = os.path.abspath(path)
        if absolute_path in sources or absolute_path in _written_by_this_process:
            continue
        if file_sha256(Path(path)) != first_hash:
            raise InputChangedError(
                f"{path} changed while this command ran, so the results would mix two versions "
                "of it; run the command again"
            )


@cache
def track_written_files() -> None:
    """Start recording which pinned files this process writes, such as a user function's log.

    `require_unchanged` allows those files to change. Only the first call has an effect.
    """
    sys.addaudithook(_record_write)


def _record_write(event: str, arguments: tuple[Any, ...]) -> None:
    """Record a pinned file that is opened for writing. Python calls this for each audit event."""
    if event != "open":
        return
    path, _mode, flags = arguments[:3]
    if flags & (os.O_WRONLY | os.O_RDWR) and isinstance(path, str | os.PathLike):
        absolute_path = os.path.abspath(path)
        pins = current_pins()
        if pins and absolute_path in pins.hashes:
            _written_by_this_process.add(absolute_path)


def _current_or_empty_pins() -> Pins:
    """Return the command's pins. Outside a command, return empty pins that are not kept."""
    return current_pins() or Pins()
