"""Tail probabilities of `X = a G1 - b G2`, where G1 and G2 are independent Gamma(L, 1).

The information density of L Gaussian symbols is a constant plus such an X. Every probability is
returned as its logarithm, and is a sum of positive terms, so it stays accurate however small it is.

The sums come from two independent counts. N is Poisson with mean `x / a`. J is negative binomial,
with `P[J = j] = C(L - 1 + j, j) p^L (1 - p)^j` and `p = a / (a + b)`. For `x >= 0`,

```
P[X > x] = P[N + J < L]
```

The argument `log_factorials` holds `ln(n!)` for `0 <= n < 2 L`, and so it also gives L.
"""

import math
from typing import NamedTuple

from fblsec.support.arrays import RealArray
from fblsec.support.compilation import subroutine

# A term that is smaller than a sum by this many nats is lost in its rounding.
_NEGLIGIBLE = 40.0
_LOG_HALF = math.log(0.5)


class Density(NamedTuple):
    """The weights of `X = a G1 - b G2`, with a < 1.

    Attributes:
        a: the weight of G1.
        b: the weight of G2.
        one_minus_a: is kept separately, because a is almost 1 at a high SINR.
    """

    a: float
    b: float
    one_minus_a: float


@subroutine
def log_add(x: float, y: float) -> float:
    """Return `ln(e^x + e^y)`."""
    larger = max(x, y)
    distance = larger - min(x, y)
    if not distance < _NEGLIGIBLE:  # it is NaN if both are minus infinity
        return larger
    return larger + math.log1p(math.exp(-distance))


@subroutine
def _log_weight(j: int, log_p: float, log_q: float, log_factorials: RealArray) -> float:
    """Return `ln P[J = j]` for j < L, where `q = 1 - p`."""
    length = len(log_factorials) // 2
    log_binomial = log_factorials[length - 1 + j] - log_factorials[j] - log_factorials[length - 1]
    return log_binomial + length * log_p + j * log_q


@subroutine
def _log_above(x: float, a: float, b: float, log_factorials: RealArray) -> float:
    """Return `ln P[X > x]` for `x >= 0`, as the sum over n < L of `P[N = n] P[J < L - n]`."""
    length = len(log_factorials) // 2
    log_p = -math.log1p(b / a)
    log_q = -math.log1p(a / b)
    mean = max(x / a, 1e-300)
    log_mean = math.log(mean)
    total = -math.inf
    log_cumulative = -math.inf
    for j in range(length):
        log_cumulative = log_add(log_cumulative, _log_weight(j, log_p, log_q, log_factorials))
        n = length - 1 - j
        total = log_add(total, n * log_mean - log_factorials[n] + log_cumulative)
    return total - mean


@subroutine
def _log_at_most(x: float, a: float, b: float, log_factorials: RealArray) -> float:
    """Return `ln P[X <= x]` for `x >= 0`, as the sum over all n of `P[N = n] P[J >= L - n]`."""
    log_complement = _log_above(x, a, b, log_factorials)
    if log_complement < _LOG_HALF:
        return math.log1p(-math.exp(log_complement))

    length = len(log_factorials) // 2
    log_p = -math.log1p(b / a)
    log_q = -math.log1p(a / b)
    mean = max(x / a, 1e-300)
    log_mean = math.log(mean)
    log_survival = _log_above(0.0, b, a, log_factorials)  # P[J >= L] is P[X < 0]
    total = -math.inf
    for n in range(length):
        total = log_add(total, n * log_mean - log_factorials[n] + log_survival)
        log_weight = _log_weight(length - 1 - n, log_p, log_q, log_factorials)
        log_survival = log_add(log_survival, log_weight)

    # The terms with n >= L decrease, because the mean of N is below L if the complement is large.
    n = length
    log_term = n * log_mean - log_factorials[n]
    while log_term > total - _NEGLIGIBLE:
        total = log_add(total, log_term)
        n += 1
        log_term += log_mean - math.log(n)
    return total - mean


@subroutine
def log_survival(x: float, a: float, b: float, log_factorials: RealArray) -> float:
    """Return `ln P[X > x]` for any x."""
    if x >= 0:
        return _log_above(x, a, b, log_factorials)
    return _log_at_most(-x, b, a, log_factorials)


@subroutine
def log_tilted_part(x: float, density: Density, log_factorials: RealArray) -> float:
    """Return `ln E[exp(X - x); X <= x]`.

    The factor `exp(X)` turns X into another such difference, with the weights `a / (1 - a)` and
    `b / (1 + b)`, and the total mass `((1 - a) (1 + b))^-L`.
    """
    length = len(log_factorials) // 2
    log_mass = -length * math.log(density.one_minus_a * (1 + density.b))
    tilted_a = density.a / density.one_minus_a
    tilted_b = density.b / (1 + density.b)
    return log_mass - x + log_survival(-x, tilted_b, tilted_a, log_factorials)


@subroutine
def negated_density(sinr: float, s: float) -> Density:
    """Return the X for which the information density `i_s` is `L ln(1 + s rho) - X`, 0 < s <= 1.

    For s = 1, X is symmetric, and so `i = L ln(1 + rho) + X` too. The weights satisfy

    ```
    b - a = s rho (1 - s) / (1 + s rho),   a b = s^2 rho / (1 + s rho)
    ```
    """
    fraction = s * sinr / (1 + s * sinr)
    half_difference = fraction * (1 - s) / 2
    b = half_difference + math.sqrt(half_difference**2 + s * fraction)
    a = s * fraction / b
    one_minus_a = (1 + 2 * s * sinr * (1 - s)) / (1 + s * sinr) / (1 + b)
    return Density(a, b, one_minus_a)
