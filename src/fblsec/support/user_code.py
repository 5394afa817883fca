"""Import a user-defined function by its name, in the version that the command started with."""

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
from types import CodeType, ModuleType
from typing import Any

from fblsec.support.errors import InputError
from fblsec.support.file_identity import file_stamp
from fblsec.support.pinning import current_pins, pinned_source

_MAIN = "__main__"
# For each of the user's modules, the id of the command that imported it.
_importing_command: dict[str, str] = {}


def find_function(reference: str, key: str) -> Callable[..., Any]:
    """Import and return the function or class that a reference names.

    Args:
        reference: `module:function`, `module.function` or `file.py:function`.
        key: the config key that holds the reference, for error messages.
    """
    separator = ":" if ":" in reference else "."
    source, _, name = reference.rpartition(separator)
    if not source or not name.isidentifier() or name == "py":
        raise InputError(f"got {reference!r}; allowed: module:function or file.py:function", key)
    pins = current_pins()
    if source == _MAIN and pins and name in pins.functions:
        return pins.functions[name]
    module = _import_module_or_file(source, key)
    function = getattr(module, name, None)
    if not callable(function):
        available = ", ".join(_public_functions(module)) or "none"
        raise InputError(f"{source} has no function {name}; it has: {available}", key)
    if source == _MAIN and pins:
        pins.functions[name] = function
    return function


def pin_main_function(reference: str) -> str | None:
    """Pin the source of a function of the calling script or notebook, as if it were a file.

    Returns:
        The made-up path under which the source is pinned. It is None if the function is not in
        `__main__`, or if no command is running.
    """
    pins = current_pins()
    if not pins or not reference.startswith((f"{_MAIN}:", f"{_MAIN}.")):
        return None
    path = os.path.abspath(f"<{reference}>")
    if path not in pins.sources:
        function = find_function(reference, "function")
        try:
            pins.sources[path] = inspect.getsource(function).encode()
        except (OSError, TypeError):  # it has no source, so use its bytecode or its name
            code = getattr(function, "__code__", None)
            pins.sources[path] = code.co_code if code else reference.encode()
    return path


def _public_functions(module: ModuleType) -> list[str]:
    """Return the names of a module's functions that do not start with an underscore."""
    return [
        name
        for name, value in vars(module).items()
        if inspect.isfunction(value) and not name.startswith("_")
    ]


def _import_module_or_file(source: str, key: str) -> ModuleType:
    """Import a module or a `.py` file, and report any failure as an `InputError` for `key`."""
    try:
        with _pinned_imports():
            if source.endswith(".py"):
                return _import_file(source)
            return importlib.import_module(source)
    except InputError as error:
        raise InputError(error.problem, key) from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {source}: {type(error).__name__}: {error}", key) from None


class _PinnedLoader(SourceFileLoader):
    """A module loader that compiles the pinned source."""

    def get_code(self, fullname: str) -> CodeType:
        """Compile the module. Cached bytecode is ignored, as it misses edits within one second."""
        return self.source_to_code(pinned_source(self.path), self.path)


class _PinnedFinder:
    """An import hook that loads the user's modules, but not installed ones, from pinned source."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Find a module as Python does, and replace its loader if it is one of the user's."""
        spec = PathFinder.find_spec(name, path, target)
        pins = current_pins()
        if not pins or not spec or type(spec.loader) is not SourceFileLoader:
            return spec
        if not _is_installed(str(spec.origin)):
            spec.loader = _PinnedLoader(name, str(spec.origin))
            _importing_command[name] = pins.command
        return spec


def _is_installed(path: str) -> bool:
    """Return whether a file belongs to Python, to an installed package or to fblsec."""
    return any(Path(path).is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> list[str]:
    """Return the folders of the standard library, of installed packages and of fblsec."""
    return [
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    ]


@contextmanager
def _pinned_imports() -> Iterator[None]:
    """Import the user's modules from their pinned source inside this context."""
    _unload_modules_of_earlier_commands()
    finder = _PinnedFinder()
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


def _unload_modules_of_earlier_commands() -> None:
    """Forget the user's modules that an earlier command imported, so that edits take effect."""
    pins = current_pins()
    if not pins:
        return
    for name, command in list(_importing_command.items()):
        if command != pins.command:
            del _importing_command[name]
            sys.modules.pop(name, None)


def _import_file(file_name: str) -> ModuleType:
    """Import a `.py` file. A relative path is tried in the working folder, then in `sys.path`."""
    pins = current_pins()
    pinned_paths = pins.sources if pins else {}
    path = Path(file_name)
    for folder in ("", *sys.path):
        candidate = Path(folder, Path(file_name).expanduser()).resolve()
        if str(candidate) in pinned_paths or candidate.is_file():
            path = candidate
            break
    # Taking the stamp also raises the error for a file that does not exist.
    stamp = None if str(path) in pinned_paths else file_stamp(path)
    return _execute_file(str(path), pins.command if pins else stamp)


@lru_cache
def _execute_file(path: str, _version: object) -> ModuleType:
    """Execute a file as a new module. The result is reused while `_version` stays the same."""
    name = f"fblsec_user_{len(sys.modules)}_{Path(path).stem}"
    loader = _PinnedLoader(name, path)
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    folder = str(Path(path).parent)
    if folder not in sys.path:  # so that it can import the modules next to it
        sys.path.append(folder)
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    loader.exec_module(module)
    return module
