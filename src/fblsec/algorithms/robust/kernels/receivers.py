"""The SINRs and rate terms of one batch of samples, and their gradient in the complex gains."""

from typing import NamedTuple

import numpy as np

from fblsec.algorithms.kernels.lanes import (
    SimdArray,
    add_product,
    complex_zeros,
    conj,
    inner,
    make_complex,
    maximum,
    real_zeros,
    splat,
    sqrt,
)
from fblsec.algorithms.kernels.vector_math import LN2, exp, leave_one_out_sums, log
from fblsec.support.arrays import BoolArray, RealArray
from fblsec.support.compilation import allocator, subroutine

# The least value of `1 / (1 + rho)` after a combiner. Smaller ones are lost in rounding.
_MIN_MEAN_SQUARE_ERROR = 1e-14


class Receivers(NamedTuple):
    """How the users, or the eavesdroppers, receive.

    Attributes:
        listens: (receivers, K), whether a receiver's SINR on a stream counts.
        backoffs: (receivers, K), `Q^-1(delta) / sqrt(L)`, or `-Q^-1(eps) / sqrt(L)` for a user.
        size: the number of consecutive links that one receiver combines.
        cancelling: whether a receiver subtracts the other users' streams.
        awgn: whether the dispersion is that of the AWGN channel.
        alpha: the sharpness of the LogSumExp over the receivers of a stream, in 1 / nat.
        sqrt_smoothing: is added to the dispersion, whose square root is steep at 0.
    """

    listens: BoolArray
    backoffs: RealArray
    size: int
    cancelling: bool
    awgn: bool
    alpha: float
    sqrt_smoothing: float


class Batch(NamedTuple):
    """The SIMD values of one batch. A receiver has S antennas.

    Attributes:
        gains: (J, streams).
        d_gains: (J, streams).
        rho: (receivers, K).
        slopes: (receivers, K), `d term_k / d rho`.
        terms: (K,), in bit/s/Hz.
        d_terms: (K,).
        interference: (receivers, K), with noise, if S is 1.
        combiners: (J, K), the vectors `Q^-1 a_k` of each receiver, if S is above 1.
        factor: (S, S), the Cholesky factor of Q below the diagonal.
        inverse_diagonal: (S,), the reciprocals of its diagonal.
        per_user: (2, K), scratch space.
        per_receiver: (receivers,), scratch space.
    """

    gains: SimdArray
    d_gains: SimdArray
    rho: SimdArray
    slopes: SimdArray
    terms: SimdArray
    d_terms: SimdArray
    interference: SimdArray
    combiners: SimdArray
    factor: SimdArray
    inverse_diagonal: SimdArray
    per_user: SimdArray
    per_receiver: SimdArray


@allocator
def new_batch(receivers: Receivers, streams: int) -> Batch:
    """Return a batch in which all values are 0."""
    count, users = receivers.listens.shape
    size = receivers.size
    return Batch(
        complex_zeros((count * size, streams)),
        complex_zeros((count * size, streams)),
        real_zeros((count, users)),
        real_zeros((count, users)),
        real_zeros((users,)),
        real_zeros((users,)),
        real_zeros((count, users)),
        complex_zeros((count * size, users)),
        complex_zeros((size, size)),
        real_zeros((size,)),
        real_zeros((2, users)),
        real_zeros((count,)),
    )


@subroutine
def compute_single_antenna_sinrs(receivers: Receivers, batch: Batch) -> None:
    """Set `rho_k = p_k / (1 + interference)` at each link, where `p_l = |gain_l|^2`."""
    links, users = batch.rho.shape
    powers = batch.per_user[0]
    for j in range(links):
        gains = batch.gains[j]
        noise = splat(1.0)
        for stream in range(users, len(gains)):
            noise += inner(gains[stream], gains[stream])
        for k in range(users):
            powers[k] = inner(gains[k], gains[k])
            batch.interference[j, k] = noise
        if not receivers.cancelling:
            leave_one_out_sums(batch.interference[j], powers, noise)
        for k in range(users):
            batch.rho[j, k] = powers[k] / batch.interference[j, k]


@subroutine
def compute_single_antenna_gradient(receivers: Receivers, batch: Batch) -> None:
    """Set `d_gains` from `d_terms`, after `compute_single_antenna_sinrs` and `compute_terms`."""
    links, users = batch.rho.shape
    masking = batch.per_user[0]  # minus the derivative in the interference on each stream
    masking_of_others = batch.per_user[1]
    for j in range(links):
        for k in range(users):
            d_signal = batch.d_terms[k] * batch.slopes[j, k] / batch.interference[j, k]
            batch.d_gains[j, k] = d_signal * batch.gains[j, k]
            masking[k] = d_signal * batch.rho[j, k]
        all_masking = leave_one_out_sums(masking_of_others, masking, splat(0.0))
        if not receivers.cancelling:
            for k in range(users):
                batch.d_gains[j, k] -= masking_of_others[k] * batch.gains[j, k]
        for stream in range(users, batch.gains.shape[1]):
            batch.d_gains[j, stream] = -all_masking * batch.gains[j, stream]


