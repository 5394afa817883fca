"""Reading stored arrays as (draws, links, antennas)."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fblsec.files.array_selection import Found, Selection, Several, first_of
from fblsec.files.axes import STANDARD, Axis, _fitted
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError, explain_read_errors

_ORDER = ("part", "sum", *STANDARD)  # into which the axes are turned as they are read


@dataclass(frozen=True)
class Arranged:
    """A stored array whose axes are known. A role with no axis has length 1.

    Of several axes in one role, the last runs fastest. A covariance is `square`: it has two
    antenna axes, its row and then its column.
    """

    found: Found
    axes: tuple[Axis, ...]
    square: bool = False

    def lengths(self, role: Axis) -> list[int]:
        return _lengths(self.axes, self.found.shape, role)

    @property
    def shape(self) -> tuple[int, ...]:
        return _sizes(self.axes, self.found.shape, self.square)

    def __iter__(self) -> Iterator["Arranged"]:
        yield self

    def read(self, start: int, stop: int) -> ComplexArray:
        """A new array of draws `start` to `stop`, or of the one draw if there is only one."""
        span = (start, stop) if self.shape[0] > 1 else (0, 1)
        with explain_read_errors(self.found.path), np.errstate(all="ignore"):
            boxes = [self._box(iter(box)) for box in _boxes(self.lengths("draw"), *span)]
            return boxes[0] if len(boxes) == 1 else np.concatenate(boxes)

    def _box(self, draws: Iterator[slice]) -> ComplexArray:
        index = tuple(
            next(draws) if axis == "draw" else slice(None) if isinstance(axis, str) else axis
            for axis in self.axes
        )
        named = [_ORDER.index(axis) for axis in self.axes if isinstance(axis, str)]
        values = np.transpose(self.found.array.take(index), np.argsort(named, kind="stable"))
        if "part" in self.axes:
            values = values[0] + 1j * values[1]
        if "sum" in self.axes:
            values = values.sum(tuple(range(self.axes.count("sum"))), np.complex128)
        return np.array(values, np.complex128, order="C").reshape(-1, *self.shape[1:])


def _lengths(axes: tuple[Axis, ...], shape: tuple[int, ...], role: Axis) -> list[int]:
    return [length for axis, length in zip(axes, shape, strict=True) if axis == role]


@lru_cache  # thousands of files may share them
def _sizes(axes: tuple[Axis, ...], shape: tuple[int, ...], square: bool) -> tuple[int, ...]:
    draws, links, antennas = (_lengths(axes, shape, role) for role in STANDARD)
    last = (antennas or [1, 1]) if square else [math.prod(antennas)]
    return math.prod(draws), math.prod(links), *last


def _boxes(lengths: list[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """A slice for each axis, so that the boxes hold the places `start` to `stop`, in order."""
    if not lengths:
        yield ()
        return
    inner = math.prod(lengths[1:])
    while start < stop:
        row, within = divmod(start, inner)
        rows = 0 if within else (stop - start) // inner
        end = start + rows * inner if rows else min(stop, (row + 1) * inner)
        for box in _boxes(lengths[1:], within, inner if rows else end - row * inner):
            yield slice(row, row + (rows or 1)), *box
        start = end


@dataclass(frozen=True)
class Joined:
    """Arranged arrays end to end, along the draws (axis 0) or the links (axis 1)."""

    members: Sequence["Arranged | Joined"]
    axis: int

    @cached_property
    def _edges(self) -> list[int]:
        return [0, *itertools.accumulate(member.shape[self.axis] for member in self.members)]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        first = self.members[0].shape
        return *first[: self.axis], self._edges[-1], *first[self.axis + 1 :]

    def __iter__(self) -> Iterator[Arranged]:
        return (each for member in self.members for each in member)

    def read(self, start: int, stop: int) -> ComplexArray:
        if self.axis or self.shape[0] == 1:
            return np.concatenate([each.read(start, stop) for each in self.members], self.axis)
        edges, parts = self._edges, []
        for at in range(bisect.bisect_right(edges, start) - 1, bisect.bisect_left(edges, stop)):
            span = max(start, edges[at]) - edges[at], min(stop, edges[at + 1]) - edges[at]
            parts.append(self.members[at].read(*span))
        return np.concatenate(parts)


Gains = Arranged | Joined


def arrange(selection: Selection, axes: tuple[Axis, ...], key: str, **known: bool) -> Gains:
    """Match axes to arrays. `known` is as for `_fitted`, or says that they are `square`."""
    if isinstance(selection, Found):
        square = known.pop("square", False)
        return Arranged(selection, _fitted(selection, axes, key, **known), square)
    if len(axes) == len(selection.shape) and axes[-1] == "part":
        raise InputError("two arrays of parts are named as REAL+1j*IMAG, with no part axis", key)
    role, axes = _joining(selection, axes)
    if role == "link" and not known.get("square"):
        known["one_link"] = True
    members, axis = (
        [arrange(m, axes, key, **known) for m in selection.members],
        STANDARD.index(role),
    )
    rest = [each.shape[:axis] + each.shape[axis + 1 :] for each in members]
    for member, given, sizes in zip(members, selection.members, rest, strict=True):
        if sizes != rest[0]:
            one, other = first_of(selection), first_of(given)
            raise InputError(
                f"{one.name} in {one.path} and {other.name} in {other.path} cannot be joined as "
                f"{role}s: (draws, links, antennas) are {members[0].shape} and {member.shape}",
                key,
            )
    return Joined(members, axis)


def _joining(several: Several, axes: tuple[Axis, ...]) -> tuple[Axis, tuple[Axis, ...]]:
    """The role in which the members are joined, and their own axes."""
    named = len(axes) == len(several.shape) and axes[-1] in ("draw", "link")
    return (axes[-1], axes[:-1]) if named else (several.role, axes)


def arrange_together(
    selections: Sequence[Selection], axes: tuple[Axis, ...], key: str
) -> list[Gains]:
    """The same axes for each, of which one may be a single link that has no axis of its own."""
    lists = [each for each in selections if isinstance(each, Several)]
    by_link = any(_joining(each, axes)[0] == "link" for each in lists)
    full_list = any(len(each.shape) == len(axes) for each in lists)
    full = [shape for each in selections if len(shape := first_of(each).shape) == len(axes)]
    draws = [n for shape in full for axis, n in zip(axes, shape, strict=True) if axis == "draw"]
    squeezed = bool(full) and max(draws, default=2) > 1  # else the draw axis is what one lacks
    arranged = []
    for each in selections:
        own, lacking = axes, len(axes) - len(each.shape)
        if isinstance(each, Found):
            each = Several([each], "link") if by_link else each
        elif full_list and lacking == 1 and "link" in axes[:-1]:
            own = axes[: axes.index("link")] + axes[axes.index("link") + 1 :]
        one_link = squeezed and first_of(each).shape not in full
        arranged.append(arrange(each, own, key, many=bool(full), one_link=one_link))
    return arranged
