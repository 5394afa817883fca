"""The user's own modules that this process has imported in the ordinary way, as a notebook does."""

import inspect
import os
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from fblsec.support.file_identity import FileStamp, file_stamp

_PACKAGE_FOLDER_NAMES = {"site-packages", "dist-packages"}
# For each module's name, its spec and its source when it was first checked. Reloading a module
# gives it a new spec.
_first_seen: dict[str, tuple[ModuleSpec | None, bytes]] = {}


def user_location(spec: ModuleSpec | None) -> str | None:
    """Return the source file of a user's module, or the folder of a package without `__init__.py`.

    Return None for anything else, such as a compiled module or a part of an installed package.
    """
    if not isinstance(spec, ModuleSpec):
        return None
    if isinstance(spec.loader, SourceFileLoader):
        location = spec.origin
    elif spec.origin is None and "." not in spec.name:
        location = next(iter(spec.submodule_search_locations or ()), None)
    else:
        return None
    if location is None or is_installed(location):
        return None
    return os.path.realpath(location)


@lru_cache(2**14)
def is_installed(path: str) -> bool:
    """Return whether a path belongs to Python, to an installed package or to fblsec."""
    if _PACKAGE_FOLDER_NAMES.intersection(path.split(os.sep)):
        return True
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


def imported_user_modules() -> dict[str, ModuleType]:
    """Return the user's modules in `sys.modules` by name, except the running script."""
    modules = {}
    for name, module in sys.modules.copy().items():
        # A library's lazy module may be of a subclass, which imports it when it is touched.
        if type(module) is ModuleType:
            spec = vars(module).get("__spec__")
            if user_location(spec) and spec and spec.name == name:
                modules[name] = module
    return modules


def is_outdated(module: ModuleType) -> bool:
    """Return whether a module's file has been edited since the module was imported or reloaded.

    Python does not keep the source that it imported. An edit is therefore noticed if it changes a
    function, or if it comes after the first call of this function.
    """
    path = getattr(module, "__file__", None)
    if not path or not os.path.isfile(path) or os.path.getmtime(path) < _process_start_time():
        return False
    source = Path(path).read_bytes()
    spec, first_source = _first_seen.get(module.__name__, (None, b""))
    if spec is not module.__spec__:
        _first_seen[module.__name__] = module.__spec__, source
    elif source != first_source:
        return True
    return not _code_in_source(source, path).issuperset(_code_in_memory(module, path))


def module_version(module: ModuleType) -> tuple[int, FileStamp | None]:
    """Return a value that changes when a module is reloaded or its file is edited."""
    path = Path(getattr(module, "__file__", None) or "")
    return id(module.__spec__), file_stamp(path) if path.is_file() else None


@cache
def _process_start_time() -> float:
    """Return when this process started, in seconds since the epoch."""
    import psutil

    return psutil.Process().create_time()


@lru_cache(256)
def _code_in_source(source: bytes, path: str) -> set[CodeType]:
    """Return the code of every function in a source file. It is empty if the file is invalid."""
    try:
        return set(nested_code(compile(source, path, "exec", dont_inherit=True)))
    except SyntaxError:
        return set()


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and the code of all functions and classes that are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _code_in_memory(module: ModuleType, path: str) -> Iterator[CodeType]:
    """Yield the code of a module's functions and methods that came from its file."""
    values = list(vars(module).values())
    for value in vars(module).values():
        if isinstance(value, type) and value.__module__ == module.__name__:
            values += vars(value).values()
    for value in values:
        if inspect.isfunction(value) and value.__code__.co_filename == path:
            yield value.__code__


def pickle_with_user_modules(value: Any) -> bytes:
    """Pickle functions together with the user's modules that they use, as these are in memory.

    A worker then runs the same code on the same variables as the caller would. If those modules
    hold something that cannot be pickled, such as an open file, the worker imports them instead.
    """
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in imported_user_modules().items() if name not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError):
        pass
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(value)
