"""Reading stored arrays as (draws, links, antennas), whatever the order of their axes."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fblsec.files.array_selection import Found
from fblsec.support.errors import InputError

Axis = Literal["draw", "link", "antenna", "part", "sum"] | Annotated[int, Field(ge=0)]
STANDARD: tuple[Axis, ...] = ("draw", "link", "antenna")


def _one_part(axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    if axes.count("part") > 1:
        raise ValueError("part is named twice")
    return axes


Axes = Annotated[
    Annotated[tuple[Axis, ...], AfterValidator(_one_part)] | None,
    Field(
        description="a list with an entry for each axis: draw, link, antenna, part (real and "
        "imaginary, at most once), sum, or the index to take on it"
    ),
]


def _fitted(
    found: Found, axes: tuple[Axis, ...], key: str, many: bool = False, one_link: bool = False
) -> tuple[Axis, ...]:
    """The axes that the array has: it may lack the draw axis.

    MATLAB drops trailing axes of length 1, so there it may lack a last link axis instead. `many`
    says that another array has all the axes, which settles that. `one_link` says that the link
    axis is the one to lack, wherever it is.
    """
    shape, place = found.shape, f"{found.name} {found.shape} in {found.path}"
    lacking = len(axes) - len(shape)
    without_draw = tuple(axis for axis in axes if axis != "draw")
    matlab = found.array.matlab or found.path.suffix.lower() == ".mat"
    if matlab and lacking > 0 and set(axes[-lacking:]) == {0}:
        axes = axes[:-lacking]
    elif one_link and lacking == axes.count("link") == 1:
        axes = tuple(axis for axis in axes if axis != "link")
    elif matlab and lacking == 1 and axes[-1] == "link" and "draw" in axes:
        if not many:
            raise InputError(
                f"{place} may be one draw or one link; give {key}={spelled(without_draw)} or "
                f"{key}={spelled(axes[:-1])}"
            )
        axes = axes[:-1]
    elif lacking == axes.count("draw"):
        axes = without_draw
    elif matlab and lacking == 2 and without_draw[-1:] == ("link",):  # one draw of one link
        axes = without_draw[:-1]
    if len(axes) != len(shape):
        raise InputError(
            f"{found.name} in {found.path} has the {len(shape)} axes {shape}, which "
            f"{spelled(axes)} does not fit; give an entry for each",
            key,
        )
    for position, (axis, length) in enumerate(zip(axes, shape, strict=True)):
        if isinstance(axis, int) and axis >= length:
            raise InputError(f"index {axis} is past the end of axis {position} of {place}", key)
        if axis == "part" and (length != 2 or not found.array.real):
            raise InputError(
                f"part needs a real array and length 2: axis {position} of {place}", key
            )
    return axes


def spelled(axes: Sequence[object]) -> str:
    """Axes as they are written in an override."""
    return f"[{','.join(map(str, axes))}]"
