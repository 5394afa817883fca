"""What a path and a name in the config stand for: one array, or several from several files."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from fblsec.files.formats.detection import SUFFIXES, open_arrays
from fblsec.files.formats.nested_arrays import Arrays
from fblsec.files.lazy_array import StoredArray, listing
from fblsec.files.paths import files_at, natural
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.progress_hook import with_progress

Name = str | tuple[str, ...]
Names = Annotated[
    str | Annotated[tuple[str, ...], Field(min_length=1)] | None,
    Field(description="an array's name, FILE:NAME, REAL+1j*IMAG, a pattern, or a list of them"),
]
PLUS_J = "+1j*"
_PLUS_J = re.compile(r"\+1?[ij]\*")


@dataclass(frozen=True)
class Found:
    """One array, and where it is. `sources` are the stored arrays that it is made of."""

    path: Path
    name: str
    array: StoredArray
    sources: tuple[tuple[Path, str], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def __iter__(self) -> Iterator["Found"]:
        yield self


@dataclass(frozen=True)
class Several:
    """Arrays that add a last axis, which has the `role` unless `axes` gives it another."""

    members: Sequence["Found | Several"]
    role: Literal["draw", "link"]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return (*max((each.shape for each in self.members), key=len), len(self.members))

    def __iter__(self) -> Iterator[Found]:
        return (found for member in self.members for found in member)


Selection = Found | Several


def first_of(selection: Selection) -> Found:
    return next(iter(selection))


def files_named(path: str, *names: Name | None) -> tuple[str, ...]:
    """Every file that a path and names refer to."""
    places = [found[0] for term in _terms(names) if (found := _elsewhere(term))]
    return tuple(dict.fromkeys(file for place in (path, *places) for file in files_at(place)))


def _terms(names: Sequence[Name | None]) -> list[str]:
    listed = [
        each for name in names if name for each in ([name] if isinstance(name, str) else name)
    ]
    return [term for name in listed for term in _PLUS_J.split(name)]


def _elsewhere(term: str) -> tuple[str, str] | None:
    """The path and the array's name, if the term is `FILE:NAME` or a file of one array."""
    place, colon, name = os.path.expanduser(term).rpartition(":")
    if colon and (os.path.exists(place) or glob.glob(place)):
        return place, name
    term = os.path.expanduser(term)
    is_path = term.lower().endswith((*SUFFIXES, "/"))
    return (term, "") if is_path and (os.path.exists(term) or glob.glob(term)) else None


class FileSet:
    """The files at a path, and any others that names lead to, each opened once."""

    def __init__(self, path: str) -> None:
        self.path, self.files = path, [Path(file) for file in files_at(path)]
        self._opened: dict[Path, Arrays] = {}
        self._selected: dict[Name, Selection] = {}
        self.arrays = self.open(self.files[0])

    def open(self, path: Path) -> Arrays:
        if path not in self._opened:
            self._opened[path] = open_arrays(path)
        return self._opened[path]

    def select(self, name: Name, key: str) -> Selection:
        """The arrays of that name, which must hold numbers. `key` is for messages."""
        if name not in self._selected:
            try:
                self._selected[name] = self._select(name)
            except InputError as error:
                raise InputError(error.problem, key) from None
        return self._selected[name]

    def _select(self, name: Name) -> Selection:
        if name in self.arrays or not any(map(_elsewhere, _terms([name]))):
            return self._across(self.files, name)
        if not isinstance(name, str):
            return Several([self._select(each) for each in name], "link")
        if len(parts := _PLUS_J.split(name, 1)) == 2:
            return _complex(*map(self._select, parts))
        place, inner = _elsewhere(name) or (self.path, name)
        return self._across([Path(file) for file in files_at(place)], inner)

    def _across(self, files: list[Path], name: Name) -> Selection:
        if len(files) == 1:
            return self._within(files[0], name)
        if name == files[0].stem and len(self.open(files[0])) == 1:  # named after its file
            name = ""
        each = with_progress(files, "opening", len(files), "files")
        return Several([self._within(file, name) for file in each], "draw")

    def _within(self, path: Path, name: Name) -> Selection:
        if not isinstance(name, str):
            return Several([self._within(path, each) for each in name], "link")
        arrays = self.open(path)
        if not name and len(arrays) != 1:
            raise InputError(f"name an array, as in {path}:NAME; {listing(arrays)}")
        name = name or next(iter(arrays))
        with explain_read_errors(path):
            array = arrays.find(name)
        if array and array.unusable:
            raise InputError(f"{name} in {path} cannot be used {array.unusable}")
        if array:
            return Found(path, name, array, ((path, name.lstrip("/")),))
        if len(parts := _PLUS_J.split(name, 1)) == 2:
            return _complex(*(self._within(path, part) for part in parts))
        if matches := [each for each in arrays if fnmatch.fnmatchcase(each, name.lstrip("/"))]:
            return self._within(path, tuple(sorted(matches, key=natural)))
        nor = ", nor is there such a file" if "." in name else ""
        raise InputError(f"{path} has no array {name!r}{nor}; {listing(arrays)}")


def _complex(real: Selection, imag: Selection) -> Selection:
    one, other = first_of(real), first_of(imag)
    if type(real) is not type(imag) or real.shape != imag.shape:
        raise InputError(f"{one.name} {real.shape} and {other.name} {imag.shape} differ in shape")
    if isinstance(real, Several) and isinstance(imag, Several):
        return replace(real, members=list(map(_complex, real.members, imag.members)))
    if not (one.array.real and other.array.real):
        raise InputError(f"{one.name} and {other.name} are not both real, as parts must be")
    array = replace(one.array, take=lambda at: one.array.take(at) + 1j * other.array.take(at))
    name = f"{one.name}{PLUS_J}{other.name}"
    return Found(one.path, name, replace(array, real=False), one.sources + other.sources)
