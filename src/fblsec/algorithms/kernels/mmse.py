"""MMSE eavesdroppers, which combine several links or cancel the other users' streams.

This is the compiled form of `mmse_sinrs` in `model/rates.py`. A receiver gets the vector `a_l`
of amplitudes from stream l, with a mean and an independent error at each of its links. Let
`S_l = E[a_l a_l^H]`, and let J be the streams that interfere with stream k. Then

    Q_k = noise I + sum over l in J of S_l        rho_k = tr(Q_k^-1 S_k)

`S_k` is a sum of components `power v v^H`. One component is the mean, with power 1. The others are
the unit vectors, each with the power of that link's error. The MMSE combiner of a component is
`w = Q_k^-1 v`. In this module m counts these receivers, and a counts the links of one of them.
"""

from typing import NamedTuple

import numpy as np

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
)
from fblsec.algorithms.kernels.ldl import (
    LdlFactors,
    forward_substitute,
    new_ldl_factors,
    rank_one_update,
    set_diagonal,
    solve_ldl,
)
from fblsec.algorithms.kernels.matrix_products import add_weighted_rows
from fblsec.algorithms.kernels.sinr import Shape, Signals, link_rows
from fblsec.algorithms.kernels.vector_math import copy, log
from fblsec.support.compilation import allocator, subroutine


class MmseReceivers(NamedTuple):
    """The working arrays of the MMSE eavesdroppers. Here "links" are those of one receiver.

    Attributes:
        Q: K + 1 factors for each receiver: those of `Q_k`, then one for `add_mmse_curvature`.
        mean: (receivers, streams, links), the means of `a_l`.
        error: (receivers, streams, links), the powers of their errors.
        d_mean: (streams, links), d value / d conj(mean) for one receiver.
        d_error: (streams, links), d value / d error for one receiver.
        w: (links,), one component or its combiner.
        whitened: (links, N), the links' means after multiplication by `L^-1`.
    """

    Q: LdlFactors
    mean: SimdArray
    error: SimdArray
    d_mean: SimdArray
    d_error: SimdArray
    w: SimdArray
    whitened: SimdArray


@allocator
def new_mmse_receivers(shape: Shape) -> MmseReceivers:
    """Allocate the working arrays. They are empty under the paper's threat."""
    links = shape.mmse_links
    receivers = shape.links // links if links else 0
    return MmseReceivers(
        Q=new_ldl_factors(receivers * (shape.users + 1), links),
        mean=complex_zeros((receivers, shape.streams, links)),
        error=real_zeros((receivers, shape.streams, links)),
        d_mean=complex_zeros((shape.streams, links)),
        d_error=real_zeros((shape.streams, links)),
        w=complex_zeros((links,)),
        whitened=complex_zeros((links, shape.antennas)),
    )


@subroutine
def _receiver_link_rows(shape: Shape, m: int, a: int) -> range:
    """Return the rows in `h` of link a of receiver m."""
    return link_rows(shape.users + m * shape.mmse_links + a, shape)


@subroutine
def _uncancelled_streams(shape: Shape) -> range:
    """Return the streams that a receiver cannot cancel. J is these streams without stream k."""
    return range(shape.users if shape.cancelling else 0, shape.streams)


@subroutine
def _factor_index(shape: Shape, m: int, k: int) -> int:
    """Return the index of receiver m's factor of `Q_k`. With cancelling, all k share one factor."""
    return m * (shape.users + 1) + (0 if shape.cancelling else k)


@subroutine
def _components(shape: Shape) -> range:
    """Return the components of `S_k`: -1 stands for the mean, and a for the error of link a."""
    first = -1 if shape.has_means else 0
    stop = shape.mmse_links if shape.eavesdropper_rank > shape.has_means else 0
    return range(first, stop)


@subroutine
def _load_component(w: SimdArray, mean: SimdArray, error: SimdArray, component: int) -> Simd:
    """Set w to the component's vector v, and return its power. All arrays are (links,)."""
    for a in range(len(w)):
        if component < 0:
            w[a] = mean[a]
        else:
            w[a] = make_complex(splat(1.0 if a == component else 0.0), splat(0.0))
    return splat(1.0) if component < 0 else error[component]


@subroutine
def _collect_amplitudes(mmse: MmseReceivers, signals: Signals, m: int) -> None:
    """Fill `mean` and `error` of receiver m from `signals.hf`."""
    shape = signals.shape
    for a in range(shape.mmse_links):
        rows = _receiver_link_rows(shape, m, a)
        for l in range(shape.streams):
            error = splat(0.0)
            for row in range(rows.start + shape.has_means, rows.stop):
                error += inner(signals.hf[row, l], signals.hf[row, l])
            mmse.error[m, l, a] = error
            if shape.has_means:
                mmse.mean[m, l, a] = signals.hf[rows.start, l]


@subroutine
def _factor_interference(
    Q: LdlFactors, index: int, mean: SimdArray, error: SimdArray, shape: Shape, k: int, noise: Simd
) -> None:
    """Factor one receiver's `Q_k` into factor `index`. `mean` and `error` are (streams, links)."""
    for a in range(shape.mmse_links):
        diagonal = noise
        for l in _uncancelled_streams(shape):
            if l != k:
                diagonal += error[l, a]
        set_diagonal(Q, index, a, diagonal)
    for l in _uncancelled_streams(shape):
        if l != k and shape.has_means:
            rank_one_update(Q, index, index, splat(1.0), mean[l])


