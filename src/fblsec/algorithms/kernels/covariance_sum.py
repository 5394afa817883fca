"""The root of `B_KKT` from the eavesdroppers' covariances, for large arrays.

Adding their rows one by one takes `M rank N^2` products in every step. Summing the covariances and
factoring once takes `M N^2 / 4 + N^3 / 6`, but rounds relative to the largest of them.
"""

from fblsec.algorithms.kernels.lanes import (
    Mask,
    Pack,
    Packs,
    add_product,
    complex_zeros,
    conj,
    inner,
    pair,
    splat,
    where,
)
from fblsec.algorithms.kernels.ldl import Factors
from fblsec.algorithms.kernels.matrix_products import TILE
from fblsec.algorithms.kernels.sinr import Reception, Shape, rows_for
from fblsec.support.compilation import allocator, step

_MOST_OVER_RIDGE = 1e7  # for the trace of the sum, which then rounds to 1e-9 of the ridge


@allocator
def new_covariances(shape: Shape) -> Packs:
    """[m, n, i] is entry (i, n) of `R_m`, for i >= n. The last is for their sum."""
    return complex_zeros(((shape.links + 1) * shape.summed, shape.antennas, shape.antennas))


@step
def find_covariances(covariances: Packs, heard: Reception) -> None:
    h, zero = heard.h, pair(splat(0.0), splat(0.0))
    for m in range(len(covariances) - 1):
        rows, R = rows_for(heard.shape.users + m, heard.shape), covariances[m]
        last = rows.stop - 1
        for n in range(len(R)):
            for i in range(n, len(R)):
                R[n, i] = zero
        for start in range(0, len(R), TILE):
            stop = min(start + TILE, len(R))
            for first in range(rows.start, rows.stop, 4):  # as in `products.py`; spare rows add 0
                p, q, r, s = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
                for n in range(stop):
                    a, b = conj(h[p, n]), (q - p) * conj(h[q, n])
                    c, d = (r - q) * conj(h[r, n]), (s - r) * conj(h[s, n])
                    for i in range(max(n, start), stop):
                        x = add_product(add_product(R[n, i], a, h[p, i]), b, h[q, i])
                        R[n, i] = add_product(add_product(x, c, h[r, i]), d, h[s, i])


@step
def factor_sum(covariances: Packs, heard: Reception, ridge: Pack) -> Mask:
    """`L D L^H = ridge I + sum_m c_m R_m`, with D on the diagonal. Returns where to trust it."""
    B, trace, one = covariances[-1], splat(0.0), pair(splat(1.0), splat(0.0))
    for n in range(len(B)):
        for i in range(n, len(B)):
            B[n, i] = splat(0.0) * one
        for m in range(len(covariances) - 1):
            c = heard.c[heard.shape.users + m]
            for i in range(n, len(B)):
                B[n, i] += c * covariances[m, n, i]
        trace += inner(B[n, n], one)
        B[n, n] += ridge * one
        for j in range(n):
            x = -inner(B[j, j], one) * conj(B[j, n])
            for i in range(n, len(B)):
                B[n, i] = add_product(B[n, i], x, B[j, i])
        over_D = 1.0 / inner(B[n, n], one)
        for i in range(n + 1, len(B)):
            B[n, i] *= over_D
    return trace < _MOST_OVER_RIDGE * ridge


@step
def take_sum(tree: Factors, covariances: Packs, trusted: Mask) -> None:
    """Into the root, in the lanes that are trusted."""
    B, one = covariances[-1], pair(splat(1.0), splat(0.0))
    for n in range(len(B)):
        over_D = 1.0 / inner(B[n, n], one)
        tree.inverse_pivots[0, n] = where(trusted, over_D, tree.inverse_pivots[0, n])
        for i in range(n + 1, len(B)):
            tree.lower[0, n, i] = where(trusted, B[n, i], tree.lower[0, n, i])
