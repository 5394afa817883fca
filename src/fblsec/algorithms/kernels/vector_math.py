"""The logarithm, the exponential and vector arithmetic, on SIMD values."""

import math

from fblsec.algorithms.kernels.lanes import (
    Mask,
    Simd,
    SimdArray,
    exponent,
    inner,
    maximum,
    power_of_two,
    rint,
    splat,
    sqrt,
    where,
)
from fblsec.support.compilation import inline_subroutine

LN2 = math.log(2)
TINY = 1e-300
# ln 2 in two parts. The first has so few bits that its product with an integer is exact.
_LN2_HIGH = 45426 / 65536
_LN2_LOW = 1.4286068203094173e-06
# Taylor coefficients, highest power first: of `2 atanh(s) / s` in s^2, and of `e^r` in r.
_ATANH_SERIES = tuple(2 / (2 * n + 1) for n in range(10, -1, -1))
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_MIN_EXP_ARGUMENT = -200.0


@inline_subroutine
def log(x: Simd) -> Simd:
    """Return `ln x = e ln 2 + 2 atanh((m - 1) / (m + 1))`, where `x = m 2^e` and m is near 1."""
    e = exponent(x * math.sqrt(2.0))
    m = x * power_of_two(-e)
    s = (m - 1.0) / (m + 1.0)
    series = splat(0.0)
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + coefficient
    return e * LN2 + s * series


@inline_subroutine
def exp(x: Simd) -> Simd:
    """Return `e^x = 2^n e^r`, where r is small, for x up to 700. Below -200 it returns e^-200.

    That lower limit keeps later products away from subnormal numbers, which are very slow.
    """
    x = maximum(x, _MIN_EXP_ARGUMENT)
    n = rint(x * (1 / LN2))
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    series = splat(0.0)
    for coefficient in _EXP_SERIES:
        series = series * r + coefficient
    return series * power_of_two(n)


@inline_subroutine
def copy(target: SimdArray, source: SimdArray) -> None:
    """Copy `source` into `target`, which has the same size."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@inline_subroutine
def scaled_sum(target: SimdArray, a: Simd, x: SimdArray, b: Simd, y: SimdArray) -> None:
    """Set `target = a x + b y`. The target may be x or y."""
    for i in range(target.size):
        target.flat[i] = a * x.flat[i] + b * y.flat[i]


@inline_subroutine
def dot(x: SimdArray, y: SimdArray) -> Simd:
    """Return `Re(x^H y)` over all entries."""
    total = splat(0.0)
    for i in range(x.size):
        total += inner(x.flat[i], y.flat[i])
    return total


@inline_subroutine
def step_and_normalise(
    target: SimdArray, origin: SimdArray, length: Simd, direction: SimdArray, moving: Mask
) -> None:
    """Set `target` to `origin + length direction`, scaled to norm 1.

    In the lanes that are not `moving`, `target` becomes a copy of `origin`.
    """
    scaled_sum(target, splat(1.0), origin, length, direction)
    scale = 1.0 / sqrt(maximum(dot(target, target), TINY))
    for i in range(target.size):
        target.flat[i] = where(moving, scale * target.flat[i], origin.flat[i])


@inline_subroutine
def leave_one_out_sums(target: SimdArray, values: SimdArray, start: Simd) -> Simd:
    """Set `target[k] = start + sum of values[l] over l != k`, and return the sum over all l.

    The returned sum includes `start`. Subtracting `values[k]` from it would lose weak interference
    beside a strong signal, so the sums are accumulated from both ends instead.
    """
    total = start
    for k in range(len(values)):
        target[k] = total
        total += values[k]
    sum_after = splat(0.0)
    for k in range(len(values) - 1, -1, -1):
        target[k] += sum_after
        sum_after += values[k]
    return total
