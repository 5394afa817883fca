"""The setting `axes`, which says what each axis of a stored array means.

An entry is `draw`, `link` or `antenna`; `part` for an axis that holds the real and imaginary parts;
`sum` for an axis that is added up; or an integer, which takes that index of the axis.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fblsec.channels.files.array_selection import NamedArray
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError

Axis = Literal["draw", "link", "antenna", "part", "sum"] | Annotated[int, Field(ge=0)]
Axes = tuple[Axis, ...]
STANDARD_AXES: Axes = ("draw", "link", "antenna")


def _require_at_most_one_part(axes: Axes) -> Axes:
    """Return the axes unchanged, or raise an error if `part` occurs more than once."""
    if axes.count("part") > 1:
        raise ValueError("part is named twice")
    return axes


AxesSetting = Annotated[  # the type of a config key that gives axes
    Annotated[Axes, AfterValidator(_require_at_most_one_part)] | None,
    Field(
        description="a list with an entry for each axis: draw, link, antenna, part (real and "
        "imaginary, at most once), sum, or the index to take on it"
    ),
]


def lengths_with_role(axes: Axes, shape: Sequence[int], role: Axis) -> list[int]:
    """Return the lengths of all axes that have this role."""
    return [length for axis, length in zip(axes, shape, strict=True) if axis == role]


def without_role(axes: Axes, role: Axis) -> Axes:
    """Return the axes that do not have this role."""
    return tuple(axis for axis in axes if axis != role)


def fit_axes(
    named: NamedArray, axes: Axes, key: str, *, has_draws: bool = False, one_link: bool = False
) -> Axes:
    """Return the entries of `axes` that this array has, one for each of its axes.

    An array that holds a single draw may lack the draw axis. MATLAB drops trailing axes of
    length 1, so an array from MATLAB may instead lack a final link axis.

    Args:
        named: the array.
        axes: the user's setting.
        key: the config key that errors name.
        has_draws: whether the array is known to have its draw axis, for example because another
            array has all the axes. This decides the ambiguous case of a MATLAB array.
        one_link: whether a missing axis is the link axis, wherever that is in `axes`.

    Raises:
        InputError: if the axes do not fit the array, or fit it in two ways.
    """
    axes = _drop_missing_axes(named, axes, key, has_draws, one_link)
    if len(axes) != len(named.shape):
        raise InputError(
            f"{named.name} in {named.path} has the {len(named.shape)} axes {named.shape}, which "
            f"{format_value(axes)} does not fit; give one entry for each axis",
            key,
        )
    for position, (axis, length) in enumerate(zip(axes, named.shape, strict=True)):
        if isinstance(axis, int) and axis >= length:
            raise InputError(
                f"index {axis} is past the end of axis {position} of {named.describe()}", key
            )
        if axis == "part" and (length != 2 or not named.array.real):
            raise InputError(
                f"part needs a real array and an axis of length 2, but it was given for axis "
                f"{position} of {named.describe()}",
                key,
            )
    return axes


def _drop_missing_axes(
    named: NamedArray, axes: Axes, key: str, has_draws: bool, one_link: bool
) -> Axes:
    """Return `axes` without the entries that the array may lack. See `fit_axes`."""
    missing = len(axes) - len(named.shape)
    without_draws = without_role(axes, "draw")
    matlab = named.array.matlab or named.path.suffix.lower() == ".mat"

    if matlab and missing > 0 and set(axes[-missing:]) == {0}:
        return axes[:-missing]
    if one_link and missing == 1 and axes.count("link") == 1:
        return without_role(axes, "link")
    if matlab and missing == 1 and axes[-1] == "link" and "draw" in axes:
        if not has_draws:
            raise InputError(
                f"{named.describe()} may be one draw or one link; give "
                f"{key}={format_value(without_draws)} or {key}={format_value(axes[:-1])}"
            )
        return axes[:-1]
    if missing == axes.count("draw"):
        return without_draws
    if matlab and missing == 2 and without_draws[-1:] == ("link",):  # one draw of one link
        return without_draws[:-1]
    return axes
