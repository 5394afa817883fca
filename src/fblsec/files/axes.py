"""Reading a stored array as (draws, links, antennas), whatever the order of its axes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from fblsec.arrays import ComplexArray
from fblsec.errors import InputError
from fblsec.files.stored import StoredArray, listing, reading

Axis = Literal["draw", "link", "antenna"] | Annotated[int, Field(ge=0)]
STANDARD: tuple[Axis, ...] = ("draw", "link", "antenna")


def _each_name_once(axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    if any(axes.count(name) > 1 for name in STANDARD):
        raise ValueError("an axis is named twice")
    return axes


Axes = Annotated[
    Annotated[tuple[Axis, ...], AfterValidator(_each_name_once)] | None,
    Field(
        description="a list with an entry for each axis: draw, link or antenna, each at most "
        "once, or the index to take on any other axis"
    ),
]


@dataclass(frozen=True)
class Arranged:
    """A stored array whose axes are known. A role with no axis has length 1.

    A covariance has two antenna axes: its row, then its column.
    """

    path: Path
    array: StoredArray
    axes: tuple[Axis, ...]
    antenna_axes: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        sizes = []
        for role, count in zip(STANDARD, (1, 1, self.antenna_axes), strict=True):
            found = [n for axis, n in zip(self.axes, self.array.shape, strict=True) if axis == role]
            sizes += found + [1] * (count - len(found))
        return tuple(sizes)

    def read(self, start: int, stop: int) -> ComplexArray:
        """A new array of draws `start` to `stop`, or of the one draw if there is only one."""
        draws = slice(start, stop) if self.shape[0] > 1 else slice(None)
        index = tuple(
            draws if axis == "draw" else slice(None) if isinstance(axis, str) else axis
            for axis in self.axes
        )
        named = [STANDARD.index(axis) for axis in self.axes if isinstance(axis, str)]
        with reading(self.path):
            values = np.transpose(self.array.take(index), np.argsort(named, kind="stable"))
            return np.array(values, np.complex128, order="C").reshape(-1, *self.shape[1:])


def pick(path: Path, arrays: dict[str, StoredArray], name: str, key: str) -> StoredArray:
    """The named array, which must hold numbers."""
    array = arrays.get(name.lstrip("/"))
    if array is None:
        raise InputError(f"{path} has no array {name!r}; {listing(arrays)}", key)
    if array.unusable:
        raise InputError(f"{name} in {path} cannot be used {array.unusable}", key)
    return array


def arrange(
    path: Path, name: str, array: StoredArray, axes: tuple[Axis, ...], key: str, many: bool = False
) -> Arranged:
    """Match axes to an array, which may lack the draw axis.

    MATLAB drops trailing axes of length 1, so there it may lack a last link axis instead. `many`
    says that other arrays of the file hold several draws, which settles that.
    """
    lacking = len(axes) - len(array.shape)
    without_draw = tuple(axis for axis in axes if axis != "draw")
    matlab, antenna_axes = path.suffix.lower() == ".mat", max(axes.count("antenna"), 1)
    if matlab and lacking > 0 and set(axes[-lacking:]) == {0}:
        axes = axes[:-lacking]
    elif matlab and lacking == 1 and axes[-1] == "link" and "draw" in axes:
        if not many:
            raise InputError(
                f"{name} {array.shape} in {path} may be one draw or one link; give "
                f"{key}={spelled(without_draw)} or {key}={spelled(axes[:-1])}"
            )
        axes = axes[:-1]
    elif lacking == 1:
        axes = without_draw
    elif matlab and lacking == 2 and without_draw[-1] == "link":  # one draw of one link
        axes = without_draw[:-1]
    if len(axes) != len(array.shape):
        raise InputError(
            f"{name} in {path} has the {len(array.shape)} axes {array.shape}, which "
            f"{spelled(axes)} does not fit; give an entry for each",
            key,
        )
    for position, (axis, length) in enumerate(zip(axes, array.shape, strict=True)):
        if isinstance(axis, int) and axis >= length:
            place = f"axis {position} of {name} {array.shape} in {path}"
            raise InputError(f"index {axis} is past the end of {place}", key)
    return Arranged(path, array, axes, antenna_axes)


def spelled(axes: tuple[Axis, ...]) -> str:
    """Axes as they are written in an override."""
    return f"[{','.join(map(str, axes))}]"
