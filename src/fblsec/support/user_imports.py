"""Import the user's modules as a script would, and refuse whatever would run old or mixed code.

A module has its real name, and its folder is on `sys.path`, so a process pool can import it too.
What fblsec has imported lasts for one command. Outside a command it lasts until one of the files is
edited or the working folder changes. A module that the caller has imported is never touched.
"""

import importlib
import importlib.util
import inspect
import os
import pkgutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from types import ModuleType

from fblsec.support.errors import InputChangedError, InputError
from fblsec.support.imported_modules import (
    imported_source,
    imported_user_modules,
    is_installed,
    is_outdated,
    modules_used_by,
    names_imported_by,
    top_level,
)
from fblsec.support.pinning import changed_file_error, current_pins
from fblsec.support.process_state import end_joblib_workers

# The processes that these libraries start import the user's files again.
_PROCESS_LIBRARIES = {"multiprocessing", "concurrent", "joblib", "subprocess"}
_LOCK = threading.RLock()


@dataclass
class _Imports:
    """What the import of the user's functions has added to this process.

    Attributes:
        working_folder: the working folder at the time.
        specs: the spec of each top-level module or package, by its name.
        folders: the folders of the functions, and those that their code has put on `sys.path`.
        path_entries: the entries of `sys.path` that were added.
        checked_modules: the size of `sys.modules` at the last check, or 0 if that check failed.
    """

    working_folder: str = ""
    specs: dict[str, ModuleSpec | None] = field(default_factory=dict)
    folders: list[str] = field(default_factory=list)
    path_entries: list[str] = field(default_factory=list)
    checked_modules: int = 0

    @property
    def names(self) -> set[str]:
        """The names of the modules, except those that the caller has since imported anew."""
        return {name for name, spec in self.specs.copy().items() if _spec_of(name) is spec}


_imports = _Imports()


@contextmanager
def fresh_imports() -> Iterator[None]:
    """Let a command import the user's files anew, and leave none of them imported afterwards."""
    _forget_imports()
    path = sys.path[:]
    try:
        yield
    finally:
        _forget_imports()
        sys.path[:] = path


def search_path() -> list[str]:
    """Return `sys.path` without the entries that the import of other functions has added."""
    path = sys.path[:]
    for entry in _imports.path_entries:
        if entry in path:
            path.remove(entry)
    return path


def folder_of_module(name: str) -> str | None:
    """Return the first of the user's folders on `sys.path` that has a module of this name."""
    for folder in map(os.path.abspath, search_path()):
        file = _file_of_module(name, folder) or _file_of_module(top_level(name), folder)
        if file and not is_installed(folder):
            return None if is_installed(file) else folder
    return None


def import_user_module(name: str, folder: str | None) -> ModuleType:
    """Import a module, and check that it and the modules that it uses are the current ones.

    Args:
        folder: the folder that holds the module. With None, Python finds it.
    """
    with _LOCK:
        if not current_pins() and _imports_are_outdated():
            _forget_imports()
        is_new = name not in sys.modules
        if is_new:
            importlib.invalidate_caches()
        if folder:
            _require_one_file(name, folder)
            _add_folder(folder)
        with _recording_imports(name):
            module = importlib.import_module(name)
        if is_new and folder and "." not in name:  # also if it is one of fblsec's examples
            _imports.specs[name] = _spec_of(name)
        modules = _check_modules(name)
        if (is_new or current_pins()) and "joblib" in _imported_libraries(modules):
            end_joblib_workers()
        return module


def is_callers_module(name: str) -> bool:
    """Return whether a module is the user's own, and was imported by their script or notebook."""
    return name in imported_user_modules() and top_level(name) not in _imports.names


@contextmanager
def running_code_of(name: str, starts_processes: bool) -> Iterator[None]:
    """Check what a function of this module imports while it runs.

    Args:
        starts_processes: the result of `may_start_processes`.
    """
    with _recording_imports(name):
        yield
    if len(sys.modules) != _imports.checked_modules or starts_processes:
        with _LOCK:
            modules = _check_modules(name)
        for module in modules.values():
            if starts_processes and is_outdated(module):
                raise changed_file_error(str(module.__file__))


def may_start_processes(name: str) -> bool:
    """Return whether the code of a module imports a library that starts processes."""
    return not _PROCESS_LIBRARIES.isdisjoint(_imported_libraries(modules_used_by([name])))


def _imported_libraries(modules: dict[str, ModuleType]) -> set[str]:
    """Return each part of each dotted name that these modules import."""
    names = [name for module in modules.values() for name in names_imported_by(module)]
    return {part for name in names for part in name.split(".")}


def _add_folder(folder: str) -> None:
    """Put a folder on `sys.path`: first, as for a script, unless it would hide a library."""
    if folder in _imports.folders:
        return
    _imports.folders.append(folder)
    origins = [_origin(module.name) for module in pkgutil.iter_modules([folder])]
    if not any(origin and _is_library(origin) for origin in origins):
        sys.path.insert(0, folder)
        _imports.path_entries.append(folder)
    elif folder not in sys.path:
        sys.path.append(folder)
        _imports.path_entries.append(folder)


