"""Reading stored arrays as (draws, links, antennas), whatever the order of their axes."""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fblsec.channels.files.array_selection import ArrayList, NamedArray, Selection
from fblsec.channels.files.axes import STANDARD_AXES, Axes, Axis, fit_axes, lengths_with_role
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError, explain_read_errors

# Values are transposed to this order as they are read.
_READ_ORDER = ("part", "sum", *STANDARD_AXES)
_DRAW_AXIS = STANDARD_AXES.index("draw")


@dataclass(frozen=True)
class ArrangedArray:
    """One stored array together with the meaning of each of its axes.

    A role that has no axis has length 1. Several axes with the same role are flattened into one,
    in which the last of them varies fastest.

    Attributes:
        named: the stored array.
        axes: one entry for each of its axes.
        square: whether it holds covariances, which have two antenna axes: row, then column.
    """

    named: NamedArray
    axes: Axes
    square: bool = False

    def lengths(self, role: Axis) -> list[int]:
        """Return the lengths of the stored axes that have this role."""
        return lengths_with_role(self.axes, self.named.shape, role)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape (draws, links, N), or (draws, links, N, N) for covariances."""
        return arranged_shape(self.axes, self.named.shape, self.square)

    @property
    def first(self) -> "ArrangedArray":
        """This array itself, so that it can be used in place of `JoinedArrays`."""
        return self

    def __iter__(self) -> Iterator["ArrangedArray"]:
        """Yield this array itself, so that it can be used in place of `JoinedArrays`."""
        yield self

    def read(self, start: int, stop: int) -> ComplexArray:
        """Return a new array with the draws from `start` up to `stop`, in the order of `shape`.

        If only one draw is stored, that draw is returned for any range.
        """
        if self.shape[0] <= 1:
            start, stop = 0, 1
        with explain_read_errors(self.named.path), np.errstate(all="ignore"):
            all_slices = _slices_for_range(self.lengths("draw"), start, stop)
            pieces = [self._read_slices(draw_slices) for draw_slices in all_slices]
            return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _read_slices(self, draw_slices: Sequence[slice]) -> ComplexArray:
        """Return the draws that one slice for each draw axis selects, in the order of `shape`."""
        remaining_slices = iter(draw_slices)
        index: list[slice | int] = []
        for axis in self.axes:
            if isinstance(axis, int):
                index.append(axis)
            elif axis == "draw":
                index.append(next(remaining_slices))
            else:
                index.append(slice(None))
        values = self.named.array.take(tuple(index))

        ranks = [_READ_ORDER.index(axis) for axis in self.axes if isinstance(axis, str)]
        values = np.transpose(values, np.argsort(ranks, kind="stable"))
        if "part" in self.axes:
            values = values[0] + 1j * values[1]
        if "sum" in self.axes:
            summed_axes = tuple(range(self.axes.count("sum")))
            values = values.sum(summed_axes, np.complex128)
        return np.array(values, np.complex128, order="C").reshape(-1, *self.shape[1:])


@lru_cache  # thousands of files may have the same axes and shape
def arranged_shape(axes: Axes, shape: tuple[int, ...], square: bool = False) -> tuple[int, ...]:
    """Return (draws, links, N) for a stored shape, or (draws, links, N, N) if it is `square`."""
    draws = math.prod(lengths_with_role(axes, shape, "draw"))
    links = math.prod(lengths_with_role(axes, shape, "link"))
    antenna_lengths = lengths_with_role(axes, shape, "antenna")
    if square:
        return draws, links, *(antenna_lengths or [1, 1])
    return draws, links, math.prod(antenna_lengths)


def _slices_for_range(lengths: list[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """Cover a range of flat indices with rectangular regions, and yield each region's slices.

    The flat index runs over axes with these `lengths`, the last axis fastest. For example, with
    lengths (3, 4) the range from 2 up to 8 is covered by `[0:1, 2:4]` and then `[1:2, 0:4]`.
    """
    if not lengths:
        yield ()
        return
    row_size = math.prod(lengths[1:])
    while start < stop:
        row, offset = divmod(start, row_size)
        if offset == 0 and stop - start >= row_size:  # as many complete rows as possible
            rows = (stop - start) // row_size
            end_in_row = row_size
        else:  # a part of one row
            rows = 1
            end_in_row = min(stop - row * row_size, row_size)
        for inner_slices in _slices_for_range(lengths[1:], offset, end_in_row):
            yield slice(row, row + rows), *inner_slices
        start += rows * (end_in_row - offset)


@dataclass(frozen=True)
class JoinedArrays:
    """Arranged arrays that are concatenated along the draws (`axis` 0) or the links (`axis` 1)."""

    members: Sequence["ArrangedArray | JoinedArrays"]
    axis: int

    @cached_property
    def _offsets(self) -> list[int]:
        """The index on the joined axis at which each member starts, followed by the total."""
        return [0, *itertools.accumulate(member.shape[self.axis] for member in self.members)]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape (draws, links, N), or (draws, links, N, N) for covariances."""
        shape = list(self.members[0].shape)
        shape[self.axis] = self._offsets[-1]
        return tuple(shape)

    @property
    def first(self) -> ArrangedArray:
        """The first single array."""
        return self.members[0].first

    def __iter__(self) -> Iterator[ArrangedArray]:
        """Yield all single arrays, including those in nested joins."""
        for member in self.members:
            yield from member

    def read(self, start: int, stop: int) -> ComplexArray:
        """Return the draws from `start` up to `stop`, as `ArrangedArray.read` does."""
        if self.axis != _DRAW_AXIS or self.shape[0] == 1:
            return np.concatenate([member.read(start, stop) for member in self.members], self.axis)
        offsets = self._offsets
        first_member = bisect.bisect_right(offsets, start) - 1
        end_member = bisect.bisect_left(offsets, stop)
        pieces = []
        for number in range(first_member, end_member):
            local_start = max(start, offsets[number]) - offsets[number]
            local_stop = min(stop, offsets[number + 1]) - offsets[number]
            pieces.append(self.members[number].read(local_start, local_stop))
        return np.concatenate(pieces)


