"""Random samples of uncertain links, and the SINRs that a precoder has on them.

Each link is sampled from what is known of it, as a circular Gaussian vector. Different links are
independent, and so the users' SINRs are independent of the eavesdroppers'.
"""

import numpy as np

from fblsec.model.links import Links
from fblsec.model.problem import Problem, Sinrs
from fblsec.model.rates import stream_sinrs
from fblsec.support.arrays import ComplexArray
from fblsec.support.randomness import complex_normal


def sample_sinrs(
    one_draw: Problem, precoder: ComplexArray, samples: int, rng: np.random.Generator
) -> Sinrs:
    """Return the SINRs (samples, K) and (samples, M, K) of a precoder (N, streams).

    `one_draw` is a design problem with a single draw. Exact links give a single sample.
    """
    users = one_draw.users.shape[1]
    # The eavesdroppers are sampled first. Another order would change the random numbers.
    at_eavesdroppers = sample_gains(one_draw.eavesdropper_links, precoder, samples, rng)
    at_users = sample_gains(one_draw.user_links, precoder, samples, rng)
    user_sinrs = np.diagonal(stream_sinrs(at_users, users), axis1=1, axis2=2)
    return Sinrs(user_sinrs, one_draw.eavesdropping.sinrs(at_eavesdroppers, users))


def sample_gains(
    links: Links, precoder: ComplexArray, samples: int, rng: np.random.Generator
) -> ComplexArray:
    """Sample the complex gains `h^H F` of one draw's links for a precoder F (N, streams).

    The result has shape (samples, links, 1, streams), with a single sample if the links are exact.
    The random numbers do not depend on F, so the identity matrix gives the rows `h^H` themselves.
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
