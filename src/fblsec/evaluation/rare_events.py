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

_TAIL_PROBABILITY = 0.025


def bounded_interval(values: np.ndarray, lowest: float, highest: float) -> tuple[float, float]:
    """Return the 95% interval of the mean of independent values between `lowest` and `highest`.

    Examples:
        >>> low, high = bounded_interval(np.zeros(1000), 0, 1)
        >>> low, round(high, 4)
        (0.0, 0.0037)
    """
    span = highest - lowest
    fractions = np.clip((values - lowest) / span, 0, 1)
    mean = fractions.mean()
    low = min(_weighted_mean_quantile(np.append(fractions, 0), _TAIL_PROBABILITY), mean)
    high = max(_weighted_mean_quantile(np.append(fractions, 1), 1 - _TAIL_PROBABILITY), mean)
    return float(lowest + span * low), float(lowest + span * high)


def _weighted_mean_quantile(fractions: np.ndarray, probability: float) -> float:
    """Return a quantile of the mean of values in [0, 1] under uniform Dirichlet weights."""
    mean = fractions.mean()
    if mean > 0.5:  # 1 - mean would be lost in rounding
        return 1 - _weighted_mean_quantile(1 - fractions, 1 - probability)
    # The distribution is scaled to the largest value, which keeps it accurate for tiny values.
    largest = fractions.max()
    if largest == fractions.min():
        return largest
    scaled = fractions / largest
    mean = scaled.mean()
    concentration = mean * (1 - mean) / scaled.var() * (len(scaled) + 1) - 1
    return largest * betaincinv(mean * concentration, (1 - mean) * concentration, probability)


def resolution(draws: int) -> float:
    """Return the smallest probability that this many draws can confirm, about `3.7 / draws`."""
    return -math.expm1(math.log(_TAIL_PROBABILITY) / draws)


def draws_to_resolve(probability: float) -> int:
    """Return the least number of draws whose `resolution` is at most this probability."""
    return math.ceil(math.log(_TAIL_PROBABILITY) / math.log1p(-probability))
