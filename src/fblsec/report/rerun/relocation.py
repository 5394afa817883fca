"""Give the user's files relative paths, and change the texts that name them in the same way."""

import ntpath
import os
import posixpath
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from types import ModuleType

OUTSIDE = "outside"  # the folder for files that were not below the launch folder
_PATH_WITH_BACKSLASH = re.compile(r"""[^=,'"\[\]{}]*\\[^=,'"\[\]{}]*""")


def path_functions(launch_folder: str) -> ModuleType:
    """Return `os.path` of the system on which a command ran, which may not be this one."""
    return posixpath if launch_folder.startswith("/") else ntpath


class Relocation:
    """Maps the launch folder to the top of a new folder, and any other folder to one in it.

    Args:
        launch_folder: the absolute path of the folder in which the command was started.
        folders: the absolute paths of the folders that hold the user's files.
    """

    def __init__(self, launch_folder: str, folders: Iterable[str]) -> None:
        self._paths = path_functions(launch_folder)
        self._path_type = PureWindowsPath if self._paths is ntpath else PurePosixPath
        self._launch_folder = self._path_type(launch_folder)
        self._folders = {self._path_type(folder) for folder in folders}
        self._new_folders = {self._launch_folder: Path()}
        for folder in sorted(self._folders, key=lambda path: (len(path.parts), path)):
            if not any(folder.is_relative_to(known) for known in self._new_folders):
                self._new_folders[folder] = Path(OUTSIDE, str(len(self._new_folders)))

    @property
    def outside_folders(self) -> list[str]:
        """The new places of the folders that were not below the launch folder."""
        return [folder.as_posix() for folder in self._new_folders.values() if folder.parts]

    def new_path(self, path: str) -> str:
        """Return the relative path of a file that is in one of the folders."""
        for old, new in self._new_folders.items():
            if self._path_type(path).is_relative_to(old):
                return Path(new, *self._path_type(path).relative_to(old).parts).as_posix()
        raise ValueError(f"{path} is in none of the folders")

    def rewrite(self, text: str) -> str:
        """Return a text with each spelling of the folders replaced by the relative path."""
        if self._paths is ntpath:
            text = _PATH_WITH_BACKSLASH.sub(self._with_slashes, text)
        new_by_spelling: dict[str, str] = {}
        for old, new in self._new_folders.items():
            for spelling in self._spellings(old):
                new_by_spelling.setdefault(spelling, new.as_posix())
        longest_first = sorted(new_by_spelling, key=len, reverse=True)
        if not longest_first:
            return text
        spellings = "|".join(map(re.escape, longest_first))
        pattern = rf"(?<![\w./~-])({spellings})(/|(?![\w.-]))"

        def replacement(match: re.Match[str]) -> str:
            """Return the new folder, and nothing in place of the launch folder and its slash."""
            new = new_by_spelling[match[1]]
            if match[1] == os.pardir and not match[2]:  # two dots alone are rarely a path
                return match[0]
            return "" if new == "." and match[2] else new + match[2]

        return re.sub(pattern, replacement, text)

    def _with_slashes(self, match: re.Match[str]) -> str:
        """Write a Windows path with slashes, which every system reads. Any other text stays."""
        written = ntpath.join(self._launch_folder, ntpath.expanduser(match[0]))
        path = PureWindowsPath(ntpath.normpath(written))
        if self._folders.isdisjoint([path, path.parent]):
            return match[0]
        return PureWindowsPath(match[0]).as_posix()

    def _spellings(self, folder: PurePath) -> list[str]:
        """Return the ways in which a user may have written a folder, with slashes."""
        spellings = [folder] if folder.parent != folder else []
        if folder != self._launch_folder:
            with suppress(ValueError):  # it is on another drive
                spellings.append(self._path_type(self._paths.relpath(folder, self._launch_folder)))
        home = self._path_type(Path.home())
        if folder.is_relative_to(home) and folder != home:
            spellings.append("~" / folder.relative_to(home))
        return [spelling.as_posix() for spelling in spellings]
