"""What each receiver hears from a precoder, and the gradient of a rate through it.

Links are the K users', then the eavesdroppers'. Each has rows in `h`, whose powers add. Streams l
are the K users', then any artificial noise. Receivers j are the users, then the eavesdroppers: one
for each link under the paper's threat, and under any other those of `combining.py`. An objective
fills in `term` and `omega` for user k, and for every eavesdropper on stream k.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.lanes import (
    Pack,
    Packs,
    complex_zeros,
    inner,
    maximum,
    pair,
    real_zeros,
    splat,
    sqrt,
)
from fblsec.algorithms.kernels.matrix_products import add_rows, find_amplitudes
from fblsec.algorithms.kernels.vector_math import LN2, exp, log, sums_of_others
from fblsec.support.compilation import allocator, inner_step


class Shape(NamedTuple):
    antennas: int
    users: int
    user_rank: int  # rows of a user's link
    links: int  # of the eavesdroppers
    rank: int  # rows of one of those
    streams: int
    combined: int  # links of one receiver in `combining.py`; 0 under the paper's threat
    means: bool  # whether the first row of an eavesdropper's link is its mean
    cancelling: bool
    awgn: bool  # the dispersion
    per_antenna: bool  # the power limit
    summed: bool  # whether `summed.py` serves


class Reception(NamedTuple):
    shape: Shape
    h: Packs  # (rows, N)
    hf: Packs  # (rows, streams): h^H f_l
    by_hf: Packs  # likewise: d value / d conj(hf)
    power: Packs  # (links of both kinds, streams): |h^H f_l|^2, over the link's rows
    fAf: Packs  # one for each receiver that does not combine, as are the next two
    fBf: Packs  # (..., streams)
    c: Packs  # of B_KKT
    rho: Packs  # (receivers, K), as are the next four
    R: Packs
    term: Packs
    omega: Packs
    weight: Packs
    scratch: Packs  # (2, streams)


@allocator
def new_reception(shape: Shape) -> Reception:
    users, links, streams = shape.users, shape.links, shape.streams
    rows = users * shape.user_rank + links * shape.rank
    plain = users + (0 if shape.combined else links)
    receivers = users + links // max(shape.combined, 1)
    return Reception(
        shape,
        complex_zeros((rows, shape.antennas)),
        complex_zeros((rows, streams)),
        complex_zeros((rows, streams)),
        real_zeros((users + links, streams)),
        real_zeros((plain,)),
        real_zeros((plain, streams)),
        real_zeros((plain,)),
        real_zeros((receivers, users)),
        real_zeros((receivers, users)),
        real_zeros((receivers, users)),
        real_zeros((receivers, users)),
        real_zeros((receivers, users)),
        real_zeros((2, streams)),
    )


@inner_step
def rows_for(link: int, shape: Shape) -> range:
    """The link's rows in `h`."""
    if link < shape.users:
        return range(link * shape.user_rank, (link + 1) * shape.user_rank)
    first = shape.users * shape.user_rank + (link - shape.users) * shape.rank
    return range(first, first + shape.rank)


@inner_step
def streams_for(j: int, users: int) -> range:
    """The streams that the receiver decodes: a user its own, an eavesdropper every user's."""
    return range(j if j < users else 0, min(j + 1, users))


@inner_step
def listen(heard: Reception, f: Packs, noise: Pack) -> None:
    """The SINRs of the problem formulation, and the quadratic forms that Phase I makes of them.

    `rho_jk = |h_j^H f_k|^2 / fBf_jk`, with `fBf_jk = noise + sum over l != k of |h_j^H f_l|^2`.
    Over several rows these are the mean powers of Proposition 1.
    """
    shape, zero = heard.shape, splat(0.0)
    find_amplitudes(heard.hf, heard.h, f)
    for link in range(len(heard.power)):
        rows = rows_for(link, shape)
        for l in range(len(f)):
            power = zero
            for row in rows:
                power += inner(heard.hf[row, l], heard.hf[row, l])
            heard.power[link, l] = power
    for j in range(len(heard.fAf)):
        heard.fAf[j] = sums_of_others(heard.fBf[j], heard.power[j], noise)
        for k in streams_for(j, shape.users):
            heard.rho[j, k] = heard.power[j, k] / heard.fBf[j, k]
    for j in range(len(heard.fAf)):
        for k in streams_for(j, shape.users):
            heard.R[j, k] = log(1.0 + heard.rho[j, k])


