"""Elementary work on packs: logarithms and vector arithmetic."""

import math

import numpy as np

from fblsec.algorithms.kernels.lanes import (
    Mask,
    Pack,
    Packs,
    exponent,
    inner,
    maximum,
    nearest,
    power_of_two,
    splat,
    sqrt,
    where,
)
from fblsec.support.arrays import RealArray
from fblsec.support.compilation import inner_step

LN2 = math.log(2)
TINY = 1e-300
_LN2_HEAD = 45426 / 65536  # short enough that a whole multiple of it is exact
_LN2_TAIL = 1.4286068203094173e-06
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10, -1, -1))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


def rows_of(array: np.ndarray) -> RealArray:
    """An array with draws first, as one row of real numbers for each draw: what `load` takes.

    It is a view if the array is contiguous and writable, so `store` can fill it too.
    """
    kind = np.complex128 if np.iscomplexobj(array) else np.float64
    return np.require(array, kind, ["C", "W"]).reshape(len(array), -1).view(np.float64)


@inner_step
def log(x: Pack) -> Pack:
    """`ln x = e ln 2 + 2 atanh((m - 1) / (m + 1))`, where `x = m 2^e` with m near 1."""
    e = exponent(x * math.sqrt(2.0))
    m = x * power_of_two(-e)
    s = (m - 1.0) / (m + 1.0)
    series = splat(0.0)
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + coefficient
    return e * LN2 + s * series


@inner_step
def exp(x: Pack) -> Pack:
    """`e^x = 2^n e^r` with r small, for x up to 700. Below -200 it stays at e^-200.

    The floor keeps later products away from subnormal numbers, which are very slow.
    """
    x = maximum(x, -200.0)
    n = nearest(x * (1 / LN2))
    r = (x - n * _LN2_HEAD) - n * _LN2_TAIL
    series = splat(0.0)
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    return series * power_of_two(n)


@inner_step
def copy(target: Packs, source: Packs) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inner_step
def combine(target: Packs, a: Pack, x: Packs, b: Pack, y: Packs) -> None:
    """`target = a x + b y`; the target may be x or y."""
    for i in range(target.size):
        target.flat[i] = a * x.flat[i] + b * y.flat[i]


@inner_step
def dot(x: Packs, y: Packs) -> Pack:
    """`Re(x^H y)`."""
    total = splat(0.0)
    for i in range(x.size):
        total += inner(x.flat[i], y.flat[i])
    return total


@inner_step
def move(target: Packs, origin: Packs, length: Pack, direction: Packs, moving: Mask) -> None:
    """`target = origin + length direction`, scaled to norm 1; just `origin` where not moving."""
    combine(target, splat(1.0), origin, length, direction)
    scale = 1.0 / sqrt(maximum(dot(target, target), TINY))
    for i in range(target.size):
        target.flat[i] = where(moving, scale * target.flat[i], origin.flat[i])


@inner_step
def sums_of_others(target: Packs, values: Packs, start: Pack) -> Pack:
    """`target[k] = start + sum of values[l] over l != k`; returns the sum with nothing left out.

    Subtracting `values[k]` from the whole sum would lose a weak interference next to a strong
    signal, so the sums are built from both ends instead.
    """
    total, after = start, splat(0.0)
    for k in range(len(values)):
        target[k] = total
        total += values[k]
    for k in range(len(values) - 1, -1, -1):
        target[k] += after
        after += values[k]
    return total
