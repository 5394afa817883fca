"""The SINRs and secrecy rates of a precoder, and the gradient of those rates.

- The links are those of the K users, then those of the eavesdroppers. Each link has one or more
  rows in `h`, whose received powers add up.
- The streams l are those of the K users, then any artificial noise.
- The receivers j are the users, then the eavesdroppers. Under the paper's threat each link is one
  receiver. Under any other threat the eavesdroppers are the MMSE receivers of `mmse.py`.

An objective fills in `term` and `omega` for each user k on its own stream, and for every
eavesdropper on every stream k.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.lanes import (
    Simd,
    SimdArray,
    complex_zeros,
    inner,
    make_complex,
    maximum,
    real_zeros,
    splat,
    sqrt,
)
from fblsec.algorithms.kernels.matrix_products import add_weighted_rows, compute_amplitudes
from fblsec.algorithms.kernels.vector_math import LN2, exp, leave_one_out_sums, log
from fblsec.support.compilation import allocator, inline_subroutine


class Shape(NamedTuple):
    """The sizes and options of a problem, which are the same for all its draws.

    Attributes:
        antennas: N.
        users: K.
        user_rank: the number of rows of a user's link.
        links: M, the number of the eavesdroppers' links.
        eavesdropper_rank: the number of rows of each of those.
        streams: K, plus the number of streams of artificial noise.
        mmse_links: the links of one receiver in `mmse.py`, or 0 under the paper's threat.
        has_means: whether the first row of an eavesdropper's link is its mean.
        cancelling: whether eavesdroppers cancel the other users' streams.
        awgn: whether the dispersion is "awgn", and not the paper's "iid".
        per_antenna: whether each antenna has its own power limit.
        sum_covariances: whether to use `covariance_sum.py`.
    """

    antennas: int
    users: int
    user_rank: int
    links: int
    eavesdropper_rank: int
    streams: int
    mmse_links: int
    has_means: bool
    cancelling: bool
    awgn: bool
    per_antenna: bool
    sum_covariances: bool


class Signals(NamedTuple):
    """The channels, and everything that is computed from them for the current precoder.

    `__init__.py` defines the symbols. "Scalar receivers" are all but the MMSE receivers.

    Attributes:
        shape: the sizes and options.
        h: (rows, N).
        hf: (rows, streams), the amplitudes `h^H f_l`.
        d_hf: (rows, streams), d value / d conj(hf).
        power: (K + M, streams), `|h^H f_l|^2` summed over each link's rows.
        fAf: (scalar receivers,).
        fBf: (scalar receivers, streams).
        c: (scalar receivers,), the coefficients of `B_KKT`.
        rho: (receivers, K). `R`, `term`, `omega` and `weight` have the same shape.
        scratch: (2, streams), working space.
    """

    shape: Shape
    h: SimdArray
    hf: SimdArray
    d_hf: SimdArray
    power: SimdArray
    fAf: SimdArray
    fBf: SimdArray
    c: SimdArray
    rho: SimdArray
    R: SimdArray
    term: SimdArray
    omega: SimdArray
    weight: SimdArray
    scratch: SimdArray


@allocator
def new_signals(shape: Shape) -> Signals:
    """Allocate the arrays for a problem of this shape."""
    users, links, streams = shape.users, shape.links, shape.streams
    rows = users * shape.user_rank + links * shape.eavesdropper_rank
    scalar_receivers = users + (0 if shape.mmse_links else links)
    receivers = users + links // max(shape.mmse_links, 1)
    return Signals(
        shape=shape,
        h=complex_zeros((rows, shape.antennas)),
        hf=complex_zeros((rows, streams)),
        d_hf=complex_zeros((rows, streams)),
        power=real_zeros((users + links, streams)),
        fAf=real_zeros((scalar_receivers,)),
        fBf=real_zeros((scalar_receivers, streams)),
        c=real_zeros((scalar_receivers,)),
        rho=real_zeros((receivers, users)),
        R=real_zeros((receivers, users)),
        term=real_zeros((receivers, users)),
        omega=real_zeros((receivers, users)),
        weight=real_zeros((receivers, users)),
        scratch=real_zeros((2, streams)),
    )


@inline_subroutine
def link_rows(link: int, shape: Shape) -> range:
    """Return the rows in `h` of a link. The users' links are counted first."""
    if link < shape.users:
        return range(link * shape.user_rank, (link + 1) * shape.user_rank)
    first = shape.users * shape.user_rank + (link - shape.users) * shape.eavesdropper_rank
    return range(first, first + shape.eavesdropper_rank)


@inline_subroutine
def decoded_streams(j: int, users: int) -> range:
    """Return the streams that receiver j decodes: a user its own, an eavesdropper all K."""
    return range(j if j < users else 0, min(j + 1, users))


@inline_subroutine
def compute_sinr(signals: Signals, f: SimdArray, noise: Simd) -> None:
    """Compute the SINRs of the scalar receivers under the precoder f (streams, N).

        rho_jk = |h_j^H f_k|^2 / fBf_jk        fBf_jk = noise + sum over l != k of |h_j^H f_l|^2

    It fills `hf`, `power`, `fAf`, `fBf`, `rho` and `R`. For a link with several rows, the powers
    are the mean powers of Proposition 1.
    """
    shape = signals.shape
    compute_amplitudes(signals.hf, signals.h, f)
    for link in range(len(signals.power)):
        rows = link_rows(link, shape)
        for l in range(len(f)):
            power = splat(0.0)
            for row in rows:
                power += inner(signals.hf[row, l], signals.hf[row, l])
            signals.power[link, l] = power
    for j in range(len(signals.fAf)):
        signals.fAf[j] = leave_one_out_sums(signals.fBf[j], signals.power[j], noise)
        for k in decoded_streams(j, shape.users):
            signals.rho[j, k] = signals.power[j, k] / signals.fBf[j, k]
    for j in range(len(signals.fAf)):
        for k in decoded_streams(j, shape.users):
            signals.R[j, k] = log(1.0 + signals.rho[j, k])


