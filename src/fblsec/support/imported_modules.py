"""Inspect the user's own modules that this process has imported. Nothing here imports one."""

import ast
import inspect
import marshal
import os
import pickle
import py_compile
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_PACKAGE_FOLDER_NAMES = {"site-packages", "dist-packages"}
_BYTECODE_HEADER_SIZE = 16  # see PEP 552
# For each module's name, its spec and its `imported_source`. A reload gives the module a new spec.
_first_seen: dict[str, tuple[ModuleSpec | None, bytes | None]] = {}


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


def top_level(name: str) -> str:
    """Return the first part of a module's dotted name."""
    return name.partition(".")[0]


def imported_user_modules() -> dict[str, ModuleType]:
    """Return the imported modules that have a source file of the user's, except the script."""
    modules = {}
    for name, module in sys.modules.copy().items():
        # A library's lazy module may be of a subclass, which imports it when it is touched.
        spec = vars(module).get("__spec__") if type(module) is ModuleType else None
        if not isinstance(spec, ModuleSpec) or spec.name != name:
            continue
        if isinstance(spec.loader, SourceFileLoader) and not is_installed(spec.loader.path):
            modules[name] = module
    return modules


def modules_used_by(names: Iterable[str]) -> dict[str, ModuleType]:
    """Return the user's modules of these names, and those that they import. A package is whole."""
    unused = imported_user_modules()
    used = {}
    wanted = set(map(top_level, names))
    while found := [name for name in unused if top_level(name) in wanted]:
        for name in found:
            used[name] = unused.pop(name)
            wanted.update(map(top_level, names_imported_by(used[name])))
    return used


def names_imported_by(module: ModuleType) -> frozenset[str]:
    """Return the names in a module's absolute import statements, also inside its functions."""
    return _imported_names(imported_source(module) or current_source(module) or b"")


@lru_cache(1024)
def _imported_names(source: bytes) -> frozenset[str]:
    """Return the names in the absolute import statements of a source file."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return frozenset()
    names: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
    return frozenset(names)


def current_source(module: ModuleType) -> bytes | None:
    """Return the content that a module's file has now, or None if the file is gone."""
    path = Path(str(module.__file__))
    return path.read_bytes() if path.is_file() else None


def is_outdated(module: ModuleType) -> bool:
    """Return whether a module's file has changed since the module was imported or reloaded."""
    source = imported_source(module)
    return source is None or source != current_source(module)


def imported_source(module: ModuleType) -> bytes | None:
    """Return the source that a module was imported from, or None if that is lost.

    Python does not keep it. So the file is read at the first call, and is compared with what Python
    has compiled: the module's functions, and its cached bytecode.
    """
    spec, source = _first_seen.get(module.__name__, (None, None))
    if spec is not module.__spec__:
        source = current_source(module)
        if source is not None and not _was_compiled_from(module, source):
            source = None
        _first_seen[module.__name__] = module.__spec__, source
        if _bytecode_file(module):
            # Bytecode is otherwise checked by the file's time, which misses edits within a second.
            by_content = py_compile.PycInvalidationMode.CHECKED_HASH
            py_compile.compile(str(module.__file__), invalidation_mode=by_content, quiet=2)
    return source


def _was_compiled_from(module: ModuleType, source: bytes) -> bool:
    """Return whether a module's functions and its cached bytecode come from this source."""
    try:
        code = compile(source, str(module.__file__), "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return False
    cached = _bytecode_file(module)
    if cached and marshal.loads(cached.read_bytes()[_BYTECODE_HEADER_SIZE:]) != code:
        return False
    return set(nested_code(code)).issuperset(_code_in_memory(module))


def _bytecode_file(module: ModuleType) -> Path | None:
    """Return the file of a module's cached bytecode, if each import keeps it up to date."""
    cached = module.__spec__.cached if module.__spec__ else None
    if not cached or sys.dont_write_bytecode or not os.path.isfile(module.__file__ or ""):
        return None
    is_renewed = os.path.isfile(cached) and os.access(os.path.dirname(cached), os.W_OK)
    return Path(cached) if is_renewed else None


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and the code of all functions and classes that are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _code_in_memory(module: ModuleType) -> Iterator[CodeType]:
    """Yield the code of a module's functions and methods that came from its file."""
    values = list(vars(module).values())
    for value in vars(module).values():
        if isinstance(value, type) and value.__module__ == module.__name__:
            values += vars(value).values()
    for value in values:
        if inspect.isfunction(value) and value.__code__.co_filename == module.__file__:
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
