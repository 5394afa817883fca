"""Finding the arrays that a path and a name in the config refer to.

A name can be an array's own name, `FILE:NAME` for an array in another file, `REAL+1j*IMAG` for
two arrays of parts, a glob pattern, or a list of names. The path can stand for several files.
"""

import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from fblsec.channels.files.formats.detection import open_arrays
from fblsec.channels.files.formats.nested_arrays import FileArrays
from fblsec.channels.files.lazy_array import Index, StoredArray, describe_arrays
from fblsec.channels.files.paths import expand_path, has_data_suffix, natural_sort_key
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.progress_hook import with_progress

Name = str | tuple[str, ...]
NameSetting = Annotated[  # the type of a config key that names arrays
    str | Annotated[tuple[str, ...], Field(min_length=1)] | None,
    Field(description="an array's name, FILE:NAME, REAL+1j*IMAG, a pattern, or a list of them"),
]
PLUS_J = "+1j*"  # between the names of a real part and an imaginary part
_PLUS_J_SPELLINGS = re.compile(r"\+1?[ij]\*")


@dataclass(frozen=True)
class NamedArray:
    """One array, with the file and the name under which it was found.

    Attributes:
        source_names: the names of the stored arrays that it is made of. There are two if its real
            and imaginary parts are stored separately.
    """

    path: Path
    name: str
    array: StoredArray
    source_names: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.array.shape

    @property
    def first(self) -> "NamedArray":
        """This array itself, so that it can be used in place of an `ArrayList`."""
        return self

    def __iter__(self) -> Iterator["NamedArray"]:
        """Yield this array itself, so that it can be used in place of an `ArrayList`."""
        yield self

    def describe(self) -> str:
        """Return its name, shape and file for a message, such as "H (8, 4) in sim.mat"."""
        return f"{self.name} {self.shape} in {self.path}"


