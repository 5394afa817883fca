"""Listing the values of `axes` that fit an array's shape and leave none of its data out."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from fblsec.files.array_selection import ArrayList, FileSet, Name, Selection
from fblsec.files.axes import STANDARD_AXES, Axes, Axis, without_role
from fblsec.support.errors import InputError

_MAX_LONG_AXES = 8  # axes longer than 1; beyond this there are too many orders to list
_LIST_ROLES: Axes = ("draw", "link")  # what a list of arrays or files can run over


@dataclass(frozen=True)
class ArrayShape:
    """What the headers say about a selection of arrays.

    Attributes:
        lengths: the lengths of one stored array's axes, then of the axes that lists add.
        list_roles: the default role of each axis that a list of names or files adds.
        real: whether the data type has no imaginary part.
        matlab: whether the arrays come from MATLAB or Octave.
        may_have_paths: whether an axis may run over the paths of an impulse response.
    """

    lengths: tuple[int, ...]
    list_roles: Axes
    real: bool
    matlab: bool
    may_have_paths: bool

    @property
    def stored_lengths(self) -> tuple[int, ...]:
        """The lengths of one stored array's axes."""
        return self.lengths[: len(self.lengths) - len(self.list_roles)]

    @property
    def long_axes(self) -> list[int]:
        """The positions of the stored axes that are longer than 1."""
        return [position for position, length in enumerate(self.stored_lengths) if length > 1]

    @property
    def possible_part_axes(self) -> list[int]:
        """The positions of the stored axes that could hold real and imaginary parts."""
        if not self.real:
            return []
        return [position for position, length in enumerate(self.stored_lengths) if length == 2]


def possible_orders(
    names: Iterable[Name], files: FileSet, may_have_paths: bool = False
) -> dict[Axes | None, list[ArrayShape]]:
    """Return each value of `axes` that the named arrays could share, with the shapes that allow it.

    The result is empty if a name selects nothing. If the file labels its own axes, no value is
    needed, and the only key is None.
    """
    try:
        selections = [files.select(name) for name in names if name not in ("none", "drawn")]
    except InputError:
        return {}
    if selections[0].first.array.labelled:
        return {None: []}

    # An array of one link may have no link axis, or one of length 1. So use only the arrays with
    # the most axes, and the largest length on each axis.
    axis_count = max(len(selection.shape) for selection in selections)
    complete = [selection for selection in selections if len(selection.shape) == axis_count]
    lengths_by_axis = zip(*(selection.shape for selection in complete), strict=True)
    lengths = tuple(map(max, lengths_by_axis))

    orders: dict[Axes | None, list[ArrayShape]] = {}
    for selection in complete:
        array = selection.first.array
        shape = ArrayShape(
            lengths, _default_list_roles(selection), array.real, array.matlab, may_have_paths
        )
        for axes in _orders_for_shape(shape):
            orders.setdefault(axes, []).append(shape)
    return orders


def _default_list_roles(selection: Selection) -> Axes:
    """Return the default role of each axis that the selection's lists add, the innermost first."""
    if not isinstance(selection, ArrayList):
        return ()
    return (*_default_list_roles(selection.members[0]), selection.role)


def _orders_for_shape(shape: ArrayShape) -> Iterator[Axes]:
    """Yield the possible values of `axes` for one shape."""
    if len(shape.long_axes) > _MAX_LONG_AXES:
        return
    part_options = [*shape.possible_part_axes, None]
    sum_options: list[int | None] = [None]
    if shape.may_have_paths and len(shape.stored_lengths) > 2:
        sum_options += shape.long_axes
    for part_axis, sum_axis in itertools.product(part_options, sum_options):
        if part_axis is not None and part_axis == sum_axis:
            continue
        for stored_axes in _assign_roles(shape, part_axis, sum_axis):
            for list_axes in itertools.product(_LIST_ROLES, repeat=len(shape.list_roles)):
                yield _fill_missing_roles((*stored_axes, *list_axes))


def _assign_roles(shape: ArrayShape, part_axis: int | None, sum_axis: int | None) -> Iterator[Axes]:
    """Yield the ways to make each remaining long axis a draw, link or antenna axis.

    `part_axis` and `sum_axis` are the positions of those two entries, or None if there is no such
    entry. An axis of length 1 gets the index 0.
    """
    axis_count = len(shape.stored_lengths)
    remaining = [position for position in shape.long_axes if position not in (part_axis, sum_axis)]
    allowed_repeats = max(len(remaining) - len(STANDARD_AXES), 0)
    # Real gains are rare. If parts are possible, list real gains only if no role has to repeat.
    if shape.possible_part_axes and part_axis is None and allowed_repeats:
        return
    # In a large shape an axis of length 1 may have one of the roles, so that another repeats.
    axes_without_part = axis_count if part_axis is None else axis_count - 1
    if axes_without_part > max(len(shape.long_axes), len(STANDARD_AXES)):
        allowed_repeats += 1

    axes: list[Axis] = [0] * axis_count
    if part_axis is not None:
        axes[part_axis] = "part"
    if sum_axis is not None:
        axes[sum_axis] = "sum"
    for roles in itertools.product(STANDARD_AXES, repeat=len(remaining)):
        repeats = len(roles) - len(set(roles))
        if repeats <= allowed_repeats and _are_plausible_roles(roles):
            for position, role in zip(remaining, roles, strict=True):
                axes[position] = role
            yield tuple(axes)


def _are_plausible_roles(roles: Axes) -> bool:
    """Return whether the links have two axes at most, and the antennas one or two adjacent axes.

    Two antenna axes are the rows and columns of a planar array.
    """
    antenna_axes = [position for position, role in enumerate(roles) if role == "antenna"]
    if not antenna_axes:
        return False
    return antenna_axes[-1] - antenna_axes[0] <= 1 and roles.count("link") <= 2


def _fill_missing_roles(axes: Axes) -> Axes:
    """Give the unused roles draw and link to axes of length 1, if there are at most three axes.

    Covariances have no axis for an index, so they could not follow the axes otherwise. If there
    is only one axis of length 1 for both roles, it becomes the link axis.
    """
    if len(without_role(axes, "part")) > len(STANDARD_AXES):
        return axes
    unused_roles = [role for role in _LIST_ROLES if role not in axes]
    filled = list(axes)
    for position in reversed(range(len(axes))):
        if axes[position] == 0:
            filled[position] = unused_roles.pop()
    return tuple(filled)
