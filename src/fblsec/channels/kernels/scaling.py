"""Scaling gains in one pass, since the factors of large covariances do not fit in a cache."""

from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel

_NEGLIGIBLE = 1e-50  # smaller amplitudes would underflow when multiplied


@kernel
def scale(numbers: RealArray, factor: float, scaled: RealArray, largest: float) -> bool:
    """`scaled = factor numbers`, with negligible ones at 0. Returns whether all are in range."""
    within = True
    for i in range(len(numbers)):
        x = factor * numbers[i]
        within &= abs(x) <= largest
        scaled[i] = 0.0 if abs(x) < _NEGLIGIBLE else x
    return within
