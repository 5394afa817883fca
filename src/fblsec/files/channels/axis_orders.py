"""Listing the values of `axes` that fit an array's shape."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from fblsec.files.array_selection import ArrayList, FileSet, Name, Selection
from fblsec.files.axes import STANDARD_AXES, Axes, Axis, without_role
from fblsec.files.channels.path_axes import find_path_axes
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
        path_axes: the positions of the axes of which one seems to run over paths.
    """

    lengths: tuple[int, ...]
    list_roles: Axes
    real: bool
    matlab: bool
    path_axes: tuple[int, ...]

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


def possible_orders(names: Iterable[Name], files: FileSet) -> list[Axes | None]:
    """Return each value of `axes` that the named arrays could share.

    The result is empty if a name selects nothing. If the file labels its own axes, no value is
    needed, and the only item is None. See `_listing_key` for the order of the result.
    """
    try:
        selections = [files.select(name) for name in names if name not in ("none", "drawn")]
    except InputError:
        return []
    if selections[0].first.array.labelled:
        return [None]

    # An array of one link may have no link axis, or one of length 1. So use only the arrays with
    # the most axes, and the largest length on each axis.
    axis_count = max(len(selection.shape) for selection in selections)
    complete = [selection for selection in selections if len(selection.shape) == axis_count]
    lengths_by_axis = zip(*(selection.shape for selection in complete), strict=True)
    lengths = tuple(map(max, lengths_by_axis))

    orders: list[Axes | None] = []
    for selection in complete:
        array = selection.first.array
        path_axes = tuple(find_path_axes(selection.first, files))
        list_roles = _default_list_roles(selection)
        shape = ArrayShape(lengths, list_roles, array.real, array.matlab, path_axes)
        orders += sorted(_orders_for_shape(shape), key=partial(_listing_key, shape))
    return list(dict.fromkeys(orders))


def indexed_axes(axes: Axes, lengths: Sequence[int]) -> list[int]:
    """Return the positions of the axes that are longer than 1, but of which one index is taken."""
    pairs = enumerate(zip(axes, lengths, strict=False))
    return [position for position, (axis, length) in pairs if isinstance(axis, int) and length > 1]


def _listing_key(shape: ArrayShape, axes: Axes) -> tuple[object, ...]:
    """Return a key that lists plain orders before those that need a warning or an explanation.

    The lengths of the axes play no part, as they do not tell which order is right. Plain orders
    are listed from (draw, link, antenna) on, which MATLAB shows in reverse.
    """
    stored_axes = axes[: len(shape.stored_lengths)]
    roles = [axis for axis in stored_axes if axis in STANDARD_AXES]
    if shape.matlab:
        roles.reverse()
    has_real_gains = bool(shape.possible_part_axes) and "part" not in axes
    sums_as_expected = ("sum" in axes) == bool(shape.path_axes)
    return (
        has_real_gains,
        not sums_as_expected,
        len(roles) - len(set(roles)),
        len(indexed_axes(axes, shape.lengths)),
        axes[len(stored_axes) :] != shape.list_roles,
        [STANDARD_AXES.index(role) for role in roles],
    )


def _default_list_roles(selection: Selection) -> Axes:
    """Return the default role of each axis that the selection's lists add, the innermost first."""
    if not isinstance(selection, ArrayList):
        return ()
    return (*_default_list_roles(selection.members[0]), selection.role)


def _orders_for_shape(shape: ArrayShape) -> Iterator[Axes]:
    """Yield the possible values of `axes` for one shape."""
    if len(shape.long_axes) > _MAX_LONG_AXES:
        return
    for part_axis in [*shape.possible_part_axes, None]:
        for stored_axes in _stored_orders(shape, part_axis):
            for list_axes in itertools.product(_LIST_ROLES, repeat=len(shape.list_roles)):
                yield _fill_missing_roles((*stored_axes, *list_axes))


def _stored_orders(shape: ArrayShape, part_axis: int | None) -> Iterator[Axes]:
    """Yield the possible entries for the stored axes, with the parts on this axis or on none.

    An array with more axes than draw, link and antenna has others, such as paths, subcarriers or
    time. They can join one of the three roles, be summed, or be reduced to their first index.
    """
    parts: dict[int, Axis] = {} if part_axis is None else {part_axis: "part"}
    free_axes = [position for position in shape.long_axes if position != part_axis]
    ignores_parts = bool(shape.possible_part_axes) and part_axis is None
    axis_count = len(shape.stored_lengths) - len(parts)
    has_other_axes = axis_count > len(STANDARD_AXES) and not ignores_parts

    sum_axes = [position for position in shape.path_axes if position != part_axis]
    if not sum_axes and has_other_axes and len(free_axes) > len(STANDARD_AXES):
        sum_axes = free_axes
    for sum_axis in [None, *sum_axes]:
        fixed = dict(parts)
        if sum_axis is not None:
            fixed[sum_axis] = "sum"
        remaining = [position for position in free_axes if position != sum_axis]
        allowed_repeats = max(len(remaining) - len(STANDARD_AXES), 0)
        # Real gains are rare. If parts are possible, list real gains only if no role has to repeat.
        if ignores_parts and allowed_repeats:
            continue
        # In a large shape an axis of length 1 may have one of the roles, so that another repeats.
        if axis_count > max(len(shape.long_axes), len(STANDARD_AXES)):
            allowed_repeats += 1
        for axes in _assign_roles(shape, fixed, remaining, allowed_repeats):
            if not (has_other_axes and _takes_paths_as_links_or_antennas(shape, axes)):
                yield axes

        sums_as_expected = (sum_axis is not None) == bool(shape.path_axes)
        if has_other_axes and sums_as_expected:
            for count in range(2, min(len(remaining), len(STANDARD_AXES) + 1)):
                for kept_axes in itertools.combinations(remaining, count):
                    yield from _assign_roles(shape, fixed, kept_axes, allowed_repeats=0)


def _takes_paths_as_links_or_antennas(shape: ArrayShape, axes: Axes) -> bool:
    """Return whether the only axis that can run over paths is read as links or antennas."""
    return len(shape.path_axes) == 1 and axes[shape.path_axes[0]] in ("link", "antenna")


def _assign_roles(
    shape: ArrayShape, fixed: Mapping[int, Axis], positions: Sequence[int], allowed_repeats: int
) -> Iterator[Axes]:
    """Yield the ways to make the axes at these positions draw, link or antenna axes.

    `fixed` has the entries of some other axes, by position. All the rest get the index 0.
    """
    for roles in itertools.product(STANDARD_AXES, repeat=len(positions)):
        repeats = len(roles) - len(set(roles))
        if repeats <= allowed_repeats and _are_plausible_roles(roles):
            entries = {**fixed, **dict(zip(positions, roles, strict=True))}
            yield tuple(entries.get(position, 0) for position in range(len(shape.stored_lengths)))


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