@subroutine
def _factor_covariance(batch: Batch, gains: SimdArray, first_stream: int) -> None:
    """Factor `Q = I + sum of a_l a_l^H` over `l >= first_stream`, for gains (S, streams)."""
    size, streams = gains.shape
    for row in range(size):
        for column in range(row + 1):
            entry = make_complex(splat(0.0), splat(0.0))
            for stream in range(first_stream, streams):
                entry = add_product(entry, gains[row, stream], conj(gains[column, stream]))
            for earlier in range(column):
                entry -= batch.factor[row, earlier] * conj(batch.factor[column, earlier])
            if column < row:
                batch.factor[row, column] = entry * batch.inverse_diagonal[column]
            else:
                real_part = inner(entry, make_complex(splat(1.0), splat(0.0)))
                batch.inverse_diagonal[row] = 1.0 / sqrt(1.0 + maximum(real_part, 0.0))


@subroutine
def compute_mmse_sinrs(receivers: Receivers, batch: Batch) -> None:
    """Set each receiver's SINRs after the MMSE combiner, from `gamma_k = a_k^H Q^-1 a_k`.

    If the receiver cancels, Q holds only noise and `rho = gamma`. Otherwise Q holds every stream
    and `rho = gamma / (1 - gamma)`. Either way, one factorisation serves all the users.
    """
    count, users = batch.rho.shape
    size = receivers.size
    for receiver in range(count):
        gains = batch.gains[receiver * size : (receiver + 1) * size]
        combiners = batch.combiners[receiver * size : (receiver + 1) * size]
        _factor_covariance(batch, gains, users if receivers.cancelling else 0)
        for k in range(users):
            if not receivers.listens[receiver, k]:
                continue
            gamma = splat(0.0)
            for row in range(size):
                entry = gains[row, k]
                for column in range(row):
                    entry -= batch.factor[row, column] * combiners[column, k]
                combiners[row, k] = entry * batch.inverse_diagonal[row]
                gamma += inner(combiners[row, k], combiners[row, k])
            for row in range(size - 1, -1, -1):
                entry = combiners[row, k]
                for later in range(row + 1, size):
                    entry -= conj(batch.factor[later, row]) * combiners[later, k]
                combiners[row, k] = entry * batch.inverse_diagonal[row]
            if not receivers.cancelling:
                gamma = gamma / maximum(1.0 - gamma, _MIN_MEAN_SQUARE_ERROR)
            batch.rho[receiver, k] = gamma


@subroutine
def compute_mmse_gradient(receivers: Receivers, batch: Batch) -> None:
    """Set `d_gains` from `d_terms`, after `compute_mmse_sinrs` and `compute_terms`.

    With `v = Q^-1 a_k`, the derivative of `rho_k` is `c v` in `conj(a_k)`, and `-c^2 v v^H a_l` in
    an interfering `conj(a_l)`. The factor c is 1 if the receiver cancels, and otherwise `1 + rho`.
    """
    count, users = batch.rho.shape
    links, streams = batch.gains.shape
    size = receivers.size
    zero = make_complex(splat(0.0), splat(0.0))
    for j in range(links):
        for stream in range(streams):
            batch.d_gains[j, stream] = zero
    for receiver in range(count):
        first = receiver * size
        for k in range(users):
            if not receivers.listens[receiver, k]:
                continue
            c = splat(1.0) if receivers.cancelling else 1.0 + batch.rho[receiver, k]
            d_signal = c * batch.d_terms[k] * batch.slopes[receiver, k]
            for j in range(first, first + size):
                batch.d_gains[j, k] += d_signal * batch.combiners[j, k]
            for stream in range(users if receivers.cancelling else 0, streams):
                if stream == k:
                    continue
                output = zero
                for j in range(first, first + size):
                    output = add_product(
                        output, conj(batch.combiners[j, k]), batch.gains[j, stream]
                    )
                output = output * (-c * d_signal)
                for j in range(first, first + size):
                    batch.d_gains[j, stream] = add_product(
                        batch.d_gains[j, stream], batch.combiners[j, k], output
                    )


@subroutine
def compute_terms(receivers: Receivers, batch: Batch) -> None:
    """Set `terms` and `slopes` from the SINRs.

    The term of a stream is the LogSumExp of `ln(1 + rho) + backoff sqrt(V(rho))` over the receivers
    that listen to it, converted to bits. It is 0 if there is no such receiver.
    """
    count, users = batch.rho.shape
    values = batch.per_receiver
    for k in range(users):
        listeners = 0
        largest = splat(-np.inf)
        for receiver in range(count):
            if not receivers.listens[receiver, k]:
                continue
            listeners += 1
            rho = batch.rho[receiver, k]
            u = 1.0 / (1.0 + rho)
            dispersion = rho * u * (1.0 + u if receivers.awgn else splat(2.0))
            half_dispersion_slope = u * u * (u if receivers.awgn else splat(1.0))
            std = sqrt(dispersion + receivers.sqrt_smoothing)
            backoff = receivers.backoffs[receiver, k]
            values[receiver] = log(1.0 + rho) + backoff * std
            batch.slopes[receiver, k] = (u + backoff * half_dispersion_slope / std) * (1 / LN2)
            largest = maximum(values[receiver], largest)
        if listeners > 1:
            total = splat(0.0)
            for receiver in range(count):
                if receivers.listens[receiver, k]:
                    values[receiver] = exp(receivers.alpha * (values[receiver] - largest))
                    total += values[receiver]
            largest += log(total) * (1 / receivers.alpha)
            reciprocal = 1.0 / total
            for receiver in range(count):
                if receivers.listens[receiver, k]:
                    batch.slopes[receiver, k] *= values[receiver] * reciprocal
        if listeners:
            batch.terms[k] = largest * (1 / LN2)
