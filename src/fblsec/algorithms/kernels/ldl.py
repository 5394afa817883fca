"""Factors `L D L^H` of positive definite matrices, built by rank-one additions alone.

Nothing is ever taken away, so no pivot can fall below the diagonal that a factor starts from, and
the noise is not lost beside a link that is 100 dB stronger.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.lanes import (
    Pack,
    Packs,
    add_product,
    complex_zeros,
    conj,
    inner,
    pair,
    real_zeros,
    splat,
    where,
)
from fblsec.support.compilation import allocator, inner_step


class Factors(NamedTuple):
    lower: Packs  # (count, size, size): [index, n, i] is L_in
    inverse_pivots: Packs  # (count, size): 1 / D
    p: Packs  # (size,)


@allocator
def new_factors(count: int, size: int) -> Factors:
    lower = complex_zeros((count, size, size))
    return Factors(lower, real_zeros((count, size)), complex_zeros((size,)))


@inner_step
def set_diagonal(factors: Factors, index: int, n: int, pivot: Pack) -> None:
    """Column n of a diagonal matrix."""
    factors.inverse_pivots[index, n] = 1.0 / pivot
    for i in range(n + 1, len(factors.p)):
        factors.lower[index, n, i] = pair(splat(0.0), splat(0.0))


@inner_step
def add_outer(factors: Factors, source: int, target: int, c: Pack, h: Packs) -> None:
    """Factor `target` becomes that of `source + c h h^H`, by square-root-free rotations.

    With `p = L^-1 h` and `tau_n = 1 + c sum_{i <= n} |p_i|^2 / D_i`, pivot n grows by
    `tau_n / tau_{n-1}`. No column has to wait for the last one's division.
    """
    lower, inverse_pivots, p = factors.lower, factors.inverse_pivots, factors.p
    for n in range(len(h)):
        p[n] = h[n]
    tau = splat(1.0)
    for n in range(len(h)):
        p_n, c_over_D = p[n], c * inverse_pivots[source, n]
        tau_before, tau = tau, tau + c_over_D * inner(p_n, p_n)
        over_tau = 1.0 / tau
        keep = where(tau > tau_before, tau_before * over_tau, 1.0)  # a zero row must change no bit
        mix = (c_over_D * over_tau) * conj(p_n)
        inverse_pivots[target, n] = keep * inverse_pivots[source, n]
        for i in range(n + 1, len(h)):
            L_in, p_i = lower[source, n, i], p[i]
            lower[target, n, i] = add_product(keep * L_in, mix, p_i)
            p[i] = add_product(p_i, -1.0 * p_n, L_in)


@inner_step
def forward(lower: Packs, x: Packs) -> None:
    """`x = L^-1 x`."""
    for n in range(len(x)):
        x_n = x[n]
        for i in range(n + 1, len(x)):
            x[i] = add_product(x[i], -1.0 * x_n, lower[n, i])


@inner_step
def substitute(lower: Packs, inverse_pivots: Packs, x: Packs) -> None:
    """`x = (L D L^H)^-1 x`."""
    forward(lower, x)
    for n in range(len(x) - 1, -1, -1):
        x_n = x[n] * inverse_pivots[n]
        for i in range(len(x) - 1, n, -1):
            x_n = add_product(x_n, -1.0 * conj(lower[n, i]), x[i])
        x[n] = x_n
