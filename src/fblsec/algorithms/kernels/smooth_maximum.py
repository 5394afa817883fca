"""Smooth versions of the lowest user rate and of the highest antenna power.

At an optimum several entries tie for such a maximum, so it has no derivative there. It is smoothed
as `ln(sum_i prior_i e^(sharpness x_i)) / sharpness`. After each stage of the optimisation, the
softmax weights become the priors. This is the exponential method of multipliers. It reaches the
exact maximum at a moderate sharpness, at which a plain LogSumExp is still biased.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.lanes import (
    Mask,
    Simd,
    SimdArray,
    inner,
    maximum,
    real_zeros,
    splat,
    where,
)
from fblsec.algorithms.kernels.vector_math import exp, log
from fblsec.support.compilation import allocator, subroutine

# The lowest prior, relative to a uniform one. It lets an inactive entry become active again.
MIN_PRIOR = 1e-3


class SmoothMaximum(NamedTuple):
    """The arrays of one smoothed maximum. Each has the shape (entries,).

    Attributes:
        x: the entries.
        prior: their multipliers in the current stage.
        softmax: the derivative of the smoothed maximum in x.
    """

    x: SimdArray
    prior: SimdArray
    softmax: SimdArray


@allocator
def new_smooth_maximum(size: int) -> SmoothMaximum:
    """Allocate the arrays for a maximum over this many entries."""
    return SmoothMaximum(real_zeros((size,)), real_zeros((size,)), real_zeros((size,)))


@subroutine
def reset_softmax(state: SmoothMaximum, lanes: Mask) -> None:
    """Make the softmax weights uniform in these lanes, ready for a new draw."""
    for i in range(len(state.x)):
        state.softmax[i] = where(lanes, 1 / len(state.x), state.softmax[i])


@subroutine
def update_priors(state: SmoothMaximum, lanes: Mask) -> None:
    """Set the priors to the last softmax weights in these lanes, ready for a new stage."""
    for i in range(len(state.x)):
        prior = maximum(state.softmax[i], MIN_PRIOR / len(state.x))
        state.prior[i] = where(lanes, prior, state.prior[i])


@subroutine
def smooth_maximum(state: SmoothMaximum, sharpness: Simd) -> Simd:
    """Return the smoothed maximum of `state.x`, and fill `state.softmax`.

    A negative sharpness gives the smoothed minimum.
    """
    largest = sharpness * state.x[0]
    for i in range(len(state.x)):
        largest = maximum(largest, sharpness * state.x[i])
    total = splat(0.0)
    for i in range(len(state.x)):
        state.softmax[i] = state.prior[i] * exp(sharpness * state.x[i] - largest)
        total += state.softmax[i]
    for i in range(len(state.x)):
        state.softmax[i] = state.softmax[i] / total
    return (largest + log(total)) * (1.0 / sharpness)


@subroutine
def antenna_load(f: SimdArray, n: int) -> Simd:
    """Return the power of antenna n relative to its limit 1 / N, for f (streams, N).

    Scaling f to meet the per-antenna limit gives the same rates as taking the largest load as the
    noise power.
    """
    power = splat(1e-30)
    for l in range(len(f)):
        power += inner(f[l, n], f[l, n])
    return f.shape[1] * power
