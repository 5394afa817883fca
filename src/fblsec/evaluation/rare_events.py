"""Confidence intervals for the mean of values in a known range, which rare draws may dominate.

Student's interval is far too narrow for such a mean. If no draw fails, it has no width at all,
although one draw in a few hundred may still fail.

This is Gaffke's interval. Its upper end is the 97.5% point of a mean with random Dirichlet weights
over the values and one further value at the top of the range. A beta distribution with the same
mean and variance stands in for that mean. For values that are all 0 or 1, the result is exactly
Clopper and Pearson's interval.
"""

import math

import numpy as np
from scipy.special import betaincinv

from fblsec.evaluation.dependence import Dependence, dependence
from fblsec.support.arrays import IntArray

_TAIL_PROBABILITY = 0.025


def bounded_interval(
    values: np.ndarray, lowest: float, highest: float, clusters: IntArray | None = None
) -> tuple[float, float]:
    """Return the 95% interval of the mean of values between `lowest` and `highest`.

    The values are independent unless `clusters` is given, as `clusters_of` returns them.

    Examples:
        >>> low, high = bounded_interval(np.zeros(1000), 0, 1)
        >>> low, round(high, 4)
        (0.0, 0.0037)
    """
    span = highest - lowest
    fractions = np.clip((values - lowest) / span, 0, 1)
    mean = fractions.mean()
    effect = dependence(fractions, clusters)
    low = min(_weighted_mean_quantile(np.append(fractions, 0), _TAIL_PROBABILITY, effect), mean)
    high = _weighted_mean_quantile(np.append(fractions, 1), 1 - _TAIL_PROBABILITY, effect)
    return float(lowest + span * low), float(lowest + span * max(high, mean))


def _weighted_mean_quantile(fractions: np.ndarray, probability: float, effect: Dependence) -> float:
    """Return a quantile of the mean of values in [0, 1] under uniform Dirichlet weights.

    The last value is the one that was not seen. It weighs as much as a whole cluster.
    """
    weights = np.append(np.ones(len(fractions) - 1), effect.cluster_size)
    if np.average(fractions, weights=weights) > 0.5:  # 1 - mean would be lost in rounding
        return 1 - _beta_quantile(1 - fractions, weights, 1 - probability, effect)
    return _beta_quantile(fractions, weights, probability, effect)


def _beta_quantile(
    fractions: np.ndarray, weights: np.ndarray, probability: float, effect: Dependence
) -> float:
    """Return a quantile of the beta distribution that has the moments of that weighted mean."""
    # The distribution is scaled to the largest value, which keeps it accurate for tiny values.
    largest = fractions.max()
    if largest == fractions.min():
        return largest
    scaled = fractions / largest
    mean = np.average(scaled, weights=weights)
    squares = np.square(scaled - mean)
    squares[:-1] *= min(effect.design_effect, effect.cluster_size)
    squares[-1] *= effect.cluster_size
    variance = np.average(squares, weights=weights)
    concentration = mean * (1 - mean) / variance * (weights.sum() + effect.cluster_size) - 1
    return largest * betaincinv(mean * concentration, (1 - mean) * concentration, probability)


def resolution(draws: int) -> float:
    """Return the smallest probability that this many draws can confirm, about `3.7 / draws`."""
    return -math.expm1(math.log(_TAIL_PROBABILITY) / draws)


def draws_to_resolve(probability: float) -> int:
    """Return the least number of draws whose `resolution` is at most this probability."""
    return math.ceil(math.log(_TAIL_PROBABILITY) / math.log1p(-probability))
