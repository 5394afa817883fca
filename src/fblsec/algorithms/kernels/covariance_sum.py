"""A faster way to factor the root of `B_KKT`, for many antennas and uncertain eavesdroppers.

Adding the eavesdroppers' rows one by one takes `M rank N^2` products in every step. Summing their
covariances `R_m` and factoring the sum takes `M N^2 / 4 + N^3 / 6`. However, its rounding error is
relative to the largest covariance, so it is used only where the ridge is large enough.
"""

from fblsec.algorithms.kernels.lanes import (
    Mask,
    Simd,
    SimdArray,
    add_product,
    complex_zeros,
    conj,
    inner,
    make_complex,
    splat,
    where,
)
from fblsec.algorithms.kernels.ldl import LdlFactors
from fblsec.algorithms.kernels.matrix_products import ANTENNAS_PER_TILE
from fblsec.algorithms.kernels.sinr import Shape, Signals, link_rows
from fblsec.support.compilation import allocator, subroutine

_MAX_TRACE_OVER_RIDGE = 1e7  # the rounding error of the sum is then at most 1e-9 of the ridge


@allocator
def new_covariances(shape: Shape) -> SimdArray:
    """Allocate (M + 1, N, N) for the covariances and their sum, or nothing if they are not used.

    Entry [m, n, i] is entry (i, n) of `R_m`, for i >= n.
    """
    count = shape.links + 1 if shape.sum_covariances else 0
    return complex_zeros((count, shape.antennas, shape.antennas))


@subroutine
def compute_covariances(covariances: SimdArray, signals: Signals) -> None:
    """Set each `R_m` to the sum of `h h^H` over the rows of eavesdropper m.

    It works on four rows p, q, r and s at a time, as `matrix_products.py` does. If fewer remain,
    the last row is repeated with the weight 0.
    """
    h = signals.h
    zero = make_complex(splat(0.0), splat(0.0))
    for m in range(len(covariances) - 1):
        R = covariances[m]
        rows = link_rows(signals.shape.users + m, signals.shape)
        last = rows.stop - 1
        for n in range(len(R)):
            for i in range(n, len(R)):
                R[n, i] = zero
        for start in range(0, len(R), ANTENNAS_PER_TILE):
            stop = min(start + ANTENNAS_PER_TILE, len(R))
            for first in range(rows.start, rows.stop, 4):
                p, q, r, s = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
                for n in range(stop):
                    a, b = conj(h[p, n]), (q - p) * conj(h[q, n])
                    c, d = (r - q) * conj(h[r, n]), (s - r) * conj(h[s, n])
                    for i in range(max(n, start), stop):
                        x = add_product(add_product(R[n, i], a, h[p, i]), b, h[q, i])
                        R[n, i] = add_product(add_product(x, c, h[r, i]), d, h[s, i])


@subroutine
def factor_covariance_sum(covariances: SimdArray, signals: Signals, ridge: Simd) -> Mask:
    """Factor `ridge I + sum_m c_m R_m = L D L^H`, and return the lanes where that is accurate.

    The result goes into the last matrix of `covariances`, with D on its diagonal.
    """
    B = covariances[-1]
    trace = splat(0.0)
    one = make_complex(splat(1.0), splat(0.0))  # `inner(z, one)` is the real part of z
    for n in range(len(B)):
        for i in range(n, len(B)):
            B[n, i] = splat(0.0) * one
        for m in range(len(covariances) - 1):
            c = signals.c[signals.shape.users + m]
            for i in range(n, len(B)):
                B[n, i] += c * covariances[m, n, i]
        trace += inner(B[n, n], one)
        B[n, n] += ridge * one
        for j in range(n):
            multiplier = -inner(B[j, j], one) * conj(B[j, n])
            for i in range(n, len(B)):
                B[n, i] = add_product(B[n, i], multiplier, B[j, i])
        over_D = 1.0 / inner(B[n, n], one)
        for i in range(n + 1, len(B)):
            B[n, i] *= over_D
    return trace < _MAX_TRACE_OVER_RIDGE * ridge


@subroutine
def copy_sum_to_root(tree: LdlFactors, covariances: SimdArray, lanes: Mask) -> None:
    """Copy the result of `factor_covariance_sum` to the root of the tree, in these lanes."""
    B = covariances[-1]
    one = make_complex(splat(1.0), splat(0.0))
    for n in range(len(B)):
        over_D = 1.0 / inner(B[n, n], one)
        tree.inverse_pivots[0, n] = where(lanes, over_D, tree.inverse_pivots[0, n])
        for i in range(n + 1, len(B)):
            tree.lower[0, n, i] = where(lanes, B[n, i], tree.lower[0, n, i])
