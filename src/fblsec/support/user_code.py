"""Import a user-defined function by its name, in the version that the command started with."""

import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from fblsec.support.errors import InputError
from fblsec.support.file_identity import file_stamp
from fblsec.support.import_scopes import ImportScope, import_folder, scope_of
from fblsec.support.imported_modules import imported_user_modules, is_outdated, nested_code
from fblsec.support.pinning import current_pins

_MAIN = "__main__"


class UserFunction(NamedTuple):
    """A user's function or class.

    Attributes:
        function: the function or class itself.
        scope: the scope of its imports, if fblsec has loaded it from a file.
        source_file: the path of the file that defines it, if there is one.
    """

    function: Callable[..., Any]
    scope: ImportScope | None = None
    source_file: str | None = None

    @classmethod
    def of(cls, function: Callable[..., Any], scope: ImportScope | None = None) -> "UserFunction":
        """Return the description of a function, with the file of the module that defines it."""
        with cls(function, scope).imports():
            module = sys.modules.get(getattr(function, "__module__", ""))
        return cls(function, scope, getattr(module, "__file__", None))

    def imports(self) -> AbstractContextManager[None]:
        """Return the context in which the function must run, since it may import modules."""
        return self.scope.active() if self.scope else nullcontext()


def find_function(reference: str, key: str) -> UserFunction:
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
    if pins and source == _MAIN and name in pins.functions:
        return UserFunction(pins.functions[name])
    if pins and reference in pins.functions:
        return pins.functions[reference]
    try:
        module, scope = _import_file(source) if source.endswith(".py") else _import_module(source)
    except InputError as error:
        raise InputError(error.problem, key) from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {source}: {type(error).__name__}: {error}", key) from None
    function = getattr(module, name, None)
    if not callable(function):
        available = ", ".join(_public_functions(module)) or "none"
        raise InputError(f"{source} has no function {name}; it has: {available}", key)
    if source == _MAIN and pins:
        pins.functions[name] = function
    found = UserFunction.of(function, scope)
    if pins and scope and scope.is_callers_module(source):
        # The caller may have set variables of this module, so workers must get it from the caller.
        pins.functions[reference] = found._replace(scope=None)
        return pins.functions[reference]
    return found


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
        function = find_function(reference, "function").function
        text = _source_text(function) or _describe_code(function, reference)
        pins.sources[path] = text.encode()
    return path


def _source_text(function: Callable[..., Any]) -> str | None:
    """Return a function's source. Return None if it has none, or if its file has been edited."""
    module = imported_user_modules().get(getattr(function, "__module__", ""))
    if module and is_outdated(module):
        return None
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return None


def _describe_code(function: Callable[..., Any], reference: str) -> str:
    """Return a text that identifies a function by its bytecode, or else by its reference."""
    if not inspect.isfunction(function):
        return reference
    parts: list[object] = []
    for code in nested_code(function.__code__):
        # The texts of these two types differ from one process to the next.
        constants = [item for item in code.co_consts if not isinstance(item, CodeType | frozenset)]
        parts += [code.co_code, code.co_names, constants]
    return repr(parts)


def _public_functions(module: ModuleType) -> list[str]:
    """Return the names of a module's functions that do not start with an underscore."""
    return [
        name
        for name, value in vars(module).items()
        if inspect.isfunction(value) and not name.startswith("_")
    ]


def _import_module(name: str) -> tuple[ModuleType, ImportScope | None]:
    """Import a module, and return it with its scope. An installed module has no scope."""
    package = name.partition(".")[0]
    folder = None
    if package != _MAIN:
        if package in sys.modules:
            spec = getattr(sys.modules[package], "__spec__", None)
        else:
            spec = importlib.util.find_spec(package)
        if import_folder(spec):  # the working folder may have changed since it was imported
            folder = import_folder(PathFinder.find_spec(package)) or import_folder(spec)
    if folder is None:
        return importlib.import_module(name), None
    scope = scope_of(folder)
    with scope.active():
        return importlib.import_module(name), scope


def _import_file(file_name: str) -> tuple[ModuleType, ImportScope]:
    """Import a `.py` file. A relative path is tried in the working folder, then in `sys.path`."""
    pins = current_pins()
    pinned_paths = pins.sources if pins else {}
    path = Path(file_name)
    for folder in ("", *sys.path):
        candidate = Path(folder, Path(file_name).expanduser()).resolve()
        if str(candidate) in pinned_paths or candidate.is_file():
            path = candidate
            break
    else:
        file_stamp(path)  # raises the error for a file that does not exist
    scope = scope_of(str(path.parent))
    with scope.active():
        return scope.import_file(str(path)), scope