@subroutine
def compute_mmse_sinr(mmse: MmseReceivers, signals: Signals, noise: Simd) -> None:
    """Fill `signals.rho` and `signals.R` for the MMSE eavesdroppers. Call `compute_sinr` first.

    With `Q_k = L D L^H`, `rho_k` is the sum of `power |D^-1/2 L^-1 v|^2` over the components.
    """
    shape, Q, w = signals.shape, mmse.Q, mmse.w
    for m in range(len(mmse.mean)):
        _collect_amplitudes(mmse, signals, m)
        mean, error = mmse.mean[m], mmse.error[m]
        for k in range(shape.users):
            index = _factor_index(shape, m, k)
            if k == 0 or not shape.cancelling:
                _factor_interference(Q, index, mean, error, shape, k, noise)
            rho = splat(0.0)
            for component in _components(shape):
                power = _load_component(w, mean[k], error[k], component)
                forward_substitute(Q.lower[index], w)
                for a in range(len(w)):
                    rho += power * Q.inverse_pivots[index, a] * inner(w[a], w[a])
            signals.rho[shape.users + m, k] = rho
            signals.R[shape.users + m, k] = log(1.0 + rho)


@subroutine
def _add_sinr_derivatives(mmse: MmseReceivers, shape: Shape, m: int, k: int, d_rho: Simd) -> Simd:
    """Add the contribution of `rho_mk` to `d_mean` and `d_error`, and return that to `d_noise`.

    A change of the amplitudes changes the SINR by

        tr(Q_k^-1 dS_k) - sum over the components of power w^H dQ_k w
    """
    Q, w, d_mean, d_error = mmse.Q, mmse.w, mmse.d_mean, mmse.d_error
    mean = mmse.mean[m]
    index = _factor_index(shape, m, k)
    d_noise = splat(0.0)
    for component in _components(shape):
        d_interference = -d_rho * _load_component(w, mean[k], mmse.error[m, k], component)
        solve_ldl(Q.lower[index], Q.inverse_pivots[index], w)
        for a in range(len(w)):
            d_noise += d_interference * inner(w[a], w[a])
            if component < 0:
                d_mean[k, a] += d_rho * w[a]
            elif a == component:
                d_error[k, a] += inner(make_complex(d_rho, splat(0.0)), w[a])
        for l in _uncancelled_streams(shape):
            if l != k:
                output = make_complex(splat(0.0), splat(0.0))  # w^H mean_l
                for a in range(len(w)):
                    output = add_product(output, conj(w[a]), mean[l, a])
                for a in range(len(w)):
                    d_mean[l, a] = add_product(d_mean[l, a], d_interference * output, w[a])
                    d_error[l, a] += d_interference * inner(w[a], w[a])
    return d_noise


@subroutine
def add_mmse_gradient(gradient: SimdArray, mmse: MmseReceivers, signals: Signals) -> Simd:
    """Add the MMSE eavesdroppers' part to the gradient (streams, N) of `compute_rate_gradient`.

    Returns their part of the derivative in the noise power.
    """
    shape, d_hf = signals.shape, signals.d_hf
    d_mean, d_error = mmse.d_mean, mmse.d_error
    zero = splat(0.0)
    d_noise = zero
    for m in range(len(mmse.mean)):
        for i in range(d_mean.size):
            d_mean.flat[i] = make_complex(zero, zero)
            d_error.flat[i] = zero
        for k in range(shape.users):
            d_rho = signals.weight[shape.users + m, k] / (1.0 + signals.rho[shape.users + m, k])
            d_noise += _add_sinr_derivatives(mmse, shape, m, k, d_rho)
        for a in range(shape.mmse_links):
            rows = _receiver_link_rows(shape, m, a)
            for row in rows:
                is_mean = shape.has_means and row == rows.start
                for l in range(shape.streams):
                    d_hf[row, l] = d_mean[l, a] if is_mean else d_error[l, a] * signals.hf[row, l]
    first_row = shape.users * shape.user_rank
    add_weighted_rows(gradient, d_hf[first_row:], signals.h[first_row:])
    return d_noise


@subroutine
def add_mmse_curvature(tree: LdlFactors, mmse: MmseReceivers, signals: Signals) -> None:
    """Add `c_m G^H T^-1 G` for each receiver to the root of `B_KKT`. G holds its links' rows.

    This generalises the term `c_m R_m / fAf_m` of Lemma 2. The matrix `T = Q_k + S_k` takes the
    place of `fAf_m`. It is the same for every k, unless streams are cancelled. In that case the
    mean of the `S_k` is used.
    """
    shape, Q, whitened = signals.shape, mmse.Q, mmse.whitened
    root = np.intp(0)
    for m in range(len(mmse.mean)):
        c = splat(0.0)
        for k in range(shape.users):
            c -= signals.weight[shape.users + m, k]

        # Factor T into the receiver's last factor.
        source = _factor_index(shape, m, 0)
        index = (m + 1) * (shape.users + 1) - 1
        averaged_streams = shape.users if shape.cancelling else 1
        for k in range(averaged_streams):
            for component in _components(shape):
                power = _load_component(mmse.w, mmse.mean[m, k], mmse.error[m, k], component)
                rank_one_update(Q, source, index, power * (1 / averaged_streams), mmse.w)
                source = index

        for a in range(shape.mmse_links):
            rows = _receiver_link_rows(shape, m, a)
            c_a = c * Q.inverse_pivots[index, a]
            if shape.has_means:
                copy(whitened[a], signals.h[rows.start])
                for b in range(a):
                    multiplier = -1.0 * conj(Q.lower[index, b, a])
                    for n in range(shape.antennas):
                        whitened[a, n] = add_product(whitened[a, n], multiplier, whitened[b, n])
                rank_one_update(tree, root, root, c_a, whitened[a])
            for row in range(rows.start + shape.has_means, rows.stop):
                rank_one_update(tree, root, root, c_a, signals.h[row])
