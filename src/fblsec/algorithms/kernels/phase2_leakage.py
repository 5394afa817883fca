"""The leakage of Phase II for the sum rate, with the true maximum over eavesdroppers.

This replaces the closed form for the largest leakage, xi, in Lemma 3. In `z = Q^-1(xi)` it
minimises the convex function

    sum_k max_m [R_mk + std_mk max(z, cap_mk)] + price Q(z)

For one draw the arrays are (M, K). Here `R` is `log2(1 + rho_mk)`, `std` is `sqrt(V_mk / L)`, and
`cap` is `Q^-1` of the cap on the leakage.
"""

import math

from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel, subroutine


@subroutine
def _loss_slope(R: RealArray, std: RealArray, cap: RealArray, z: float) -> float:
    """Return the right derivative in z of `sum_k max_m [R_mk + std_mk max(z, cap_mk)]`."""
    total = 0.0
    for k in range(R.shape[1]):
        largest = -math.inf
        slope = 0.0
        for m in range(R.shape[0]):
            term = R[m, k] + std[m, k] * max(z, cap[m, k])
            if term > largest:
                largest = term
                slope = std[m, k] if z >= cap[m, k] else 0.0
        total += slope
    return total


@kernel
def bisect_leakage_quantile(
    R: RealArray,
    std: RealArray,
    cap: RealArray,
    prices: RealArray,
    lowest: float,
    highest: float,
    z_best: RealArray,
) -> None:
    """Find, for each draw, the smallest z at which the slope of the loss reaches `price pdf(z)`.

    Here pdf is the standard normal density. The slope rises with z and the density falls, so
    bisection finds z to the last bit.

    Args:
        R: (draws, M, K).
        std: (draws, M, K).
        cap: (M, K).
        prices: (draws,).
        lowest: the smallest z allowed.
        highest: the largest z allowed.
        z_best: (draws,). It receives the result.
    """
    for draw in range(len(z_best)):
        low, high = lowest, highest
        middle = low
        while middle < high:
            marginal_gain = prices[draw] * math.exp(-0.5 * middle * middle) / math.sqrt(2 * math.pi)
            if _loss_slope(R[draw], std[draw], cap, middle) >= marginal_gain:
                high = middle
            else:
                low = middle
            middle = 0.5 * (low + high)
            if middle == low:
                break
        z_best[draw] = high
