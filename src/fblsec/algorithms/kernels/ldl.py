"""Factors `L D L^H` of positive definite matrices, built only by rank-one updates.

Nothing is ever subtracted, so no pivot can fall below the diagonal that a factor starts from. The
noise is therefore not lost in rounding, even beside a link that is 100 dB stronger.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.lanes import (
    Simd,
    SimdArray,
    add_product,
    complex_zeros,
    conj,
    inner,
    make_complex,
    real_zeros,
    splat,
    where,
)
from fblsec.support.compilation import allocator, inline_subroutine


class LdlFactors(NamedTuple):
    """Several factors `L D L^H` of the same size. L has ones on its diagonal.

    Attributes:
        lower: (count, size, size). Entry [index, n, i] is `L_in`, for i > n.
        inverse_pivots: (count, size), the diagonal of `D^-1`.
        p: (size,), working space for `rank_one_update`.
    """

    lower: SimdArray
    inverse_pivots: SimdArray
    p: SimdArray


@allocator
def new_ldl_factors(count: int, size: int) -> LdlFactors:
    """Allocate `count` factors of matrices (size, size)."""
    lower = complex_zeros((count, size, size))
    return LdlFactors(lower, real_zeros((count, size)), complex_zeros((size,)))


@inline_subroutine
def set_diagonal(factors: LdlFactors, index: int, n: int, pivot: Simd) -> None:
    """Make column n of factor `index` that of a diagonal matrix with the entry `pivot`."""
    factors.inverse_pivots[index, n] = 1.0 / pivot
    for i in range(n + 1, len(factors.p)):
        factors.lower[index, n, i] = make_complex(splat(0.0), splat(0.0))


@inline_subroutine
def rank_one_update(factors: LdlFactors, source: int, target: int, c: Simd, h: SimdArray) -> None:
    """Write the factor of `source + c h h^H` to `target`, which may be the same as `source`.

    It uses square-root-free rotations. With `p = L^-1 h` and
    `tau_n = 1 + c sum_{i <= n} |p_i|^2 / D_i`, pivot n grows by `tau_n / tau_{n-1}`. In this form
    no column has to wait for the division of the previous column.
    """
    lower, inverse_pivots, p = factors.lower, factors.inverse_pivots, factors.p
    for n in range(len(h)):
        p[n] = h[n]
    tau = splat(1.0)
    for n in range(len(h)):
        p_n = p[n]
        c_over_D = c * inverse_pivots[source, n]
        tau_before = tau
        tau = tau + c_over_D * inner(p_n, p_n)
        over_tau = 1.0 / tau
        # The ratio is exactly 1 for a row of zeros, so that such a row changes no bit.
        tau_ratio = where(tau > tau_before, tau_before * over_tau, 1.0)
        p_weight = (c_over_D * over_tau) * conj(p_n)
        inverse_pivots[target, n] = tau_ratio * inverse_pivots[source, n]
        for i in range(n + 1, len(h)):
            L_in, p_i = lower[source, n, i], p[i]
            lower[target, n, i] = add_product(tau_ratio * L_in, p_weight, p_i)
            p[i] = add_product(p_i, -1.0 * p_n, L_in)


@inline_subroutine
def forward_substitute(lower: SimdArray, x: SimdArray) -> None:
    """Replace x (size,) by `L^-1 x`."""
    for n in range(len(x)):
        x_n = x[n]
        for i in range(n + 1, len(x)):
            x[i] = add_product(x[i], -1.0 * x_n, lower[n, i])


@inline_subroutine
def solve_ldl(lower: SimdArray, inverse_pivots: SimdArray, x: SimdArray) -> None:
    """Replace x (size,) by `(L D L^H)^-1 x`."""
    forward_substitute(lower, x)
    for n in range(len(x) - 1, -1, -1):
        x_n = x[n] * inverse_pivots[n]
        for i in range(len(x) - 1, n, -1):
            x_n = add_product(x_n, -1.0 * conj(lower[n, i]), x[i])
        x[n] = x_n
