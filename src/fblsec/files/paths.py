"""Expanding a path, folder or pattern into a list of data files."""

import glob
import os
import re
from collections.abc import Sequence
from typing import Any

from fblsec.files.formats.detection import SUFFIXES
from fblsec.support.errors import InputError


def natural(name: str) -> list[Any]:
    """The key that sorts `draw2` before `draw10`."""
    parts = re.split(r"(\d+)", name)
    return [[int(part) if at % 2 else part for at, part in enumerate(parts)], name]


def numbers_as_stars(name: str) -> str:
    """The pattern for names that differ from this one only in their numbers."""
    stem, suffix = os.path.splitext(name) if name.lower().endswith(SUFFIXES) else (name, "")
    return re.sub(r"\d+", "*", glob.escape(stem)) + suffix


def series_in(folder: str) -> dict[str, list[str]]:
    """The folder's data files in natural order, under the pattern of each series of them."""
    series: dict[str, list[str]] = {}
    for name in sorted(os.listdir(folder or "."), key=natural):
        if name.lower().endswith(SUFFIXES) and not name.startswith("."):
            series.setdefault(numbers_as_stars(name), []).append(os.path.join(folder, name))
    return {
        os.path.join(glob.escape(folder), pattern) if len(files) > 1 else files[0]: files
        for pattern, files in series.items()
    }


def files_at(path: str) -> list[str]:
    """The file, or those of a folder or a pattern in natural order."""
    if os.path.isdir(path):
        series = series_in(path)
        if not series:
            raise InputError(f"{path} is a folder with no file of {', '.join(SUFFIXES)}")
        if len(series) > 1:
            raise InputError(
                f"{path} is a folder whose files are not one numbered series: "
                f"{', '.join(list(series)[:6])}; give a file or a pattern, or see fblsec inspect"
            )
        return series.popitem()[1]
    files = [path] if os.path.isfile(path) else list(filter(os.path.isfile, glob.glob(path)))
    if not files:
        raise InputError(f"no file matches {path}" if "*" in path else f"{path} does not exist")
    return sorted(files, key=natural)


def state_of(files: Sequence[str]) -> tuple[object, ...]:
    """What tells one state of the files from another, for caches."""
    states = zip(files, map(os.stat, files), strict=True)
    return os.getcwd(), *((f, s.st_ino, s.st_size, s.st_mtime_ns) for f, s in states)
