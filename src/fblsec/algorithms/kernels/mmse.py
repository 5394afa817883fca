"""Eavesdroppers that combine several links, or cancel streams: `rates.combined_sinrs`, compiled.

A receiver hears the vector `a_l` of stream l, with a mean and an independent error at each of its
links. With `S_l = E[a_l a_l^H]`, and J the streams that it takes as noise,

    Q_k = noise I + sum over l in J of S_l        rho_k = tr(Q_k^-1 S_k)

`S_k` is a sum of parts `size v v^H`: the mean, of size 1, and each unit vector, whose size is the
power of that link's error. Each part has the combiner `w = Q_k^-1 v`.
"""

from typing import NamedTuple

import numpy as np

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
)
from fblsec.algorithms.kernels.ldl import (
    Factors,
    add_outer,
    forward,
    new_factors,
    set_diagonal,
    substitute,
)
from fblsec.algorithms.kernels.matrix_products import add_rows
from fblsec.algorithms.kernels.sinr import Reception, Shape, rows_for
from fblsec.algorithms.kernels.vector_math import copy, log
from fblsec.support.compilation import allocator, step


class Combiners(NamedTuple):
    Q: Factors  # K + 1 for each receiver; the last is for `add_curvature`
    mean: Packs  # (receivers, streams, links of one): of a_l
    error: Packs  # the same shape: the powers of its errors
    by_mean: Packs  # (streams, links of one): d value / d conj(mean)
    by_error: Packs  # d value / d error
    w: Packs  # (links of one,)
    whitened: Packs  # (links of one, N)


@allocator
def new_combiners(shape: Shape) -> Combiners:
    size = shape.combined
    receivers = shape.links // size if size else 0
    return Combiners(
        new_factors(receivers * (shape.users + 1), size),
        complex_zeros((receivers, shape.streams, size)),
        real_zeros((receivers, shape.streams, size)),
        complex_zeros((shape.streams, size)),
        real_zeros((shape.streams, size)),
        complex_zeros((size,)),
        complex_zeros((size, shape.antennas)),
    )


@step
def _rows(shape: Shape, m: int, a: int) -> range:
    """Those in `h` of link a of receiver m."""
    return rows_for(shape.users + m * shape.combined + a, shape)


@step
def _masking(shape: Shape) -> range:
    """J is these streams, without stream k."""
    return range(shape.users if shape.cancelling else 0, shape.streams)


@step
def _place(shape: Shape, m: int, k: int) -> int:
    """Of `Q_k` among the factors. Where streams are cancelled, all k share one."""
    return m * (shape.users + 1) + (0 if shape.cancelling else k)


@step
def _parts(shape: Shape) -> range:
    """Of `S_k`: -1 is the mean, and a the error of link a."""
    return range(-1 if shape.means else 0, shape.combined if shape.rank > shape.means else 0)


@step
def _take_part(w: Packs, mean: Packs, error: Packs, part: int) -> Pack:
    """`w = v`; returns the part's size."""
    for a in range(len(w)):
        w[a] = mean[a] if part < 0 else pair(splat(1.0 if a == part else 0.0), splat(0.0))
    return splat(1.0) if part < 0 else error[part]


@step
def _gather(combiners: Combiners, heard: Reception, m: int) -> None:
    shape = heard.shape
    for a in range(shape.combined):
        rows = _rows(shape, m, a)
        for l in range(shape.streams):
            error = splat(0.0)
            for row in range(rows.start + shape.means, rows.stop):
                error += inner(heard.hf[row, l], heard.hf[row, l])
            combiners.error[m, l, a] = error
            if shape.means:
                combiners.mean[m, l, a] = heard.hf[rows.start, l]


@step
def _factor(
    Q: Factors, at: int, mean: Packs, error: Packs, shape: Shape, k: int, noise: Pack
) -> None:
    for a in range(shape.combined):
        floor = noise
        for l in _masking(shape):
            if l != k:
                floor += error[l, a]
        set_diagonal(Q, at, a, floor)
    for l in _masking(shape):
        if l != k and shape.means:
            add_outer(Q, at, at, splat(1.0), mean[l])


