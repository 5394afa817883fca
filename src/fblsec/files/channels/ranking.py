"""Ordering the possible readings of a file by how usual they are.

Each reading gets a penalty, and the lowest comes first. The penalties are a heuristic, based on
common conventions and array sizes. They change only the order in which readings are shown.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from fblsec.files.axes import STANDARD_AXES, Axes, lengths_with_role
from fblsec.files.channels.axis_orders import ArrayShape
from fblsec.files.channels.name_choices import NameChoice

# Usual orders, the most common first: d is a draw axis, l a link axis, and a an antenna axis.
# The long orders in the first list are those of DeepMIMO and Sionna.
_PYTHON_CONVENTIONS = ("dla", "da", "la", "al", "llad", "dllaadd", "dlad", "dlla", "lad", "dal")
_MATLAB_CONVENTIONS = ("ald", "ad", "al", "lad", "adl", "ladl", "aldd", "ladd", "dla")

_MIN_PLAUSIBLE_ANTENNAS = 3
_MAX_USUAL_ANTENNAS = 64
_MAX_PLAUSIBLE_ANTENNAS = 256
_MAX_USUAL_LINKS = 32


class PossibleReading(NamedTuple):
    """A choice of arrays and axes that has not been tried yet.

    Attributes:
        names: the arrays.
        position_in_group: the position of `names` in its group of choices.
        axes: the value of `axes`, or None if the file labels its own axes.
        shapes: the shapes that allow these axes.
    """

    names: NameChoice
    position_in_group: int
    axes: Axes | None
    shapes: list[ArrayShape]


def rank_readings(
    readings: list[PossibleReading], given_axes: Axes | None, written_by_fblsec: bool
) -> list[PossibleReading]:
    """Return the readings sorted: those with the user's own `axes` first, and then by penalty."""

    def sort_key(reading: PossibleReading) -> tuple[bool, float]:
        """Return a key that is smaller for a reading that should be shown earlier."""
        penalty = (
            _lowest_order_penalty(reading.axes, reading.shapes)
            + reading.position_in_group
            + _name_penalty(reading.names, reading.axes, written_by_fblsec)
        )
        return reading.axes != given_axes, penalty

    return sorted(readings, key=sort_key)


def rank_orders(orders: Mapping[Axes | None, list[ArrayShape]]) -> list[Axes | None]:
    """Return the keys of a result of `possible_orders`, the most usual order first."""
    return sorted(orders, key=lambda axes: _lowest_order_penalty(axes, orders[axes]))


def _name_penalty(names: NameChoice, axes: Axes | None, written_by_fblsec: bool) -> float:
    """Return a bonus for the standard name in the standard order, or a penalty for one receiver."""
    if names.get("users") == "users" and axes == STANDARD_AXES:
        return -10 if written_by_fblsec else -1
    if "variable" in names and axes and "link" not in axes:
        return 4
    return 0


def _lowest_order_penalty(axes: Axes | None, shapes: list[ArrayShape]) -> float:
    """Return the lowest penalty of these axes for any of the shapes, or 0 if no axes are needed."""
    if axes is None:
        return 0
    return min(_order_penalty(axes, shape) for shape in shapes)


def _order_penalty(axes: Axes, shape: ArrayShape) -> float:
    """Return how unusual it would be for an array of this shape to have these axes."""
    stored_count = len(shape.stored_lengths)
    stored_axes, list_axes = axes[:stored_count], axes[stored_count:]
    letters = _axis_letters(stored_axes, shape.stored_lengths)
    convention = _find_convention(letters, shape.matlab)
    penalty = 2 if convention is None else convention / 8

    long_roles = [axis for axis, length in zip(axes, shape.lengths, strict=True) if length > 1]
    repeated_roles = len(long_roles) - len(set(long_roles))
    penalty += repeated_roles / 2
    for role, default_role in zip(list_axes, shape.list_roles, strict=True):
        if role != default_role:
            penalty += 1
    if shape.possible_part_axes and "part" not in axes:  # real gains are rare
        penalty += 3
    if "part" in stored_axes[1:-1]:  # parts are usually on the first or the last axis
        penalty += 0.5
    if shape.may_have_paths and axes[2:3] != ("sum",):  # QuaDRiGa has the paths on the third axis
        penalty += 1

    has_long_convention = convention is not None and len(letters) > len(STANDARD_AXES)
    return penalty + _size_penalty(axes, shape, has_long_convention)


def _axis_letters(axes: Axes, lengths: tuple[int, ...]) -> list[str | None]:
    """Return the first letter of each axis but `part`, with None for one that may be anything.

    That is a summed axis, or an axis of length 1.
    """
    return [
        str(axis)[0] if length > 1 and axis != "sum" else None
        for axis, length in zip(axes, lengths, strict=True)
        if axis != "part"
    ]


def _find_convention(letters: list[str | None], matlab: bool) -> int | None:
    """Return the position of the first usual order that the letters match, or None."""
    conventions = _MATLAB_CONVENTIONS if matlab else _PYTHON_CONVENTIONS
    for position, convention in enumerate(conventions):
        if len(convention) != len(letters):
            continue
        if all(letter in (None, usual) for letter, usual in zip(letters, convention, strict=True)):
            return position
    return None


def _size_penalty(axes: Axes, shape: ArrayShape, has_long_convention: bool) -> float:
    """Return how unusual the numbers of draws, links and antennas are that these axes give.

    `has_long_convention` says that the axes follow a simulator's order with more than three axes.
    Such files often have many links.
    """
    draws, links, antennas = (
        math.prod(lengths_with_role(axes, shape.lengths, role)) for role in STANDARD_AXES
    )
    penalty = 0.0
    if not _MIN_PLAUSIBLE_ANTENNAS <= antennas <= _MAX_PLAUSIBLE_ANTENNAS:
        penalty += 2
    if antennas > _MAX_USUAL_ANTENNAS:
        penalty += 0.5
    if antennas % 2 == 1:
        penalty += 0.5
    if links > antennas and draws > 1:
        penalty += 1
    if antennas < links <= _MAX_USUAL_LINKS:
        penalty += 0.5
    if links > _MAX_USUAL_LINKS and draws > 1 and not has_long_convention:
        penalty += 1
    if draws == 1 and links <= _MAX_USUAL_LINKS:  # one draw is usual only for a large pool
        penalty += 0.25
    return penalty
