"""Expanding a path, a folder or a glob pattern into a list of data files."""

import glob
import os
import re
from collections.abc import Sequence
from typing import Any

from fblsec.channels.files.formats.detection import SUFFIXES
from fblsec.support.errors import InputError

_MAX_SERIES_IN_MESSAGE = 6


def natural_sort_key(name: str) -> list[Any]:
    """Return a key that compares the numbers in names by value, so `draw2` precedes `draw10`."""
    parts: list[Any] = re.split(r"(\d+)", name)
    parts[1::2] = map(int, parts[1::2])
    return [parts, name]


def has_data_suffix(name: str) -> bool:
    """Return whether the name ends in the suffix of a supported file format."""
    return name.lower().endswith(SUFFIXES)


def _series_pattern(name: str) -> str:
    """Return the glob pattern for all names that differ from this one only in their numbers.

    Examples:
        >>> _series_pattern("run12.h5")
        'run*.h5'
    """
    stem, suffix = os.path.splitext(name)
    return re.sub(r"\d+", "*", glob.escape(stem)) + suffix


def find_file_series(folder: str) -> dict[str, list[str]]:
    """Group a folder's data files into series whose names differ only in their numbers.

    Returns:
        The paths of each series in natural order. The key is the series' glob pattern, or the
        file's path if the series has only one file.
    """
    by_pattern: dict[str, list[str]] = {}
    for name in sorted(os.listdir(folder or "."), key=natural_sort_key):
        if has_data_suffix(name) and not name.startswith("."):
            by_pattern.setdefault(_series_pattern(name), []).append(os.path.join(folder, name))
    series = {}
    for pattern, files in by_pattern.items():
        key = os.path.join(glob.escape(folder), pattern) if len(files) > 1 else files[0]
        series[key] = files
    return series


def expand_path(path: str) -> list[str]:
    """Return the files that a file name, a folder or a glob pattern refers to, in natural order.

    Raises:
        InputError: if there is no such file, or if a folder holds more than one series of files.
    """
    if os.path.isdir(path):
        return _files_in_folder(path)
    if os.path.isfile(path):
        return [path]
    files = [match for match in glob.glob(path) if os.path.isfile(match)]
    if not files:
        raise InputError(f"no file matches {path}" if "*" in path else f"{path} does not exist")
    return sorted(files, key=natural_sort_key)


def _files_in_folder(folder: str) -> list[str]:
    """Return the folder's data files, which must form one numbered series."""
    series = find_file_series(folder)
    if not series:
        raise InputError(f"{folder} is a folder with no file that ends in {', '.join(SUFFIXES)}")
    if len(series) > 1:
        patterns = ", ".join(list(series)[:_MAX_SERIES_IN_MESSAGE])
        raise InputError(
            f"{folder} is a folder whose files are not one numbered series: {patterns}; "
            "give a file or a pattern, or run fblsec inspect on the folder"
        )
    (files,) = series.values()
    return files


def cache_key_of_files(files: Sequence[str]) -> tuple[object, ...]:
    """Return a value that changes when one of the files or the working folder changes."""
    key: list[object] = [os.getcwd()]
    for file in files:
        status = os.stat(file)
        key.append((file, status.st_ino, status.st_size, status.st_mtime_ns))
    return tuple(key)
