"""A problem in the form that the kernels take: one row of real numbers for each draw."""

from typing import NamedTuple

import numpy as np

from fblsec.algorithms.kernels.sinr import Shape
from fblsec.model.links import Links
from fblsec.model.problem import Problem
from fblsec.model.rates import q_inverse
from fblsec.support.arrays import ComplexArray, RealArray

SUMMED_FROM = 24  # the number of antennas from which `covariance_sum.py` is used


class KernelInputs(NamedTuple):
    """The first three arguments of a kernel. The shapes are those of one draw, before flattening.

    Attributes:
        shape: the sizes and options of the problem.
        h: (rows, N) complex, the users' rows and then the eavesdroppers'.
        backoff: (receivers, K). The users come first, and a user's row repeats its own value.
    """

    shape: Shape
    h: RealArray
    backoff: RealArray


def kernel_inputs(problem: Problem, streams: int) -> KernelInputs:
    """Convert a problem for the kernels. `streams` counts the users and any artificial noise."""
    draws, users, antennas = problem.users.shape
    threat = problem.eavesdropping
    user_rows = _nonzero_rows(problem.user_links)
    eavesdropper_rows = _nonzero_rows(problem.eavesdropper_links)
    links = eavesdropper_rows.shape[1]
    links_per_receiver = threat.receiver_size(links)
    uses_mmse = links_per_receiver > 1 or threat.cancelling
    is_uncertain = not problem.eavesdropper_links.exact
    is_large = antennas >= SUMMED_FROM
    shape = Shape(
        antennas=antennas,
        users=users,
        user_rank=user_rows.shape[2],
        links=links,
        eavesdropper_rank=eavesdropper_rows.shape[2],
        streams=streams,
        mmse_links=links_per_receiver if uses_mmse else 0,
        has_means=not problem.partial,
        cancelling=threat.cancelling,
        awgn=problem.dispersion == "awgn",
        per_antenna=problem.power_set.per_antenna,
        sum_covariances=is_uncertain and is_large and not uses_mmse,
    )

    boundary = users * shape.user_rank
    h = np.empty((draws, boundary + links * shape.eavesdropper_rank, antennas), complex)
    h[:, :boundary].reshape(user_rows.shape, copy=False)[:] = user_rows
    h[:, boundary:].reshape(eavesdropper_rows.shape, copy=False)[:] = eavesdropper_rows

    error_quantiles = np.repeat(q_inverse(problem.error_probabilities)[..., None], users, axis=2)
    leakages = threat.strictest_leakages(problem.leakages)[:, ::links_per_receiver]
    leakage_quantiles = q_inverse(leakages)
    quantiles = np.concatenate([error_quantiles, leakage_quantiles], axis=1)
    backoff = quantiles / np.sqrt(problem.blocklength)
    return KernelInputs(shape, as_real_rows(h), as_real_rows(backoff))


def as_real_rows(array: np.ndarray) -> RealArray:
    """Flatten an array (draws, ...) to one row of real numbers for each draw.

    This is the form that `load_lanes` reads. If the array is contiguous and writable, the result is
    a view of it, so `store_lanes` can also write into it.
    """
    dtype = np.complex128 if np.iscomplexobj(array) else np.float64
    return np.require(array, dtype, ["C", "W"]).reshape(len(array), -1).view(np.float64)


def _nonzero_rows(links: Links) -> ComplexArray:
    """Return the links' rows (draws, links, rank, N), without trailing rows that are always zero.

    Leaving those rows out changes no bit of any result.
    """
    rows = links.rows
    rank = rows.shape[2]
    while rank > 1 and not rows[:, :, rank - 1].any():
        rank -= 1
    return rows[:, :, :rank]
