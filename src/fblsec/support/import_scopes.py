"""Give the user's code in each folder its own imports.

Python has one `sys.modules` for the whole process, so `import helper` would give `a/mine.py` and
`b/mine.py` the same module, and would never notice an edit. Each folder therefore has an
`ImportScope`. Its modules are in `sys.modules` only while code of that folder is running.
"""

import importlib
import importlib.util
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from fblsec.support.imported_modules import (
    imported_user_modules,
    is_installed,
    is_outdated,
    module_version,
    user_location,
)
from fblsec.support.pinning import current_pins, pinned_source

# A scope changes the whole process, so only one can be active.
IMPORT_LOCK = threading.RLock()
_scopes: dict[str, "ImportScope"] = {}  # by folder
_active: list["ImportScope | None"] = [None]  # a stack, since a user's code may call fblsec
_version_of_scopes: list[object] = [None]


def scope_of(folder: str) -> "ImportScope":
    """Return the scope of a folder.

    Each command starts with new scopes. Outside a command, they are renewed whenever one of the
    user's modules has been edited, imported or reloaded.
    """
    with IMPORT_LOCK, _activating(None):
        pins = current_pins()
        version = pins.command if pins else _versions_of_imported_modules()
        was_edited = not pins and any(scope.was_edited() for scope in _scopes.values())
        if was_edited or version != _version_of_scopes[0]:
            _scopes.clear()
            _version_of_scopes[0] = version
        if folder not in _scopes:
            _scopes[folder] = ImportScope(folder)
        return _scopes[folder]


def import_folder(spec: ModuleSpec | None) -> str | None:
    """Return the folder that holds a user's top-level module or package. None if it is not one."""
    location = user_location(spec)
    if location is None:
        return None
    return os.path.dirname(location.removesuffix(f"{os.sep}__init__.py"))


def _versions_of_imported_modules() -> dict[str, object]:
    """Return the version of each of the user's modules that the process has imported itself."""
    return {name: module_version(module) for name, module in imported_user_modules().items()}


@contextmanager
def _activating(scope: "ImportScope | None") -> Iterator[None]:
    """Make this scope the only active one during the `with` block. None deactivates all."""
    previous = _active[-1]
    _switch(previous, scope)
    _active.append(scope)
    try:
        yield
    finally:
        _active.pop()
        _switch(scope, previous)


def _switch(old: "ImportScope | None", new: "ImportScope | None") -> None:
    """Take one scope's modules out of the process, and put those of another in."""
    if old is new:
        return
    if old:
        old.uninstall()
    if new:
        new.install()


