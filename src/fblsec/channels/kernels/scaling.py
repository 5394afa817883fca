"""Scaling and checking channel gains in one pass, because large arrays do not fit in the cache."""

from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel

_NEGLIGIBLE = 1e-50  # products of smaller amplitudes would underflow


@kernel
def scale(numbers: RealArray, factor: float, scaled: RealArray, largest: float) -> bool:
    """Set `scaled = factor * numbers`, and return whether no result exceeds `largest` in size.

    Both arrays have one dimension. A negligible result is set to 0. A NaN counts as too large.
    """
    in_range = True
    for i in range(len(numbers)):
        x = factor * numbers[i]
        in_range &= abs(x) <= largest
        scaled[i] = 0.0 if abs(x) < _NEGLIGIBLE else x
    return in_range
