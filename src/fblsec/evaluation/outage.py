"""A promised rate that holds with a stated probability when links are uncertain."""

import math

import numpy as np

from fblsec.model.links import Links
from fblsec.model.problem import Problem, Sinrs
from fblsec.model.rates import stream_sinrs
from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.randomness import Stream, complex_normal, generator

# The promise rests on the sample of this rank from the bottom.
_RANK = 20


def rates_with_outage(problem: Problem, precoders: ComplexArray, target: float) -> RealArray:
    """Each user's rate (draws, K) that the true secrecy rate falls below with probability `target`.

    Channels are sampled from what is known of them, as independent circular Gaussians. A further
    sample from the same law is under the j-th least of n with probability `j / (n + 1)`, so n is
    the least that makes this at most the target.
    """
    samples, users = math.ceil(_RANK / target) - 1, problem.users.shape[1]
    promises = np.empty((len(problem), users))
    for row, draw in enumerate(problem.draws):
        one, rng = problem.take(np.array([row])), generator(problem.seed, Stream.OUTAGE, draw)
        leaked, wanted = (
            _sampled(links, precoders[row], samples, rng)
            for links in (one.eavesdropper_links, one.user_links)
        )
        own = np.diagonal(stream_sinrs(wanted, users), axis1=1, axis2=2)
        rates = one.rates_at(Sinrs(own, one.eavesdropping.sinrs(leaked, users)))
        rates = np.broadcast_to(rates, (samples, users))
        promises[row] = np.partition(rates, _RANK - 1, axis=0)[_RANK - 1]
    return promises


def _sampled(
    links: Links, precoder: ComplexArray, samples: int, rng: np.random.Generator
) -> ComplexArray:
    """`h^H F` for one draw's links, (samples, links, 1, streams); one sample if they are exact."""
    heard = 0 if links.mean is None else links.mean.conj() @ precoder
    if links.uncertainty is not None:
        # h = mean + sum_r z_r u_r, so h^H f has conj(z_r) u_r^H f, and conj(z) has the law of z.
        rows = links.uncertainty[0]
        rank = rows.any(axis=(0, 2)).sum()
        fading = complex_normal(rng, (len(rows), samples, rank))
        heard = heard + (fading @ (rows[:, :rank].conj() @ precoder)).swapaxes(0, 1)
    return np.asarray(heard)[:, :, None]
