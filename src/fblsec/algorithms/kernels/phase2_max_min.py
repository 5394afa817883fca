"""Phase II for the least weighted rate, where the two levels cannot be found one at a time.

In `x = Q^-1(tau)` and `z = Q^-1(xi)` it maximises the concave function

    min_k [R_k - spread_k max(x, cap_k) - loss_k(z)] - price_x Q(x) - price_z Q(z)

`loss_k` is the largest of the eavesdroppers' terms `R_mk + spread_mk max(z, cap_mk)`, or their sum
as in Lemma 3. Each array has the users in its first row, and is weighted already.
"""

import math

import numpy as np

from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel, step


@step
def _pull(price: float, point: float) -> float:
    """What one more unit of x or z earns."""
    return price * math.exp(-0.5 * point * point) / math.sqrt(2 * math.pi)


@step
def _set_losses(
    left: RealArray, R: RealArray, spread: RealArray, cap: RealArray, z: float, summed: bool
) -> None:
    """`left[0, k] = R_k - loss_k(z)`, and `left[1, k]` is the right derivative of the loss."""
    for k in range(R.shape[1]):
        loss, slope = 0.0, 0.0
        for m in range(1, len(R)):
            term = R[m, k] + spread[m, k] * max(z, cap[m, k])
            own = spread[m, k] if z >= cap[m, k] else 0.0
            if summed:
                loss, slope = loss + term, slope + own
            elif term > loss:
                loss, slope = term, own
        left[0, k], left[1, k] = R[0, k] - loss, slope


@step
def _slopes(left: RealArray, spread: RealArray, cap: RealArray, x: float) -> tuple[float, float]:
    """How fast the worst user's rate falls with x, and with z."""
    least, in_x, in_z = math.inf, 0.0, 0.0
    for k in range(left.shape[1]):
        rate = left[0, k] - spread[0, k] * max(x, cap[0, k])
        if rate < least:
            least, in_x, in_z = rate, (spread[0, k] if x >= cap[0, k] else 0.0), left[1, k]
    return in_x, in_z


@step
def _best_x(
    left: RealArray, spread: RealArray, cap: RealArray, price: float, low: float, high: float
) -> tuple[float, float]:
    """The least optimal x by bisection, and how fast the optimum's rate falls with z.

    Where the worst user changes at x, that is the mix of the two whose slope in x is the pull.
    """
    middle = low
    while middle < high:
        if _slopes(left, spread, cap, middle)[0] >= _pull(price, middle):
            high = middle
        else:
            low = middle
        middle = 0.5 * (low + high)
        if middle == low:
            break
    below, above = _slopes(left, spread, cap, low), _slopes(left, spread, cap, high)
    if not below[0] < _pull(price, high) < above[0]:
        return high, above[1]
    mix = (_pull(price, high) - below[0]) / (above[0] - below[0])
    return high, below[1] + mix * (above[1] - below[1])


@kernel
def bisect_both_levels(
    R: RealArray,
    spread: RealArray,
    cap: RealArray,
    summed: bool,
    prices: RealArray,
    ranges: RealArray,
    best: RealArray,
) -> None:
    """`best` (draws, 2) receives x and z. `prices` is like it, and `ranges` has a row for each."""
    left = np.empty((2, R.shape[2]))
    for draw in range(len(best)):
        price, low, high = prices[draw], ranges[1, 0], ranges[1, 1]
        middle = low
        while middle < high:
            _set_losses(left, R[draw], spread[draw], cap, middle, summed)
            slope = _best_x(left, spread[draw], cap, price[0], ranges[0, 0], ranges[0, 1])[1]
            if slope >= _pull(price[1], middle):
                high = middle
            else:
                low = middle
            middle = 0.5 * (low + high)
            if middle == low:
                break
        _set_losses(left, R[draw], spread[draw], cap, high, summed)
        best[draw, 0] = _best_x(left, spread[draw], cap, price[0], ranges[0, 0], ranges[0, 1])[0]
        best[draw, 1] = high
