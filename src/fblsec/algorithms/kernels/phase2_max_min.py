"""Phase II for the max-min objective, where the error and leakage probabilities are coupled.

Lemma 3 calls the largest error probability tau and the largest leakage xi. In `x = Q^-1(tau)` and
`z = Q^-1(xi)`, this module maximises the concave function

    min_k [R_k - std_k max(x, cap_k) - loss_k(z)] - price_x Q(x) - price_z Q(z)

`loss_k` is the largest of the eavesdroppers' terms `R_mk + std_mk max(z, cap_mk)`, or their sum as
in Lemma 3. For one draw these arrays are (1 + M, K), with the users in the first row:

    R     log2(1 + rho), times the user's weight
    std   sqrt(V / L), times the user's weight
    cap   Q^-1 of the cap on the error probability or the leakage
"""

import math

import numpy as np

from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel, subroutine


@subroutine
def _marginal_gain(price: float, point: float) -> float:
    """Return the derivative of `-price Q(point)`: the gain from one more unit of x or z."""
    return price * math.exp(-0.5 * point * point) / math.sqrt(2 * math.pi)


@subroutine
def _subtract_losses(
    remaining: RealArray, R: RealArray, std: RealArray, cap: RealArray, z: float, summed: bool
) -> None:
    """Set `remaining[0, k]` to `R_k - loss_k(z)`, and `remaining[1, k]` to the slope of the loss.

    All slopes in this module are right derivatives.
    """
    for k in range(R.shape[1]):
        loss, slope = 0.0, 0.0
        for m in range(1, len(R)):
            term = R[m, k] + std[m, k] * max(z, cap[m, k])
            term_slope = std[m, k] if z >= cap[m, k] else 0.0
            if summed:
                loss, slope = loss + term, slope + term_slope
            elif term > loss:
                loss, slope = term, term_slope
        remaining[0, k] = R[0, k] - loss
        remaining[1, k] = slope


@subroutine
def _worst_user_slopes(
    remaining: RealArray, std: RealArray, cap: RealArray, x: float
) -> tuple[float, float]:
    """Return how fast the worst user's rate falls with x, and how fast it falls with z."""
    min_rate = math.inf
    x_slope, z_slope = 0.0, 0.0
    for k in range(remaining.shape[1]):
        rate = remaining[0, k] - std[0, k] * max(x, cap[0, k])
        if rate < min_rate:
            min_rate = rate
            x_slope = std[0, k] if x >= cap[0, k] else 0.0
            z_slope = remaining[1, k]
    return x_slope, z_slope


@subroutine
def _bisect_x(
    remaining: RealArray, std: RealArray, cap: RealArray, price: float, low: float, high: float
) -> tuple[float, float]:
    """Return the smallest optimal x in [low, high], and how fast the rate there falls with z.

    The worst user may change at that x. The slope in z is then a weighted mean of the two users'
    slopes, with the weights that make their slope in x equal to the marginal gain.
    """
    middle = low
    while middle < high:
        x_slope, _ = _worst_user_slopes(remaining, std, cap, middle)
        if x_slope >= _marginal_gain(price, middle):
            high = middle
        else:
            low = middle
        middle = 0.5 * (low + high)
        if middle == low:
            break
    x_slope_below, z_slope_below = _worst_user_slopes(remaining, std, cap, low)
    x_slope_above, z_slope_above = _worst_user_slopes(remaining, std, cap, high)
    gain = _marginal_gain(price, high)
    if not x_slope_below < gain < x_slope_above:
        return high, z_slope_above
    fraction = (gain - x_slope_below) / (x_slope_above - x_slope_below)
    return high, z_slope_below + fraction * (z_slope_above - z_slope_below)


@kernel
def bisect_max_min_quantiles(
    R: RealArray,
    std: RealArray,
    cap: RealArray,
    summed: bool,
    prices: RealArray,
    ranges: RealArray,
    best: RealArray,
) -> None:
    """Find the optimal x and z of each draw, by a bisection in x inside a bisection in z.

    Args:
        R: (draws, 1 + M, K).
        std: (draws, 1 + M, K).
        cap: (1 + M, K).
        summed: whether the loss is the sum of the eavesdroppers' terms, and not their maximum.
        prices: (draws, 2), `price_x` and `price_z`.
        ranges: (2, 2), the lowest and highest x, then the lowest and highest z.
        best: (draws, 2). It receives x and z.
    """
    remaining = np.empty((2, R.shape[2]))
    x_low, x_high = ranges[0, 0], ranges[0, 1]
    for draw in range(len(best)):
        x_price, z_price = prices[draw, 0], prices[draw, 1]
        low, high = ranges[1, 0], ranges[1, 1]
        middle = low
        while middle < high:
            _subtract_losses(remaining, R[draw], std[draw], cap, middle, summed)
            _, z_slope = _bisect_x(remaining, std[draw], cap, x_price, x_low, x_high)
            if z_slope >= _marginal_gain(z_price, middle):
                high = middle
            else:
                low = middle
            middle = 0.5 * (low + high)
            if middle == low:
                break
        _subtract_losses(remaining, R[draw], std[draw], cap, high, summed)
        x, _ = _bisect_x(remaining, std[draw], cap, x_price, x_low, x_high)
        best[draw, 0] = x
        best[draw, 1] = high