class ImportScope:
    """The modules that the user's code in one folder has imported, and the import hook for them.

    A name means the installed module if there is one, or else the module in this folder, or else
    what Python finds. A module that the process or another scope has already imported is shared, if
    it is the same file and is up to date.

    Attributes:
        folder: the folder's absolute path.
    """

    def __init__(self, folder: str) -> None:
        importlib.invalidate_caches()
        self.folder = folder
        self._modules: dict[str, ModuleType] = {}
        self._files: dict[str, ModuleType] = {}  # the modules of `import_file`, by path
        self._versions: dict[ModuleType, object] = {}
        # The entries that this scope adds at the start and at the end of `sys.path`.
        self._path_before: list[str] = []
        self._path_after = [folder]
        # What the process has while the scope is not active.
        self._outer_path = sys.path
        self._outer_modules: dict[str, ModuleType] = {}
        # The names in `sys.modules` that belong to this scope while it is active.
        self._names = self._unusable_imported_names()

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let the imports inside the `with` block use this scope."""
        with IMPORT_LOCK, _activating(self):
            yield

    def import_file(self, path: str) -> ModuleType:
        """Execute a `.py` file as a module, once. The scope must be active."""
        if path not in self._files:
            name = f"fblsec_user_{len(self._files)}_{Path(path).stem}"
            loader = _PinnedLoader(name, path)
            spec = importlib.util.spec_from_file_location(name, path, loader=loader)
            assert spec is not None
            module = importlib.util.module_from_spec(spec)
            self._names.add(name)
            sys.modules[name] = module
            loader.exec_module(module)
            self._files[path] = module
        return self._files[path]

    def is_callers_module(self, name: str) -> bool:
        """Return whether the scope uses the module of this name that the process itself has."""
        return name in sys.modules and name.partition(".")[0] not in self._names

    def was_edited(self) -> bool:
        """Return whether the file of one of the scope's modules has changed since its import."""
        return any(module_version(module) != old for module, old in self._versions.items())

    def install(self) -> None:
        """Put the scope's modules, folders and import hook into the process."""
        self._outer_modules = _take_out_modules(self._names)
        sys.modules.update(self._modules)
        # These two lists are replaced and not changed, as another thread may be importing.
        self._outer_path = sys.path
        sys.path = [*self._path_before, *sys.path, *self._path_after]
        position = sys.meta_path.index(PathFinder)
        sys.meta_path = [*sys.meta_path[:position], self, *sys.meta_path[position:]]

    def uninstall(self) -> None:
        """Undo `install`, and keep the modules and folders that the user's code has added."""
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
        self._keep_added_folders()
        sys.path = self._outer_path
        self._modules = _take_out_modules(self._names)
        sys.modules.update(self._outer_modules)
        for module in self._modules.values():
            if type(module) is ModuleType and module not in self._versions:
                self._versions[module] = module_version(module)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Find one of the user's modules. Python calls this for each import in the active scope.

        Return None for any other module, which Python then imports as usual.
        """
        package = name.rpartition(".")[0]
        if package and package not in self._names:
            return None
        spec = PathFinder.find_spec(name, path) if package else self._find_top_level(name)
        if spec is None:
            return None
        is_namespace_in_package = bool(package) and spec.origin is None
        if not user_location(spec) and not is_namespace_in_package:
            return None
        self._names.add(name)
        if spec.submodule_search_locations is not None:  # or they would follow `sys.path`
            spec.submodule_search_locations = list(spec.submodule_search_locations)
        shared = None if target else self._module_of_another_scope(spec)
        if shared:
            return ModuleSpec(name, _SharingLoader(shared))
        if spec.origin:
            spec.loader = _PinnedLoader(name, spec.origin)
        return spec

    def _find_top_level(self, name: str) -> ModuleSpec | None:
        """Find a top-level module. The scope's own folders come before the user's other folders."""
        usual = PathFinder.find_spec(name)
        if usual and not user_location(usual):
            return usual
        own_folders = [
            entry for entry in sys.path if entry == self.folder or entry not in self._outer_path
        ]
        own = PathFinder.find_spec(name, own_folders or [self.folder])
        # As in Python, a plain folder counts as a package only if no real module has its name.
        if own is None or (own.origin is None and usual and usual.origin):
            return usual
        return own

    def _means_another_file(self, name: str, module: ModuleType) -> bool:
        """Return whether a top-level name means another file in this scope than this module's."""
        location = user_location(self._find_top_level(name))
        return location not in (None, user_location(getattr(module, "__spec__", None)))

    def _module_of_another_scope(self, spec: ModuleSpec) -> ModuleType | None:
        """Return another scope's module of this file, if all its names mean the same in this one.

        A precoder and a metric in different folders can then share the variables of a module.
        """
        for scope in _scopes.values():
            module = scope._modules.get(spec.name)
            if scope is self or not spec.origin or getattr(module, "__file__", "") != spec.origin:
                continue
            top_level = {name: other for name, other in scope._modules.items() if "." not in name}
            if not any(self._means_another_file(*item) for item in top_level.items()):
                return module
        return None

    def _unusable_imported_names(self) -> set[str]:
        """Return the names of the modules that the process has, but this scope must import anew.

        These are a module whose name means another file here, and a module that has been edited.
        The modules next to them count too, since they may hold parts of them.
        """
        imported = imported_user_modules()
        folders = {
            name: import_folder(module.__spec__)
            for name, module in imported.items()
            if "." not in name
        }
        shadowed = {name for name in folders if self._is_shadowed(imported[name])}
        stale_folders: set[str | None] = {self.folder} if shadowed else set()
        for name, module in imported.items():
            if is_outdated(module):
                stale_folders.add(folders.get(name.partition(".")[0]))
        packages = shadowed | {name for name in folders if folders[name] in stale_folders}
        return {name for name in list(sys.modules) if name.partition(".")[0] in packages}

    def _is_shadowed(self, module: ModuleType) -> bool:
        """Return whether this folder has another module with the name of an imported one."""
        own = PathFinder.find_spec(module.__name__, [self.folder])
        if own is None or (own.origin is None and getattr(module, "__file__", None)):
            return False
        return user_location(own) != user_location(module.__spec__)

    def _keep_added_folders(self) -> None:
        """Record the entries that the running code has added to `sys.path`, at either end."""
        self._path_before = []
        self._path_after = []
        kept = self._path_before
        for entry in sys.path:
            if entry in self._outer_path:
                kept = self._path_after
            elif is_installed(str(entry)):  # a library added it, and stays imported
                self._outer_path.append(entry)
            else:
                kept.append(entry)
        if self.folder not in (*self._path_before, *self._path_after):
            self._path_after.append(self.folder)


def _take_out_modules(names: set[str]) -> dict[str, ModuleType]:
    """Remove these names from `sys.modules`, and return the modules that they had."""
    return {name: sys.modules.pop(name) for name in names if name in sys.modules}


class _PinnedLoader(SourceFileLoader):
    """A module loader that compiles the pinned source."""

    def get_code(self, fullname: str) -> CodeType:
        """Compile the module. Cached bytecode is ignored, as it misses edits within one second."""
        return self.source_to_code(pinned_source(self.path), self.path)


class _SharingLoader(Loader):
    """A module loader that gives a module which already exists."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def exec_module(self, module: ModuleType) -> None:
        """Put the existing module in place of the new, empty one."""
        sys.modules[module.__name__] = self._module