@inline_subroutine
def compute_rate_terms(signals: Signals, backoff: SimdArray, offset: Simd | float) -> None:
    """Fill `term` with `R -+ backoff sqrt(V + offset)`, minus for a user, and also `omega`.

    V is `2 (1 - e^-R)`, or `1 - e^-2R` for awgn. With an offset of 0 these are the exact terms of
    the secrecy rate. A positive offset gives the square root a derivative at rho = 0, which is the
    SINR of a nulled eavesdropper. `backoff` is (receivers, K).
    """
    for j in range(len(signals.rho)):
        sign = -1.0 if j < signals.shape.users else 1.0
        for k in decoded_streams(j, signals.shape.users):
            # V is `factor rho e^-R`, and its derivative in R is twice `half_slope`.
            exp_minus_R = 1.0 / (1.0 + signals.rho[j, k])
            factor, half_slope = splat(2.0), exp_minus_R
            if signals.shape.awgn:
                factor, half_slope = 1.0 + exp_minus_R, exp_minus_R * exp_minus_R
            sqrt_V = sqrt(factor * signals.rho[j, k] * exp_minus_R + offset)
            signals.term[j, k] = signals.R[j, k] + sign * backoff[j, k] * sqrt_V
            signals.omega[j, k] = 1.0 + sign * backoff[j, k] * half_slope / sqrt_V


@inline_subroutine
def max_eavesdropper_term(term: SimdArray, k: int) -> Simd:
    """Return `max_m term_mk` for terms (receivers, K), or 0 if there is no eavesdropper."""
    largest = splat(0.0)
    for j in range(term.shape[1], len(term)):
        largest = maximum(largest, term[j, k])
    return largest


@inline_subroutine
def smooth_secrecy_rate(
    signals: Signals, alpha: Simd | float, user_weights: SimdArray, rates: SimdArray
) -> Simd:
    """Return the sum secrecy rate with Phase I's LogSumExp, in bit/s/Hz, and fill `weight`.

        value = sum_k user_weights_k (term_kk - LogSumExp_m term_mk)

    `rates` (K,) receives each user's part of that sum. An eavesdropper's `weight` is `-omega` times
    its softmax weight, which is the ratio `beta (f^H C f / f^H D f)^omega / sum` of Lemma 2. The
    ratio is computed from logarithms, relative to the largest, so that it overflows for no alpha.
    """
    users, receivers = signals.shape.users, len(signals.rho)
    value = splat(0.0)
    for k in range(users):
        largest = max_eavesdropper_term(signals.term, k)
        sum_exp = splat(0.0 if receivers > users else 1.0)
        for j in range(users, receivers):
            exponential = exp((alpha / LN2) * (signals.term[j, k] - largest))
            signals.weight[j, k] = signals.omega[j, k] * exponential
            sum_exp += exponential
        rate = (signals.term[k, k] - largest) * (1 / LN2) - log(sum_exp) * (1.0 / alpha)
        rates[k] = user_weights[k] * rate
        value += user_weights[k] * rate
        signals.weight[k, k] = signals.omega[k, k] * user_weights[k]
        scale = -user_weights[k] / sum_exp
        for j in range(users, receivers):
            signals.weight[j, k] *= scale
    return value


@inline_subroutine
def compute_rate_gradient(gradient: SimdArray, signals: Signals) -> Simd:
    """Fill the gradient (streams, N) at constant noise, and return the derivative in the noise.

    It covers the scalar receivers. Block l of the gradient is

        sum_jk weight_jk (1 / fAf_j - [l != k] / fBf_jk) h_j h_j^H f_l

    The caller adds the part that comes through the noise. The total is `(A_KKT - B_KKT) f ln 2` of
    Lemma 2, without `lambda_num` and `lambda_den`. The difference `1 / fAf_j - 1 / fBf_jk` would
    lose precision, so it is computed as `-rho_jk / fAf_j`.
    """
    users = signals.shape.users
    differences = signals.scratch[0]
    d_power = signals.scratch[1]  # for one receiver: d value / d (its power from each stream)
    zero = splat(0.0)
    d_noise = zero
    for i in range(gradient.size):
        gradient.flat[i] = make_complex(zero, zero)
    for j in range(len(signals.fAf)):
        over_fAf = 1.0 / signals.fAf[j]
        for l in range(len(gradient)):
            differences[l] = zero
        for k in decoded_streams(j, users):
            differences[k] = -signals.weight[j, k] * signals.rho[j, k] * over_fAf
        d_noise += leave_one_out_sums(d_power, differences, zero)
        for k in decoded_streams(j, users):
            d_power[k] += signals.weight[j, k] * over_fAf
        for row in link_rows(j, signals.shape):
            for l in range(len(gradient)):
                signals.d_hf[row, l] = d_power[l] * signals.hf[row, l]
    row_count = link_rows(len(signals.fAf) - 1, signals.shape).stop
    add_weighted_rows(gradient, signals.d_hf, signals.h[:row_count])
    return d_noise
