"""Two maxima that an optimum levels out: over the users' shortfalls, and over the antennas' powers.

Each is smoothed as `ln(sum_i prior_i e^(sharpness x_i)) / sharpness`. After each stage of a climb
the shares of that sum become the priors. This is the exponential method of multipliers: it reaches
the exact maximum at a moderate sharpness, where a plain LogSumExp stays biased.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.lanes import (
    Mask,
    Pack,
    Packs,
    inner,
    maximum,
    real_zeros,
    splat,
    where,
)
from fblsec.algorithms.kernels.vector_math import exp, log
from fblsec.support.compilation import allocator, step

LEAST_PRIOR = 1e-3  # of an even share, so that an entry that was slack can come back


class Balance(NamedTuple):
    x: Packs
    prior: Packs
    share: Packs


@allocator
def new_balance(size: int) -> Balance:
    return Balance(real_zeros((size,)), real_zeros((size,)), real_zeros((size,)))


@step
def even_out(balance: Balance, lanes: Mask) -> None:
    for i in range(len(balance.x)):
        balance.share[i] = where(lanes, 1 / len(balance.x), balance.share[i])


@step
def renew(balance: Balance, lanes: Mask) -> None:
    for i in range(len(balance.x)):
        share = maximum(balance.share[i], LEAST_PRIOR / len(balance.x))
        balance.prior[i] = where(lanes, share, balance.prior[i])


@step
def soft_maximum(balance: Balance, sharpness: Pack) -> Pack:
    """Of x, and `share`, its derivative. A negative sharpness gives the minimum."""
    largest, total = sharpness * balance.x[0], splat(0.0)
    for i in range(len(balance.x)):
        largest = maximum(largest, sharpness * balance.x[i])
    for i in range(len(balance.x)):
        balance.share[i] = balance.prior[i] * exp(sharpness * balance.x[i] - largest)
        total += balance.share[i]
    for i in range(len(balance.x)):
        balance.share[i] = balance.share[i] / total
    return (largest + log(total)) * (1.0 / sharpness)


@step
def antenna_load(f: Packs, n: int) -> Pack:
    """N times the power of antenna n. The rate of f scaled to fit has the largest as its noise."""
    power = splat(1e-30)
    for l in range(len(f)):
        power += inner(f[l, n], f[l, n])
    return f.shape[1] * power
