"""A problem as the kernels take it: one row of real numbers for each draw."""

from typing import NamedTuple

import numpy as np

from fblsec.algorithms.kernels.sinr import Shape
from fblsec.algorithms.kernels.vector_math import rows_of
from fblsec.model.links import Links
from fblsec.model.problem import Problem
from fblsec.model.rates import q_inverse
from fblsec.support.arrays import ComplexArray, RealArray

SUMMED_FROM = 24  # antennas


class Inputs(NamedTuple):
    shape: Shape
    h: RealArray
    backoff: RealArray  # (receivers, K): the users first, each with a row filled with its own


def inputs_of(problem: Problem, streams: int) -> Inputs:
    (draws, users, antennas), threat = problem.users.shape, problem.eavesdropping
    wanted, leaked = _used_rows(problem.user_links), _used_rows(problem.eavesdropper_links)
    links = leaked.shape[1]
    size, uncertain = threat.receiver_size(links), not problem.eavesdropper_links.exact
    combined = size if size > 1 or threat.cancelling else 0
    shape = Shape(
        antennas,
        users,
        wanted.shape[2],
        links,
        leaked.shape[2],
        streams,
        combined=combined,
        means=not problem.partial,
        cancelling=threat.cancelling,
        awgn=problem.dispersion == "awgn",
        per_antenna=problem.power_set.per_antenna,
        summed=uncertain and not combined and antennas >= SUMMED_FROM,
    )
    first = users * shape.user_rank
    h = np.empty((draws, first + links * shape.rank, antennas), complex)
    h[:, :first].reshape(wanted.shape, copy=False)[:] = wanted
    h[:, first:].reshape(leaked.shape, copy=False)[:] = leaked
    own = np.repeat(q_inverse(problem.error_probabilities)[..., None], users, axis=2)
    theirs = q_inverse(threat.strictest(problem.leakages)[:, ::size])
    backoff = np.concatenate([own, theirs], axis=1) / np.sqrt(problem.blocklength)
    return Inputs(shape, rows_of(h), rows_of(backoff))


def _used_rows(links: Links) -> ComplexArray:
    """Rows that are zero in every draw are left out, which changes no bit."""
    rows = links.rows
    rank = rows.shape[2]
    while rank > 1 and not rows[:, :, rank - 1].any():
        rank -= 1
    return rows[:, :, :rank]
