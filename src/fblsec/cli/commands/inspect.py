"""`fblsec inspect`, which lists a file's arrays and the ways to read them as channels."""

import itertools
import os
from collections.abc import Sequence

from fblsec.channels.files.array_selection import FileSet
from fblsec.channels.files.descriptions import describe_sizes, shell_overrides
from fblsec.channels.files.known_sizes import KnownSizes
from fblsec.channels.files.lazy_array import describe_arrays, names_by_relevance
from fblsec.channels.files.paths import find_file_series
from fblsec.channels.files.suggested_readings import (
    ReadingFinder,
    Suggestion,
    numeric_arrays,
    standard_reading,
)
from fblsec.support.errors import InputError
from fblsec.support.shell import shell_line

# Without --all, a longer list is cut to the first readings of each of the first arrays.
_MAX_READINGS = 30
_MAX_ARRAYS = 40
_MIN_READINGS_OF_AN_ARRAY = 2


def inspect(paths: Sequence[str], everything: bool = False, known: KnownSizes | None = None) -> int:
    """Print the arrays of the files and the readings that fit them, and return the exit code.

    Args:
        paths: files, folders or glob patterns, which together are one data set. So are the files
            of a single folder.
        everything: whether to show all readings, however many there are.
        known: sizes that the readings must have.
    """
    known = known or KnownSizes()
    _require_valid_sizes(known)
    files, *other_files = map(FileSet, _expand_arguments(paths))
    for file_set in (files, *other_files):
        _print_arrays(file_set)

    if "precoders" in files.arrays:
        override = shell_overrides("algorithm", {"path": files.path})
        print(f"To score its precoders: algorithm=file {override}")
        if "users" not in files.arrays:
            return 0

    standard = standard_reading(files, known)
    if standard and not everything:
        print("The arrays have fblsec's standard names, which imply the order of their axes.")
        _print_readings([standard])
        return 0

    by_array = _find_readings(files, other_files, known, everything)
    shown = list(itertools.chain(*by_array)) if everything else _shorten(by_array)
    print("These readings fit the shapes. Their order says nothing about which is right.")
    _print_readings(shown)
    if len(shown) < sum(map(len, by_array)):
        print("More readings fit; --all shows them.")
    unknown = [name for name in KnownSizes._fields if name not in known.given]
    if len(shown) > 1 and unknown:
        command = f"{shell_line(['fblsec', 'inspect', *paths])} {known.as_flags()}".rstrip()
        print(f"Which sizes are yours? Give them as in: {command} --{unknown[0]} NUMBER")
    return 0


def _require_valid_sizes(known: KnownSizes) -> None:
    for name, value in known.given.items():
        lowest = 0 if name == "eavesdroppers" else 1
        if value < lowest:
            raise InputError(f"got {value}; allowed: {lowest} or more", f"--{name}")


def _expand_arguments(arguments: Sequence[str]) -> list[str]:
    """Expand `~`, and replace a single folder with several series of files by those series."""
    paths = [os.path.expanduser(argument) for argument in arguments]
    if len(paths) == 1 and os.path.isdir(paths[0]):
        series = find_file_series(paths[0])
        if len(series) > 1:
            return list(series)
    return paths


def _print_arrays(files: FileSet) -> None:
    """Print the path, and the name, shape and type of each array in its first file."""
    if len(files.files) > 1:
        first, last = files.files[0].name, files.files[-1].name
        print(f"{files.path}: {len(files.files):,} files, {first} to {last}; the first holds")
    else:
        print(files.path)
    name_width = max(map(len, files.arrays), default=0)
    for name in names_by_relevance(files.arrays):
        array = files.arrays[name]
        number_type = "real" if array.real else "complex"
        description = array.unusable or f"{array.shape}  {number_type}"
        print(f"  {name:{name_width}}  {description}")
    print()


def _find_readings(
    files: FileSet, other_files: Sequence[FileSet], known: KnownSizes, everything: bool
) -> list[list[Suggestion]]:
    """Return the readings of each array that has any. Raise an error if none has.

    Unless `everything` is set, the search stops as soon as it has more than can be shown.
    """
    arrays = numeric_arrays(files, other_files)
    most_readings = None if everything else _MAX_READINGS + 1
    most_arrays = None if everything else _MAX_ARRAYS + 1
    for pools in (False, True):
        finder = ReadingFinder(files, arrays, known, pools)
        found = (list(itertools.islice(finder.readings_of(name), most_readings)) for name in arrays)
        if by_array := list(itertools.islice(filter(None, found), most_arrays)):
            return by_array
    problem = f"fits {known.as_flags()}" if known.given else "can be read as channels"
    raise InputError(f"no array of {files.path} {problem}; {describe_arrays(files.arrays)}")


def _shorten(by_array: list[list[Suggestion]]) -> list[Suggestion]:
    """Take one more reading of each array for as long as the list stays short."""
    count = _MAX_READINGS
    while count > _MIN_READINGS_OF_AN_ARRAY:
        if sum(len(readings[:count]) for readings in by_array) <= _MAX_READINGS:
            break
        count -= 1
    return [reading for readings in by_array[:_MAX_ARRAYS] for reading in readings[:count]]


def _print_readings(suggestions: list[Suggestion]) -> None:
    """Print the sizes and overrides of each reading, and what the user may have to change."""
    for number, suggestion in enumerate(suggestions, 1):
        users = suggestion.layout.users.first
        has_real_gains = users.named.array.real and "part" not in users.axes
        remark = "; real gains" if has_real_gains else ""
        overrides = shell_overrides(
            "channel", {"path": suggestion.layout.path} | suggestion.changes
        )
        print(f"\n{number}. {describe_sizes(suggestion.sizes)}{remark}")
        print(f"   channel=file {overrides}")
    print()
    if any("variable" in suggestion.changes for suggestion in suggestions):
        print("With channel.variable, the choice of users and eavesdroppers is only an example.")
    if any({0, "sum"} & set(suggestion.changes.get("axes", ())) for suggestion in suggestions):
        print("In channel.axes, sum is for paths or taps, and 0 takes only an axis's first entry.")
    print("Link j receives h_j^H x. For gains saved as in y = H x, add channel.conjugate=true.")
