"""Listing the values of `axes` that fit a shape."""

import itertools
from collections.abc import Iterator
from functools import lru_cache

from fblsec.channels.files.array_selection import Selection
from fblsec.channels.files.axes import STANDARD_AXES, Axes, Axis, without_role

_MAX_LONG_AXES = 7  # axes longer than 1; beyond this there are too many orders to list
_LIST_ROLES: Axes = ("draw", "link")  # what a list of arrays or files can run over


def possible_orders(*selections: Selection) -> list[Axes]:
    """Return each value of `axes` that these arrays could share, the simplest first."""
    if selections[0].first.array.labelled:
        return [STANDARD_AXES]
    # An array of one link may have no link axis, or one of length 1. So use only the arrays with
    # the most axes, and the largest length on each axis.
    axis_count = max(len(selection.shape) for selection in selections)
    complete = [selection for selection in selections if len(selection.shape) == axis_count]
    shape = tuple(map(max, zip(*(selection.shape for selection in complete), strict=True)))
    stored = complete[0].first
    return _orders_of_shape(shape, len(stored.shape), stored.array.real)


@lru_cache
def _orders_of_shape(shape: tuple[int, ...], stored_axes: int, real: bool) -> list[Axes]:
    """Return the orders of a shape in which the axes after the first `stored_axes` are lists."""
    stored_orders = sorted(
        _stored_orders(shape[:stored_axes], real),
        key=lambda axes: ("part" not in axes, _count_extra_axes(axes, shape)),
    )
    list_orders = list(itertools.product(_LIST_ROLES, repeat=len(shape) - stored_axes))
    return [_fill_missing_roles(axes + added) for axes in stored_orders for added in list_orders]


def _stored_orders(shape: tuple[int, ...], real: bool) -> Iterator[Axes]:
    """Yield the orders of one stored array.

    For each axis beyond the third, one axis may repeat a role, be summed, or be reduced to its
    first index. Such axes hold paths, subcarriers or time.
    """
    if sum(length > 1 for length in shape) > _MAX_LONG_AXES:
        return
    for axes in itertools.product(*(_entries_for(length, real) for length in shape)):
        spare_axes = max(len(without_role(axes, "part")) - len(STANDARD_AXES), 0)
        if _is_plausible(axes) and _count_extra_axes(axes, shape) <= spare_axes:
            yield axes


def _entries_for(length: int, real: bool) -> list[Axis]:
    if length == 1:
        return [0]
    entries: list[Axis] = [*STANDARD_AXES, "sum", 0]
    if real and length == 2:
        entries.append("part")
    return entries


def _is_plausible(axes: Axes) -> bool:
    """Return whether the antennas have one axis, or two adjacent ones as a planar array has."""
    antenna_axes = [position for position, axis in enumerate(axes) if axis == "antenna"]
    if not antenna_axes or antenna_axes[-1] - antenna_axes[0] > 1:
        return False
    return axes.count("link") <= 2 and axes.count("sum") <= 1 and axes.count("part") <= 1


def _count_extra_axes(axes: Axes, shape: tuple[int, ...]) -> int:
    """Return how many axes that are longer than 1 repeat a role, are summed or are indexed."""
    entries = [axis for axis, length in zip(axes, shape, strict=False) if length > 1]
    return len(entries) - len(set(entries) & {*STANDARD_AXES, "part"})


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
