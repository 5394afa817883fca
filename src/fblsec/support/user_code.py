"""Find a user-defined function by its name."""

import inspect
import os
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from fblsec.support.errors import InputError
from fblsec.support.file_identity import file_stamp
from fblsec.support.imported_modules import imported_user_modules, is_outdated, nested_code
from fblsec.support.pinning import current_pins
from fblsec.support.user_imports import (
    folder_of_module,
    import_user_module,
    is_callers_module,
    may_start_processes,
    running_code_of,
    search_path,
)

_MAIN = "__main__"


class UserFunction(NamedTuple):
    """A user's function or class.

    Attributes:
        function: the function or class itself.
        source_file: the path of the file that defines it, if there is one.
        running: gives the context in which it is called.
    """

    function: Callable[..., Any]
    source_file: str | None = None
    running: Callable[[], AbstractContextManager[None]] = nullcontext

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "UserFunction":
        """Return the description of a function, with the file of the module that defines it."""
        module = sys.modules.get(getattr(function, "__module__", ""))
        return cls(function, getattr(module, "__file__", None))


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
    if pins and reference in pins.imported:
        return pins.imported[reference]
    try:
        module = _import(source)
    except InputError as error:
        raise type(error)(error.problem, key) from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {source}: {type(error).__name__}: {error}", key) from None
    function = getattr(module, name, None)
    if not callable(function):
        available = ", ".join(_public_functions(module)) or "none"
        raise InputError(f"{source} has no function {name}; it has: {available}", key)
    found = UserFunction.of(function)
    if module.__name__ in imported_user_modules():
        starts_processes = may_start_processes(module.__name__)
        running = partial(running_code_of, module.__name__, starts_processes)
        found = found._replace(running=running)
    if pins and source == _MAIN:
        pins.functions[name] = function
    elif pins and is_callers_module(module.__name__):
        # The caller may have set variables of this module, so workers must get it from the caller.
        pins.functions[reference] = UserFunction.of(function)
    elif pins:
        pins.imported[reference] = found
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


def _import(source: str) -> ModuleType:
    """Import a module that is given by its name or by its `.py` file."""
    if source == _MAIN:
        return sys.modules[_MAIN]
    if not source.endswith(".py"):
        return import_user_module(source, folder_of_module(source))
    path = _find_file(source)
    if "." in path.stem:
        raise InputError(f"{path} cannot be imported, as its name has a second dot; rename it")
    return import_user_module(path.stem, str(path.parent))


def _find_file(file_name: str) -> Path:
    """Return a file's real path. A relative one is tried in the working folder, then `sys.path`."""
    path = Path(file_name).expanduser()
    candidates = (Path(folder, path) for folder in ("", *search_path()))
    return Path(file_stamp(next(filter(Path.is_file, candidates), path)).path)