@contextmanager
def _recording_imports(name: str) -> Iterator[None]:
    """Record the modules and the entries of `sys.path` that the code of this module adds."""
    old_names, old_path = set(sys.modules), sys.path[:]
    try:
        yield
    finally:
        with _LOCK:
            new_names = set(sys.modules) - old_names
            if new_names:
                _imports.specs |= {new: _spec_of(new) for new in new_names & _own_names(name)}
            for entry in sys.path:
                if entry not in old_path and not is_installed(os.path.abspath(entry)):
                    _imports.folders.append(os.path.abspath(entry))
                    _imports.path_entries.append(entry)


def _own_names(name: str) -> set[str]:
    """Return the top-level names of the user's modules that this one may have imported.

    Those that a library has generated in a temporary folder are left out.
    """
    on_path = [
        other
        for other in imported_user_modules()
        if any(_file_of_module(other, folder) for folder in sys.path)
    ]
    return set(map(top_level, [*modules_used_by([name]), *on_path]))


def _check_modules(name: str) -> dict[str, ModuleType]:
    """Check and pin the modules that were imported for the user's functions, and return them."""
    _imports.checked_modules = 0
    modules = modules_used_by([name, *_imports.names])
    names = set(modules)
    for module in modules.values():
        names.update(map(top_level, names_imported_by(module)))
    # A name that is given to `importlib` is in no import statement.
    for imported_name in sorted(names | imported_user_modules().keys()):
        for folder in _imports.folders:
            _require_one_file(imported_name, folder)
    for module in modules.values():
        _pin_module(module)
    _imports.checked_modules = len(sys.modules)
    return modules


def _require_one_file(name: str, folder: str) -> None:
    """Raise an error if a folder has a module of this name, but the name means another one."""
    file = _file_of_module(name, folder)
    if file is None:
        return
    origin = _origin(name)
    if origin is None or os.path.realpath(origin) == file:
        return
    if _is_library(origin):
        raise InputError(f"{file} has the name of the installed module {name}; rename the file")
    # A file that is not imported yet is hidden by the folder that is about to be added.
    if name in sys.modules or folder in _imports.folders:
        raise InputError(
            f"{origin} and {file} are both named {name}, and one Python process can import only "
            "one of them; rename one, or use them in separate processes"
        )


def _pin_module(module: ModuleType) -> None:
    """Record a module's source for the command. Raise an error if it is not the one that counts."""
    pins = current_pins()
    sources = pins.sources if pins else {}
    path = os.path.abspath(str(module.__file__))
    source = imported_source(module)
    if path in sources:
        if source != sources[path]:  # this worker has imported it after an edit
            raise changed_file_error(path)
    elif source is None or is_outdated(module):
        raise InputChangedError(
            f"{path} has changed since Python imported it; restart Python, or call "
            f"importlib.reload on {module.__name__} and then on the modules that import it"
        )
    else:
        sources[path] = source


def _file_of_module(name: str, folder: str) -> str | None:
    """Return the real path of the source file that a folder has for a module, if it has one."""
    stem = os.path.join(folder, *name.split("."))
    files = (os.path.join(stem, "__init__.py"), f"{stem}.py")
    return next((os.path.realpath(file) for file in files if os.path.isfile(file)), None)


def _origin(name: str) -> str | None:
    """Return the file that `import name` gives now, or a word such as "built-in", or None."""
    if name in sys.modules:
        spec = _spec_of(name)
    else:  # finding a part of a package would import the package
        spec = None if "." in name else importlib.util.find_spec(name)
    return spec.origin if spec else None


def _spec_of(name: str) -> ModuleSpec | None:
    return getattr(sys.modules.get(name), "__spec__", None)


def _is_library(origin: str) -> bool:
    """Return whether the origin of a module is Python itself or an installed package."""
    return origin in ("built-in", "frozen") or is_installed(origin)


def _imports_are_outdated() -> bool:
    """Return whether the working folder, or a file that fblsec has imported, has changed."""
    if _imports.working_folder != os.getcwd():
        return True
    return any(map(is_outdated, modules_used_by(_imports.names).values()))


def _forget_imports() -> None:
    """Undo the imports of fblsec, except those of modules that the caller now uses too.

    Reloading them would not be safe: it keeps the names that an edit has removed.
    """
    global _imports
    with _LOCK:
        kept = _names_used_by_caller() & _imports.names if _imports.names else set()
        forgotten = _imports.names - kept
        for name, module in sys.modules.copy().items():
            if top_level(name) not in forgotten:
                continue
            # A compiled module cannot be imported twice.
            if not isinstance(getattr(module, "__loader__", None), ExtensionFileLoader):
                del sys.modules[name]
        if not kept:
            sys.path[:] = search_path()
        _imports = _Imports(os.getcwd())


def _names_used_by_caller() -> set[str]:
    """Return the top-level names of the user's modules that the script or notebook refers to."""
    names = set(map(top_level, imported_user_modules())) - _imports.names
    for value in list(vars(sys.modules["__main__"]).values()):
        if inspect.ismodule(value):
            names.add(value.__name__)
        elif inspect.isfunction(value) or inspect.isclass(value):
            names.add(value.__module__ or "")
    return set(map(top_level, modules_used_by(names)))
