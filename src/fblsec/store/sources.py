"""Store the user's own code and config files with a run, so that it can be traced and repeated.

`sources.json` has these keys. A path in it is absolute, unless an environment variable gave it.

- `launch_folder`: the folder in which the command was started;
- `files`: the content of each source file and config file, by path. A byte that is not UTF-8 is
  escaped as in Python's `surrogateescape`. This is empty in what is sent to a server;
- `hashes`: the SHA-256 of each of these files;
- `masked`: the paths of those in which the password of a database URL is replaced;
- `data`: the SHA-256 of each data file, by path;
- `libraries`: the version of each installed library that the code imports.
"""

import hashlib
import io
import json
import os
import re
import sys
import tokenize
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from fblsec.store.file_names import SOURCES
from fblsec.store.store import Store
from fblsec.support.environment_texts import (
    is_named_by_variable,
    with_interpolated_code_folder,
    with_interpolations,
)
from fblsec.support.passwords import MASK, without_database_passwords
from fblsec.support.pinning import current_pins, pinned_hash
from fblsec.support.writing import atomic_copy, write_json

_PACKAGE_FOLDER = Path(__file__).resolve().parents[1]
_LOCAL_FOLDER = "sources"  # in the store's folder, for the runs of a server or another database
_IMPORT = re.compile(r"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)
_MASKED_PASSWORD = re.compile(rf"[:,]{re.escape(MASK)}}}?@|password={re.escape(MASK)}")
# Version 0.2.0 also masked the values of names such as `secret`.
_MASKED_VALUE = re.compile(rf"['\"]{re.escape(MASK)}['\"]")


def write_sources(folder: Path, data_files: Iterable[str]) -> list[str]:
    """Write `sources.json` if the command uses any file of the user's. Return the written names."""
    pins = current_pins()
    contents = {
        with_interpolated_code_folder(path): content
        for path, content in list(pins.sources.items() if pins else ())
        if not Path(path).is_relative_to(_PACKAGE_FOLDER)
    }
    data = {_stored_data_path(path): pinned_hash(path) for path in data_files}
    if not contents and not data:
        return []
    files = {
        path: without_database_passwords(content.decode("utf-8", "surrogateescape"))
        for path, content in contents.items()
    }
    stored = {
        "launch_folder": os.getcwd(),
        "files": files,
        "hashes": {path: hashlib.sha256(content).hexdigest() for path, content in contents.items()},
        "masked": [path for path, text in files.items() if _MASKED_PASSWORD.search(text)],
        "data": data,
        "libraries": _imported_libraries(files.values()),
    }
    write_json(folder / SOURCES, stored)
    return [SOURCES]


def keep_contents_local(store: Store, run_id: str, file: Path, folder: Path) -> Path:
    """Keep a `sources.json` in the store's folder, and return a version that may be sent away.

    Args:
        folder: where that version is written. It has the files' hashes, but not their content.
    """
    local_copy = _local_copy(store, run_id)
    local_copy.parent.mkdir(exist_ok=True)
    atomic_copy(file, local_copy)
    stored = _with_hashes(json.loads(file.read_text("utf-8")))
    write_json(folder / SOURCES, stored | {"files": {}})
    return folder / SOURCES


def read_sources(store: Store, run_id: str) -> dict[str, Any] | None:
    """Return a run's `sources.json` with each content as bytes, or None if it has no such file."""
    if not store.has_artifact(run_id, SOURCES):
        return None
    stored = store.read_json(run_id, SOURCES)
    if _local_copy(store, run_id).is_file():
        stored = json.loads(_local_copy(store, run_id).read_text("utf-8"))
    stored = _with_hashes(stored)
    return stored | {"files": {path: _as_bytes(text) for path, text in stored["files"].items()}}


def _local_copy(store: Store, run_id: str) -> Path:
    """Return where the whole `sources.json` of a run is, if its artifacts have only the hashes."""
    return store.folder / _LOCAL_FOLDER / f"{run_id}.json"


def _with_hashes(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the content of `sources.json` in today's form. Version 0.2.0 stored decoded texts."""
    if "hashes" in stored:
        return stored
    contents = {path: _encode_as_declared(path, text) for path, text in stored["files"].items()}
    return stored | {
        "files": {path: data.decode("utf-8", "surrogateescape") for path, data in contents.items()},
        "hashes": {path: hashlib.sha256(data).hexdigest() for path, data in contents.items()},
        "masked": [
            path
            for path, text in stored["files"].items()
            if _MASKED_PASSWORD.search(text) or _MASKED_VALUE.search(text)
        ],
    }


def _encode_as_declared(path: str, text: str) -> bytes:
    """Return a decoded file in the encoding that it names, if it is a Python file."""
    if not path.endswith(".py"):
        return text.encode()
    encoding, _ = tokenize.detect_encoding(io.BytesIO(text.encode()).readline)
    return text.encode(encoding)


def _as_bytes(text: str) -> bytes:
    """Return the bytes of a file from its entry in `sources.json`."""
    return text.encode("utf-8", "surrogateescape")


def _stored_data_path(path: str) -> str:
    """Return a data file's absolute path, or its interpolation if a variable has given it."""
    return with_interpolations(path) if is_named_by_variable(path) else os.path.abspath(path)


def _imported_libraries(texts: Iterable[str]) -> dict[str, str]:
    """Return the version of each installed distribution that these texts import."""
    modules = {name for text in texts for name in _IMPORT.findall(text)}
    modules -= {"fblsec", "numpy", "scipy", "pandas", *sys.stdlib_module_names}  # already known
    if not modules:
        return {}
    names = [name for module in sorted(modules) for name in _distributions().get(module, ())]
    return {name: metadata.version(name) for name in names}


@cache
def _distributions() -> dict[str, list[str]]:
    """Return the distributions that provide each top-level module. This takes about a second."""
    return dict(metadata.packages_distributions())
