"""The promised rate under an outage target: a rate that holds with a given probability."""

import math

import numpy as np

from fblsec.model.links import Links
from fblsec.model.problem import Problem, Sinrs
from fblsec.model.rates import stream_sinrs
from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.randomness import Stream, complex_normal, generator

# The promised rate is the sampled rate of this rank, counted from the smallest.
_RANK = 20


def rates_with_outage(problem: Problem, precoders: ComplexArray, target: float) -> RealArray:
    """Return the rates (draws, K) that the true secrecy rates fall below with probability `target`.

    The uncertain links are sampled n times from what is known of them, as independent circular
    Gaussians. The true channel is a further sample of the same distribution, so its rate is below
    the j-th smallest of the n sampled rates with probability `j / (n + 1)`. Here j is `_RANK`, and
    n is the smallest number for which that probability is at most the target.

    Args:
        problem: the design problem, at the chosen error and leakage probabilities.
        precoders: (draws, N, streams).
        target: the allowed outage probability of each user.
    """
    samples = math.ceil(_RANK / target) - 1
    users = problem.users.shape[1]
    promised_rates = np.empty((len(problem), users))
    for row, draw in enumerate(problem.draws):
        one_draw = problem.take(np.array([row]))
        rng = generator(problem.seed, Stream.OUTAGE, draw)
        # The eavesdroppers are sampled first. Another order would change the random numbers.
        at_eavesdroppers = _sample_gains(one_draw.eavesdropper_links, precoders[row], samples, rng)
        at_users = _sample_gains(one_draw.user_links, precoders[row], samples, rng)
        user_sinrs = np.diagonal(stream_sinrs(at_users, users), axis1=1, axis2=2)
        eavesdropper_sinrs = one_draw.eavesdropping.sinrs(at_eavesdroppers, users)
        rates = one_draw.rates_at(Sinrs(user_sinrs, eavesdropper_sinrs))
        rates = np.broadcast_to(rates, (samples, users))
        promised_rates[row] = np.partition(rates, _RANK - 1, axis=0)[_RANK - 1]
    return promised_rates


def _sample_gains(
    links: Links, precoder: ComplexArray, samples: int, rng: np.random.Generator
) -> ComplexArray:
    """Sample the complex gains `h^H F` of one draw's links for a precoder F (N, streams).

    The result has shape (samples, links, 1, streams), with a single sample if the links are exact.
    """
    gains = 0 if links.mean is None else links.mean.conj() @ precoder
    if links.uncertainty is not None:
        # With h = mean + sum_r z_r u_r, the gain h^H f has the terms conj(z_r) u_r^H f.
        # conj(z) has the same distribution as z, so z is used in its place.
        directions = links.uncertainty[0]
        rank = directions.any(axis=(0, 2)).sum()
        fading = complex_normal(rng, (len(directions), samples, rank))
        random_gains = fading @ (directions[:, :rank].conj() @ precoder)
        gains = gains + random_gains.swapaxes(0, 1)
    return np.asarray(gains)[:, :, None]