@step
def overhear(combiners: Combiners, heard: Reception, noise: Pack) -> None:
    """After `listen`: `rho` and `R` of these receivers."""
    shape, Q, w = heard.shape, combiners.Q, combiners.w
    for m in range(len(combiners.mean)):
        _gather(combiners, heard, m)
        mean, error = combiners.mean[m], combiners.error[m]
        for k in range(shape.users):
            at, rho = _place(shape, m, k), splat(0.0)
            if k == 0 or not shape.cancelling:
                _factor(Q, at, mean, error, shape, k, noise)
            for part in _parts(shape):
                size = _take_part(w, mean[k], error[k], part)
                forward(Q.lower[at], w)
                for a in range(len(w)):
                    rho += size * Q.inverse_pivots[at, a] * inner(w[a], w[a])
            heard.rho[shape.users + m, k], heard.R[shape.users + m, k] = rho, log(1.0 + rho)


@step
def _add_slopes(combiners: Combiners, shape: Shape, m: int, k: int, by_rho: Pack) -> Pack:
    """`d rho = tr(Q^-1 dS_k) - sum over parts of size w^H dQ w`. Returns the slope in the noise."""
    Q, w, by_mean, by_error = combiners.Q, combiners.w, combiners.by_mean, combiners.by_error
    mean, at, radial = combiners.mean[m], _place(shape, m, k), splat(0.0)
    for part in _parts(shape):
        pull = -by_rho * _take_part(w, mean[k], combiners.error[m, k], part)
        substitute(Q.lower[at], Q.inverse_pivots[at], w)
        for a in range(len(w)):
            radial += pull * inner(w[a], w[a])
            if part < 0:
                by_mean[k, a] += by_rho * w[a]
            elif a == part:
                by_error[k, a] += inner(pair(by_rho, splat(0.0)), w[a])
        for l in _masking(shape):
            if l != k:
                passed = pair(splat(0.0), splat(0.0))
                for a in range(len(w)):
                    passed = add_product(passed, conj(w[a]), mean[l, a])
                for a in range(len(w)):
                    by_mean[l, a] = add_product(by_mean[l, a], pull * passed, w[a])
                    by_error[l, a] += pull * inner(w[a], w[a])
    return radial


@step
def add_gradient(gradient: Packs, combiners: Combiners, heard: Reception) -> Pack:
    """Add these receivers' part to that of `find_gradient`, and return their part of `radial`."""
    shape, by_hf, zero = heard.shape, heard.by_hf, splat(0.0)
    by_mean, by_error, radial = combiners.by_mean, combiners.by_error, zero
    for m in range(len(combiners.mean)):
        for i in range(by_mean.size):
            by_mean.flat[i], by_error.flat[i] = pair(zero, zero), zero
        for k in range(shape.users):
            by_rho = heard.weight[shape.users + m, k] / (1.0 + heard.rho[shape.users + m, k])
            radial += _add_slopes(combiners, shape, m, k, by_rho)
        for a in range(shape.combined):
            rows = _rows(shape, m, a)
            for row in rows:
                is_mean = shape.means and row == rows.start
                for l in range(shape.streams):
                    by_hf[row, l] = by_mean[l, a] if is_mean else by_error[l, a] * heard.hf[row, l]
    first = shape.users * shape.user_rank
    add_rows(gradient, by_hf[first:], heard.h[first:])
    return radial


@step
def add_curvature(tree: Factors, combiners: Combiners, heard: Reception) -> None:
    """Add `c_m G^H T^-1 G` to the root of `B_KKT`, where G holds the links' rows.

    Lemma 2 has `c_m R_m / fAf_m` there. T is `fAf_m` as a matrix: `Q_k + S_k`, which is the same
    for every k unless streams are cancelled. Then the mean of the `S_k` stands for each.
    """
    shape, Q, whitened, root = heard.shape, combiners.Q, combiners.whitened, np.intp(0)
    for m in range(len(combiners.mean)):
        c, source, at = splat(0.0), _place(shape, m, 0), (m + 1) * (shape.users + 1) - 1
        for k in range(shape.users):
            c -= heard.weight[shape.users + m, k]
        own = shape.users if shape.cancelling else 1
        for k in range(own):
            for part in _parts(shape):
                size = _take_part(combiners.w, combiners.mean[m, k], combiners.error[m, k], part)
                add_outer(Q, source, at, size * (1 / own), combiners.w)
                source = at
        for a in range(shape.combined):
            rows, c_a = _rows(shape, m, a), c * Q.inverse_pivots[at, a]
            if shape.means:
                copy(whitened[a], heard.h[rows.start])
                for b in range(a):
                    share = -1.0 * conj(Q.lower[at, b, a])
                    for n in range(shape.antennas):
                        whitened[a, n] = add_product(whitened[a, n], share, whitened[b, n])
                add_outer(tree, root, root, c_a, whitened[a])
            for row in range(rows.start + shape.means, rows.stop):
                add_outer(tree, root, root, c_a, heard.h[row])