@dataclass(frozen=True)
class ArrayList:
    """Several arrays that are treated as one array with an added last axis.

    Attributes:
        members: the arrays, or further lists.
        role: the meaning of the added axis, unless the setting `axes` gives it another. Files are
            draws, and the arrays of a list or pattern are links.
    """

    members: Sequence["NamedArray | ArrayList"]
    role: Literal["draw", "link"]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the member with the most axes, followed by the number of members."""
        member_shape = max((member.shape for member in self.members), key=len)
        return (*member_shape, len(self.members))

    @property
    def first(self) -> NamedArray:
        """The first single array."""
        return self.members[0].first

    def __iter__(self) -> Iterator[NamedArray]:
        """Yield all single arrays, including those in nested lists."""
        for member in self.members:
            yield from member


Selection = NamedArray | ArrayList


def referenced_files(path: str, *names: Name | None) -> tuple[str, ...]:
    """Return the files at `path` and all other files that the names refer to, each once."""
    paths = [path]
    for name in filter(None, names):
        paths += _other_paths(name)
    files = [file for location in paths for file in expand_path(location)]
    return tuple(dict.fromkeys(files))


def _other_paths(name: Name) -> list[str]:
    """Return the paths of other files that occur in a name, or in a list of names."""
    entries = [name] if isinstance(name, str) else name
    paths = []
    for entry in entries:
        for term in _PLUS_J_SPELLINGS.split(entry):
            if reference := _parse_file_reference(term):
                paths.append(reference[0])
    return paths


def _parse_file_reference(term: str) -> tuple[str, str] | None:
    """Return the path and the array's name if `term` refers to an existing file, or else None.

    The term can be `FILE:NAME`, or only the path of a file that holds one array. In the second
    case the array's name is empty.
    """
    term = os.path.expanduser(term)
    path, colon, name = term.rpartition(":")
    if colon and _exists(path):
        return path, name
    if (has_data_suffix(term) or term.endswith("/")) and _exists(term):
        return term, ""
    return None


def _exists(path: str) -> bool:
    """Return whether the path exists, or is a glob pattern that has a match."""
    return os.path.exists(path) or bool(glob.glob(path))


class FileSet:
    """The files at a path, and any other files that names refer to. Each is opened only once.

    Attributes:
        path: the file, folder or glob pattern, as the user gave it.
        files: the files at that path, in natural order.
        arrays: the arrays of the first file.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self.files = [Path(file) for file in expand_path(path)]
        self._opened: dict[Path, FileArrays] = {}
        self._selected: dict[Name, Selection] = {}
        self.arrays = self.open(self.files[0])

    def open(self, path: Path) -> FileArrays:
        """Return the arrays of one file."""
        if path not in self._opened:
            self._opened[path] = open_arrays(path)
        return self._opened[path]

    def select(self, name: Name, key: str = "") -> Selection:
        """Return the array or arrays that the name refers to.

        Raises:
            InputError: under the config key `key`, if an array is missing or is not numeric.
        """
        if name not in self._selected:
            try:
                self._selected[name] = self._select(name)
            except InputError as error:
                raise InputError(error.problem, key) from None
        return self._selected[name]

    def _select(self, name: Name) -> Selection:
        """Look a name up in this set's own files, or in the other files that it refers to."""
        if name in self.arrays or not _other_paths(name):
            return self._select_in_files(self.files, name)
        if not isinstance(name, str):
            return ArrayList([self._select(entry) for entry in name], "link")
        parts = _PLUS_J_SPELLINGS.split(name, maxsplit=1)
        if len(parts) == 2:
            return _combine_parts(self._select(parts[0]), self._select(parts[1]))
        path, array_name = _parse_file_reference(name) or (self.path, name)
        return self._select_in_files([Path(file) for file in expand_path(path)], array_name)

    def _select_in_files(self, files: list[Path], name: Name) -> Selection:
        """Look a name up in each file. Several files become a list of draws."""
        if len(files) == 1:
            return self._select_in_file(files[0], name)
        if name == files[0].stem and len(self.open(files[0])) == 1:
            name = ""  # the array is named after its file, so its name differs in each file
        tracked_files = with_progress(files, "opening", len(files), "files")
        return ArrayList([self._select_in_file(file, name) for file in tracked_files], "draw")

    def _select_in_file(self, path: Path, name: Name) -> Selection:
        """Look a name up in one file. The empty name stands for the file's only array."""
        if not isinstance(name, str):
            return ArrayList([self._select_in_file(path, entry) for entry in name], "link")
        arrays = self.open(path)
        if not name:
            if len(arrays) != 1:
                raise InputError(f"name an array, as in {path}:NAME; {describe_arrays(arrays)}")
            (name,) = arrays

        with explain_read_errors(path):
            array = arrays.find(name)
        if array:
            if array.unusable:
                raise InputError(f"{name} in {path} cannot be used {array.unusable}")
            return NamedArray(path, name, array, source_names=(name.lstrip("/"),))

        parts = _PLUS_J_SPELLINGS.split(name, maxsplit=1)
        if len(parts) == 2:
            real, imag = (self._select_in_file(path, part) for part in parts)
            return _combine_parts(real, imag)

        pattern = name.lstrip("/")
        matches = [stored for stored in arrays if fnmatch.fnmatchcase(stored, pattern)]
        if matches:
            return self._select_in_file(path, tuple(sorted(matches, key=natural_sort_key)))

        problem = f"{path} has no array {name!r}"
        if "." in name:
            problem += ", and there is no file of that name"
        raise InputError(f"{problem}; {describe_arrays(arrays)}")


def _combine_parts(real: Selection, imag: Selection) -> Selection:
    """Return the selection `real + 1j * imag`. Both parts must be real and have the same shape."""
    first_real, first_imag = real.first, imag.first
    if type(real) is not type(imag) or real.shape != imag.shape:
        raise InputError(
            f"{first_real.name} {real.shape} and {first_imag.name} {imag.shape} differ in shape"
        )
    if isinstance(real, ArrayList) and isinstance(imag, ArrayList):
        return replace(real, members=list(map(_combine_parts, real.members, imag.members)))
    if not (first_real.array.real and first_imag.array.real):
        raise InputError(
            f"{first_real.name} and {first_imag.name} must both be real to be used as the real "
            "and imaginary parts"
        )

    def take(index: Index) -> Any:
        """Return the complex values at the index."""
        return first_real.array.take(index) + 1j * first_imag.array.take(index)

    return NamedArray(
        path=first_real.path,
        name=f"{first_real.name}{PLUS_J}{first_imag.name}",
        array=replace(first_real.array, take=take, real=False),
        source_names=first_real.source_names + first_imag.source_names,
    )
