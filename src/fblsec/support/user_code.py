"""Finding a user's function by its name, in the version that the command began with."""

import importlib
import importlib.util
import inspect
import os
import site
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from fblsec.support.errors import InputError
from fblsec.support.file_identity import file_stamp
from fblsec.support.pinning import current_pins, pinned_source

_MAIN = "__main__"
_imported: dict[str, str] = {}  # the user's modules, each with the command that imported it


def find_function(reference: str, key: str) -> Callable[..., Any]:
    """From `module:function` or `file.py:function`. `key` is the config key that holds it."""
    place, _, name = reference.rpartition(":" if ":" in reference else ".")
    if not place or not name.isidentifier() or name == "py":
        raise InputError(f"got {reference!r}; allowed: module:function or file.py:function", key)
    pins = current_pins()
    if place == _MAIN and pins and name in pins.functions:
        return pins.functions[name]
    try:
        with _pinned_imports():
            module = _module_at(place) if place.endswith(".py") else importlib.import_module(place)
    except InputError as error:
        raise InputError(error.problem, key) from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {place}: {type(error).__name__}: {error}", key) from None
    if not callable(getattr(module, name, None)):
        own = [n for n, f in vars(module).items() if inspect.isfunction(f) and n[0] != "_"]
        raise InputError(f"{place} has no function {name}; it has: {', '.join(own) or 'none'}", key)
    if place == _MAIN and pins:
        pins.functions[name] = getattr(module, name)
    return getattr(module, name)


def stand_in_file(reference: str) -> str | None:
    """A function of a script or notebook is known by its own source, kept as a file's is."""
    pins, path = current_pins(), os.path.abspath(f"<{reference}>")
    if not pins or not reference.startswith((f"{_MAIN}:", f"{_MAIN}.")):
        return None
    if path not in pins.sources:
        function = find_function(reference, "function")
        try:
            pins.sources[path] = inspect.getsource(function).encode()
        except (OSError, TypeError):
            code = getattr(function, "__code__", None)
            pins.sources[path] = code.co_code if code else reference.encode()
    return path


class _PinnedLoader(SourceFileLoader):
    """It passes over cached bytecode too, which misses an edit within a second of the last."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(pinned_source(self.path), self.path)


class _PinnedFinder:
    """Stands before Python's own search of the path, and takes over what is not installed."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec, pins = PathFinder.find_spec(name, path, target), current_pins()
        plain = spec and type(spec.loader) is SourceFileLoader
        if pins and spec and plain and not _is_installed(str(spec.origin)):
            spec.loader = _PinnedLoader(name, str(spec.origin))
            _imported[name] = pins.command
        return spec


def _is_installed(path: str) -> bool:
    return any(map(Path(path).is_relative_to, _library_folders()))


@cache
def _library_folders() -> list[str]:
    python = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return [*python, str(Path(__file__).parents[1])]


@contextmanager
def _pinned_imports() -> Iterator[None]:
    """What an earlier command imported in this process is imported afresh."""
    pins = current_pins()
    for name in [name for name, command in _imported.items() if pins and command != pins.command]:
        del _imported[name]
        sys.modules.pop(name, None)
    finder = _PinnedFinder()
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def _module_at(place: str) -> Any:
    """A relative path is looked for from the working folder, then along `sys.path`."""
    pins = current_pins()
    known = pins.sources if pins else {}
    candidates = [Path(folder, Path(place).expanduser()).resolve() for folder in ("", *sys.path)]
    path = next((each for each in candidates if str(each) in known or each.is_file()), Path(place))
    version = None if str(path) in known else file_stamp(path)
    return _run_module(str(path), pins.command if pins else version)


@lru_cache
def _run_module(path: str, _version: object) -> Any:
    name = f"fblsec_user_{len(sys.modules)}_{Path(path).stem}"
    loader = _PinnedLoader(name, path)
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    if str(Path(path).parent) not in sys.path:  # for the modules beside it
        sys.path.append(str(Path(path).parent))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module
