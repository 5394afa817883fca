"""The function that `direct` maximises, and its gradient: the objective with each maximum smoothed.

The noise power is replaced by the precoder's power relative to the power limit. The value is then
that of f scaled to meet the limit, whatever the norm of f, so the optimisation needs no constraint.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.covariance_sum import new_covariances
from fblsec.algorithms.kernels.lanes import Simd, SimdArray, any_lane, real_zeros, splat
from fblsec.algorithms.kernels.mmse import (
    MmseReceivers,
    add_mmse_gradient,
    compute_mmse_sinr,
    new_mmse_receivers,
)
from fblsec.algorithms.kernels.sinr import (
    Shape,
    Signals,
    compute_rate_gradient,
    compute_rate_terms,
    compute_sinr,
    decoded_streams,
    smooth_secrecy_rate,
)
from fblsec.algorithms.kernels.smooth_maximum import (
    SmoothMaximum,
    antenna_load,
    new_smooth_maximum,
    smooth_maximum,
)
from fblsec.algorithms.kernels.vector_math import exp, log
from fblsec.support.compilation import allocator, subroutine


class Smoothing(NamedTuple):
    """How the parts of the objective that have no derivative are smoothed.

    Attributes:
        alpha: the sharpness of the maximum over eavesdroppers.
        dispersion_offset: added to the dispersion under its square root.
        user_sharpness: that of the minimum over users. 0 selects the sum of their rates.
        antenna_sharpness: that of the maximum over the antennas' loads.
    """

    alpha: Simd
    dispersion_offset: Simd
    user_sharpness: Simd
    antenna_sharpness: Simd


class SmoothedObjective(NamedTuple):
    """The data and working arrays that the objective needs in addition to `Signals`.

    Attributes:
        backoff: (receivers, K).
        user_weights: (K,), each user's weight in the objective, or 0 if it is not served.
        mmse: the eavesdroppers under any threat but the paper's.
        users: the minimum of the users' weighted rates.
        antennas: the maximum of the logarithms of the antennas' loads.
        noise_slopes: (N,), the derivative of the noise power in each antenna's power.
        covariances: those of `covariance_sum.py`.
    """

    backoff: SimdArray
    user_weights: SimdArray
    mmse: MmseReceivers
    users: SmoothMaximum
    antennas: SmoothMaximum
    noise_slopes: SimdArray
    covariances: SimdArray


@allocator
def new_objective(shape: Shape, signals: Signals) -> SmoothedObjective:
    """Allocate the arrays of the objective."""
    return SmoothedObjective(
        backoff=real_zeros(signals.term.shape),
        user_weights=real_zeros((shape.users,)),
        mmse=new_mmse_receivers(shape),
        users=new_smooth_maximum(shape.users),
        antennas=new_smooth_maximum(shape.antennas),
        noise_slopes=real_zeros((shape.antennas,)),
        covariances=new_covariances(shape),
    )


@subroutine
def _per_antenna_noise(objective: SmoothedObjective, f: SimdArray, sharpness: Simd) -> Simd:
    """Return the smoothed largest antenna load, which acts as noise, and fill `noise_slopes`."""
    log_loads, slopes = objective.antennas, objective.noise_slopes
    for n in range(len(slopes)):
        slopes[n] = antenna_load(f, n)  # the array holds the loads until the second loop
        log_loads.x[n] = log(slopes[n])
    noise = exp(smooth_maximum(log_loads, sharpness))
    for n in range(len(slopes)):
        slopes[n] = len(slopes) * noise * log_loads.softmax[n] / slopes[n]
    return noise


@subroutine
def compute_value(
    signals: Signals, f: SimdArray, objective: SmoothedObjective, smoothing: Smoothing
) -> Simd:
    """Return the smoothed objective at f (streams, N), which must have norm 1.

    The minimum over users is multiplied by K, so that a tolerance means the same as for the sum.
    """
    shape = signals.shape
    noise = splat(1.0)
    if shape.per_antenna:
        noise = _per_antenna_noise(objective, f, smoothing.antenna_sharpness)
    compute_sinr(signals, f, noise)
    if shape.mmse_links:
        compute_mmse_sinr(objective.mmse, signals, noise)
    compute_rate_terms(signals, objective.backoff, smoothing.dispersion_offset)
    rates = objective.users.x
    sum_rate = smooth_secrecy_rate(signals, smoothing.alpha, objective.user_weights, rates)
    if not any_lane(smoothing.user_sharpness > 0.0):
        return sum_rate
    min_rate = smooth_maximum(objective.users, -smoothing.user_sharpness)
    for j in range(len(signals.weight)):
        for k in decoded_streams(j, shape.users):
            signals.weight[j, k] *= shape.users * objective.users.softmax[k]
    return shape.users * min_rate


@subroutine
def compute_gradient(
    gradient: SimdArray, signals: Signals, f: SimdArray, objective: SmoothedObjective
) -> None:
    """Fill `gradient` (streams, N). Call `compute_value` with the same f first."""
    d_noise = compute_rate_gradient(gradient, signals)
    if signals.shape.mmse_links:
        d_noise += add_mmse_gradient(gradient, objective.mmse, signals)
    for n in range(f.shape[1]):
        d_power = d_noise * objective.noise_slopes[n] if signals.shape.per_antenna else d_noise
        for l in range(len(f)):
            gradient[l, n] += d_power * f[l, n]
