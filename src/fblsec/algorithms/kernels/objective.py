"""What `direct` climbs: the problem's objective with each maximum smoothed, and its gradient.

The noise is written as the precoder's load on the power limit. The value is then that of f scaled
to fit, whatever its norm, and the climb needs no constraint.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.covariance_sum import new_covariances
from fblsec.algorithms.kernels.lanes import Pack, Packs, any_lane, real_zeros, splat
from fblsec.algorithms.kernels.mmse import Combiners, add_gradient, new_combiners, overhear
from fblsec.algorithms.kernels.sinr import (
    Reception,
    Shape,
    find_gradient,
    listen,
    score_terms,
    smooth_secrecy_rate,
    streams_for,
)
from fblsec.algorithms.kernels.smooth_maximum import (
    Balance,
    antenna_load,
    new_balance,
    soft_maximum,
)
from fblsec.algorithms.kernels.vector_math import exp, log
from fblsec.support.compilation import allocator, step


class Smoothing(NamedTuple):
    alpha: Pack  # over the eavesdroppers
    under_root: Pack  # of the dispersion
    over_users: Pack  # the sharpness of their minimum; 0 for the sum
    over_antennas: Pack  # likewise of the largest load


class Objective(NamedTuple):
    backoff: Packs  # (receivers, K): Q^-1(level) / sqrt(L)
    served: Packs  # (K,): each user's weight, or 0
    combiners: Combiners
    users: Balance  # of their weighted rates
    antennas: Balance  # of the logarithms of their loads
    by_power: Packs  # (N,): d noise / d (an antenna's power)
    covariances: Packs  # of `summed.py`


@allocator
def new_objective(shape: Shape, heard: Reception) -> Objective:
    return Objective(
        real_zeros(heard.term.shape),
        real_zeros((shape.users,)),
        new_combiners(shape),
        new_balance(shape.users),
        new_balance(shape.antennas),
        real_zeros((shape.antennas,)),
        new_covariances(shape),
    )


@step
def _smooth_load(objective: Objective, f: Packs, sharpness: Pack) -> Pack:
    loads, by_power = objective.antennas, objective.by_power
    for n in range(len(by_power)):
        by_power[n] = antenna_load(f, n)
        loads.x[n] = log(by_power[n])
    noise = exp(soft_maximum(loads, sharpness))
    for n in range(len(by_power)):
        by_power[n] = len(by_power) * noise * loads.share[n] / by_power[n]
    return noise


@step
def evaluate(heard: Reception, f: Packs, objective: Objective, smoothing: Smoothing) -> Pack:
    """The value at f, of norm 1. A minimum counts K times, so that tolerances mean the same."""
    shape, noise = heard.shape, splat(1.0)
    if shape.per_antenna:
        noise = _smooth_load(objective, f, smoothing.over_antennas)
    listen(heard, f, noise)
    if shape.combined:
        overhear(objective.combiners, heard, noise)
    score_terms(heard, objective.backoff, smoothing.under_root)
    value = smooth_secrecy_rate(heard, smoothing.alpha, objective.served, objective.users.x)
    if not any_lane(smoothing.over_users > 0.0):
        return value
    least = soft_maximum(objective.users, -smoothing.over_users)
    for j in range(len(heard.weight)):
        for k in streams_for(j, shape.users):
            heard.weight[j, k] *= shape.users * objective.users.share[k]
    return shape.users * least


@step
def slope(gradient: Packs, heard: Reception, f: Packs, objective: Objective) -> None:
    """The gradient at the f of the last `evaluate`."""
    radial = find_gradient(gradient, heard)
    if heard.shape.combined:
        radial += add_gradient(gradient, objective.combiners, heard)
    for n in range(f.shape[1]):
        along_f = radial * objective.by_power[n] if heard.shape.per_antenna else radial
        for l in range(len(f)):
            gradient[l, n] += along_f * f[l, n]