@inner_step
def score_terms(heard: Reception, backoff: Packs, smoothing: Pack | float) -> None:
    """The secrecy rate's own terms: `R -+ backoff sqrt(V)`, minus for a user.

    V is `2 (1 - e^-R)`, or `1 - e^-2R` for awgn. Its root has no derivative at rho = 0, where a
    nulled eavesdropper sits; `smoothing` is added under it.
    """
    for j in range(len(heard.rho)):
        sign = -1.0 if j < heard.shape.users else 1.0
        for k in streams_for(j, heard.shape.users):
            exp_minus_R = 1.0 / (1.0 + heard.rho[j, k])
            factor, half_slope = splat(2.0), exp_minus_R
            if heard.shape.awgn:
                factor, half_slope = 1.0 + exp_minus_R, exp_minus_R * exp_minus_R
            sqrt_V = sqrt(factor * heard.rho[j, k] * exp_minus_R + smoothing)
            heard.term[j, k] = heard.R[j, k] + sign * backoff[j, k] * sqrt_V
            heard.omega[j, k] = 1.0 + sign * backoff[j, k] * half_slope / sqrt_V


@inner_step
def largest_wiretap(term: Packs, k: int) -> Pack:
    """`max_m term_mk`; 0 if there is no eavesdropper."""
    largest = splat(0.0)
    for j in range(term.shape[1], len(term)):
        largest = maximum(largest, term[j, k])
    return largest


@inner_step
def smooth_secrecy_rate(heard: Reception, alpha: Pack | float, served: Packs, rates: Packs) -> Pack:
    """Phase I's LogSumExp: `value = sum_k served_k (term_kk - LogSumExp_m term_mk)`; and `weight`.

    An eavesdropper's weight is `-omega` times its share of a softmax. That share is the ratio
    `beta (f^H C f / f^H D f)^omega / sum` of Lemma 2, taken of logarithms and relative to the
    largest, so that no alpha overflows. `rates` receives each user's part of the value.
    """
    users, receivers = heard.shape.users, len(heard.rho)
    value = splat(0.0)
    for k in range(users):
        largest, sum_exp = largest_wiretap(heard.term, k), splat(0.0 if receivers > users else 1.0)
        for j in range(users, receivers):
            one_exp = exp((alpha / LN2) * (heard.term[j, k] - largest))
            heard.weight[j, k] = heard.omega[j, k] * one_exp
            sum_exp += one_exp
        rate = (heard.term[k, k] - largest) * (1 / LN2) - log(sum_exp) * (1.0 / alpha)
        rates[k] = served[k] * rate
        value += served[k] * rate
        heard.weight[k, k] = heard.omega[k, k] * served[k]
        scale = -served[k] / sum_exp
        for j in range(users, receivers):
            heard.weight[j, k] *= scale
    return value


@inner_step
def find_gradient(gradient: Packs, heard: Reception) -> Pack:
    """Lemma 2: `gradient = (A_KKT - B_KKT) f ln 2`, without `lambda_num` and `lambda_den`.

    Block l is `sum_jk weight_jk (1 / fAf_j - [l != k] / fBf_jk) h_j h_j^H f_l`, plus what comes
    from the noise term. That is left to the caller: `radial`, the derivative in the noise, is
    returned. The difference in the bracket would cancel, so it is formed as `-rho_jk / fAf_j`.
    """
    users, zero = heard.shape.users, splat(0.0)
    differences, bracket = heard.scratch[0], heard.scratch[1]
    radial = zero
    for i in range(gradient.size):
        gradient.flat[i] = pair(zero, zero)
    for j in range(len(heard.fAf)):
        over_fAf = 1.0 / heard.fAf[j]
        for l in range(len(gradient)):
            differences[l] = zero
        for k in streams_for(j, users):
            differences[k] = -heard.weight[j, k] * heard.rho[j, k] * over_fAf
        radial += sums_of_others(bracket, differences, zero)
        for k in streams_for(j, users):
            bracket[k] += heard.weight[j, k] * over_fAf
        for row in rows_for(j, heard.shape):
            for l in range(len(gradient)):
                heard.by_hf[row, l] = bracket[l] * heard.hf[row, l]
    add_rows(gradient, heard.by_hf, heard.h[: rows_for(len(heard.fAf) - 1, heard.shape).stop])
    return radial
