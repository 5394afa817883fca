"""Give the user's files relative paths, and change the texts that name them in the same way."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

OUTSIDE = "outside"  # the folder for files that were not below the launch folder


class Relocation:
    """Maps the launch folder to the top of a new folder, and any other folder to one in it.

    Args:
        launch_folder: the absolute path of the folder in which the command was started.
        folders: the absolute paths of the folders that hold the user's files.
    """

    def __init__(self, launch_folder: str, folders: Iterable[str]) -> None:
        self._launch_folder = Path(launch_folder)
        self._new_folders = {self._launch_folder: Path()}
        for folder in sorted(set(map(Path, folders)), key=lambda path: (len(path.parts), path)):
            if not any(folder.is_relative_to(known) for known in self._new_folders):
                self._new_folders[folder] = Path(OUTSIDE, str(len(self._new_folders)))

    @property
    def outside_folders(self) -> list[str]:
        """The new places of the folders that were not below the launch folder."""
        return [folder.as_posix() for folder in self._new_folders.values() if folder.parts]

    def new_path(self, path: str) -> str:
        """Return the relative path of a file that is in one of the folders."""
        for old, new in self._new_folders.items():
            if Path(path).is_relative_to(old):
                return (new / Path(path).relative_to(old)).as_posix()
        raise ValueError(f"{path} is in none of the folders")

    def rewrite(self, text: str) -> str:
        """Return a text with each spelling of the folders replaced by the relative path."""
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

    def _spellings(self, folder: Path) -> list[str]:
        """Return the ways in which a user may have written a folder."""
        spellings = [str(folder)] if folder.parent != folder else []
        if folder != self._launch_folder:
            spellings.append(os.path.relpath(folder, self._launch_folder))
        if folder.is_relative_to(Path.home()) and folder != Path.home():
            spellings.append(str(Path("~", folder.relative_to(Path.home()))))
        return spellings
