"""The leakage level of Phase II when the true maximum over eavesdroppers is kept.

It stands for Lemma 3's `xi`, in `z = Q^-1(xi)`. Arrays are (M, K) for each draw: `R` is
`log2(1 + rho_mk)` here, `spread` is `sqrt(V_mk / L)`, and `z_cap` is `Q^-1` of the cap.
"""

import math

from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel, step


@step
def _slope(R: RealArray, spread: RealArray, z_cap: RealArray, z: float) -> float:
    """The right derivative in z of `sum_k max_m (R + spread max(z, z_cap))`."""
    total = 0.0
    for k in range(R.shape[1]):
        largest, slope = -math.inf, 0.0
        for m in range(R.shape[0]):
            term = R[m, k] + spread[m, k] * max(z, z_cap[m, k])
            if term > largest:
                largest, slope = term, (spread[m, k] if z >= z_cap[m, k] else 0.0)
        total += slope
    return total


@kernel
def bisect_levels(
    R: RealArray,
    spread: RealArray,
    z_cap: RealArray,
    prices: RealArray,
    lowest: float,
    highest: float,
    z_best: RealArray,
) -> None:
    """For each draw, the least z in [lowest, highest] at which `slope(z) >= price phi(z)`.

    The left side rises with z and the right side falls, so bisection finds it to the last bit.
    """
    for draw in range(len(z_best)):
        low, high = lowest, highest
        middle = low
        while middle < high:
            pull = prices[draw] * math.exp(-0.5 * middle * middle) / math.sqrt(2 * math.pi)
            if _slope(R[draw], spread[draw], z_cap, middle) >= pull:
                high = middle
            else:
                low = middle
            middle = 0.5 * (low + high)
            if middle == low:
                break
        z_best[draw] = high