Arranged = ArrangedArray | JoinedArrays


def arrange(
    selection: Selection,
    axes: Axes,
    key: str = "",
    *,
    square: bool = False,
    has_draws: bool = False,
    one_link: bool = False,
) -> Arranged:
    """Match the axes to the selected arrays, so that they can be read as (draws, links, antennas).

    `square` says that the arrays hold covariances. The other arguments are as for `fit_axes`.
    """
    if isinstance(selection, NamedArray):
        fitted = fit_axes(selection, axes, key, has_draws=has_draws, one_link=one_link)
        return ArrangedArray(selection, fitted, square)
    if len(axes) == len(selection.shape) and axes[-1] == "part":
        raise InputError(
            "to combine two arrays of parts, name them as REAL+1j*IMAG and give no part axis", key
        )
    role, member_axes = _split_off_list_axis(selection, axes)
    if role == "link" and not square:
        one_link = True
    members = [
        arrange(member, member_axes, key, square=square, has_draws=has_draws, one_link=one_link)
        for member in selection.members
    ]
    _require_joinable(selection, members, role, key)
    return JoinedArrays(members, STANDARD_AXES.index(role))


def _split_off_list_axis(array_list: ArrayList, axes: Axes) -> tuple[Axis, Axes]:
    """Return the role of the axis that the list adds, and the axes of the list's members."""
    if len(axes) == len(array_list.shape) and axes[-1] in ("draw", "link"):
        return axes[-1], axes[:-1]
    return array_list.role, axes


def _require_joinable(array_list: ArrayList, members: list[Arranged], role: Axis, key: str) -> None:
    """Raise an error unless the arranged members have equal lengths on all axes but `role`."""
    axis = STANDARD_AXES.index(role)
    other_lengths = [member.shape[:axis] + member.shape[axis + 1 :] for member in members]
    for number, lengths in enumerate(other_lengths):
        if lengths != other_lengths[0]:
            first, other = array_list.first, array_list.members[number].first
            raise InputError(
                f"{first.name} in {first.path} and {other.name} in {other.path} cannot be joined "
                f"as {role}s: their (draws, links, antennas) are {members[0].shape} and "
                f"{members[number].shape}",
                key,
            )


def arrange_together(selections: Sequence[Selection], axes: Axes, key: str) -> list[Arranged]:
    """Arrange several selections, such as the users and the eavesdroppers, with the same axes.

    A selection that holds a single link may lack the link axis, if another one has all the axes.
    """
    lists = [selection for selection in selections if isinstance(selection, ArrayList)]
    lists_are_links = any(_split_off_list_axis(listed, axes)[0] == "link" for listed in lists)
    a_list_has_all_axes = any(len(listed.shape) == len(axes) for listed in lists)

    first_shapes = [selection.first.shape for selection in selections]
    full_shapes = [shape for shape in first_shapes if len(shape) == len(axes)]
    draw_lengths = [
        length for shape in full_shapes for length in lengths_with_role(axes, shape, "draw")
    ]
    # If the arrays that have all axes hold one draw, a shorter array lacks the draw axis instead.
    single_draw = bool(draw_lengths) and max(draw_lengths) <= 1
    may_lack_link_axis = bool(full_shapes) and not single_draw

    arranged = []
    for selection in selections:
        selection_axes = axes
        if isinstance(selection, NamedArray):
            if lists_are_links:
                selection = ArrayList([selection], "link")
        elif a_list_has_all_axes and len(selection.shape) == len(axes) - 1 and "link" in axes[:-1]:
            position = axes.index("link")
            selection_axes = axes[:position] + axes[position + 1 :]
        one_link = may_lack_link_axis and selection.first.shape not in full_shapes
        arranged.append(
            arrange(selection, selection_axes, key, has_draws=bool(full_shapes), one_link=one_link)
        )
    return arranged
