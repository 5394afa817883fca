"""Listing the settings with which a file can be read as channels.

Only shapes and data types count. No name has a meaning, apart from the standard ones.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fblsec.channels.batch import CSI_ARRAYS, Sizes
from fblsec.channels.files.arranged_arrays import arranged_shape
from fblsec.channels.files.array_selection import PLUS_J, FileSet, Selection
from fblsec.channels.files.axes import Axes, without_role
from fblsec.channels.files.axis_orders import possible_orders
from fblsec.channels.files.doubts import antennas_may_be_first
from fblsec.channels.files.fields import COVARIANCES
from fblsec.channels.files.known_sizes import KnownSizes
from fblsec.channels.files.layout import Layout
from fblsec.channels.files.layout_builder import build_layout
from fblsec.channels.files.lazy_array import StoredArray, names_by_relevance
from fblsec.channels.files.reading import Reading
from fblsec.channels.files.settings import ChannelFile
from fblsec.support.errors import InputError

Changes = dict[str, Any]  # values of fields of `ChannelFile`

_MAX_POSSIBLE_PARTS = 4  # real arrays of one shape; more would give too many pairs of parts


class Suggestion(NamedTuple):
    """Settings that fit the file's shapes, and what they read. No value has been checked."""

    changes: Changes
    layout: Layout

    @property
    def sizes(self) -> Sizes:
        """The sizes of a job with these settings."""
        return self.layout.sizes


def numeric_arrays(files: FileSet, other_files: Sequence[FileSet] = ()) -> dict[str, Selection]:
    """Return the arrays with more than one number, by the names with which settings select them.

    Complex arrays come first. If there are none, each pair of real arrays of one shape is
    included as `REAL+1j*IMAG`.
    """
    arrays = files.arrays.with_single_cells()
    for other in other_files:
        for name, array in other.arrays.with_single_cells().items():
            is_only_array = list(other.arrays) == [name]
            arrays[other.path if is_only_array else f"{other.path}:{name}"] = array
    numeric = {
        name: array
        for name, array in arrays.items()
        if not array.unusable and math.prod(array.shape) > 1 and name not in CSI_ARRAYS
    }
    names = names_by_relevance(numeric)
    if all(array.real for array in numeric.values()):
        names = [*_pairs_of_parts({name: numeric[name] for name in names}), *names]
    return {name: files.select(name) for name in names}


def _pairs_of_parts(arrays: dict[str, StoredArray]) -> Iterator[str]:
    by_shape: dict[tuple[int, ...], list[str]] = {}
    for name, array in arrays.items():
        by_shape.setdefault(array.shape, []).append(name)
    for names in by_shape.values():
        if len(names) <= _MAX_POSSIBLE_PARTS:
            yield from map(PLUS_J.join, itertools.permutations(names, 2))


def standard_reading(files: FileSet, known: KnownSizes) -> Suggestion | None:
    """Return the reading that the standard names imply, if a job would accept it without `axes`."""
    eavesdroppers = "eavesdroppers" if "eavesdroppers" in files.arrays else "drawn"
    changes = {"users": "users", "eavesdroppers": eavesdroppers}
    suggestion = _try_reading(files, changes, known)
    if suggestion is None or antennas_may_be_first(_reading(files, changes), suggestion.layout):
        return None
    return suggestion


class ReadingFinder:
    """Tries each array as the users' channels, with each order of axes that has the known sizes.

    Args:
        files: the files at the path.
        arrays: the result of `numeric_arrays`.
        known: the sizes that a reading must have.
        pools: whether to make the known number of draws from a single stored draw.
    """

    def __init__(
        self, files: FileSet, arrays: dict[str, Selection], known: KnownSizes, pools: bool
    ) -> None:
        self._files = files
        self._arrays = arrays
        self._known = known
        self._stored = known._replace(draws=1) if pools else known
        self._alike: dict[object, list[str]] = {}  # the names of the arrays of each shape and type
        for name, selection in arrays.items():
            self._alike.setdefault((selection.shape, selection.first.array.real), []).append(name)

    def readings_of(self, name: str) -> Iterator[Suggestion]:
        """Yield the readings in which another array holds the eavesdroppers, and then the rest."""
        if name == "eavesdroppers":
            return
        for changes in itertools.chain(self._with_partners(name), self._alone(name)):
            if suggestion := _try_reading(self._files, changes, self._known):
                yield suggestion

    def _with_partners(self, name: str) -> Iterator[Changes]:
        sources = set(name.split(PLUS_J))
        for partners in self._alike.values():
            orders = list(self._shared_orders(self._arrays[name], self._arrays[partners[0]]))
            for partner, axes in itertools.product(partners, orders):
                if partner != "users" and sources.isdisjoint(partner.split(PLUS_J)):
                    yield {"users": name, "eavesdroppers": partner, "axes": axes}

    def _shared_orders(self, users: Selection, eavesdroppers: Selection) -> Iterator[Axes]:
        """Yield the orders with which both arrays have the same draws and antennas."""
        if users.first.array.real != eavesdroppers.first.array.real:
            return
        for axes in possible_orders(users, eavesdroppers):
            shapes = _shape_as_read(users, axes), _shape_as_read(eavesdroppers, axes)
            if not all(shapes) or shapes[0][::2] != shapes[1][::2]:
                continue
            (draws, user_count, antennas), (_, eavesdropper_count, _) = shapes
            if self._stored.allow(
                draws=draws, antennas=antennas, users=user_count, eavesdroppers=eavesdropper_count
            ):
                yield axes

    def _alone(self, name: str) -> Iterator[Changes]:
        if name == "users" and "eavesdroppers" in self._arrays:
            return
        selection, known = self._arrays[name], self._known
        least_receivers = (known.users or 1) + (known.eavesdroppers or 0)
        for axes in possible_orders(selection):
            draws, receivers, antennas = _shape_as_read(selection, axes)
            if not self._stored.allow(draws=draws, antennas=antennas):
                continue
            if COVARIANCES in self._files.arrays:
                yield {"users": name, "eavesdroppers": "drawn", "axes": axes}
            if name == "users":
                yield {"users": name, "eavesdroppers": "none", "axes": axes}
            elif receivers >= least_receivers:
                yield {"variable": name, "axes": axes, **known.example_links(draws, receivers)}


def _shape_as_read(selection: Selection, axes: Axes) -> tuple[int, ...]:
    """Return (draws, links, antennas), or () if the axes do not fit. One link may lack its axis."""
    if len(selection.shape) < len(axes):
        axes = without_role(axes, "link")
    if len(selection.shape) != len(axes):
        return ()
    return arranged_shape(axes, selection.shape)


def _reading(files: FileSet, changes: Changes) -> Reading:
    return Reading(ChannelFile(path=files.path, **changes), files)


def _try_reading(files: FileSet, changes: Changes, known: KnownSizes) -> Suggestion | None:
    """Return None if the settings would raise an error, or would not give the known sizes."""
    try:
        layout = build_layout(_reading(files, changes), covariances=False)
        layout.sizes.check()
    except InputError:
        return None
    return Suggestion(changes, layout) if known.allow(**layout.sizes._asdict()) else None
