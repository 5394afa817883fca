"""The choice among given precoders, from what the transmitter knows."""

import numpy as np

from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.randomness import Stream, generator

# All candidates are scored on the same samples, so that few are enough to rank them.
_SAMPLES = 512


def is_certain(problem: Problem) -> bool:
    """Return whether no link is uncertain. Unknown eavesdroppers do not count if there are none."""
    has_eavesdroppers = problem.leakages.shape[1] > 0
    return problem.exact or (problem.user_links.exact and not has_eavesdroppers)


def best_precoders(problem: Problem, candidates: ComplexArray) -> ComplexArray:
    """Return the best of the candidates (count, draws, N, streams) for each draw.

    If a link is uncertain, the objective is that of the promised rates, or its mean if there is no
    outage target. The first of equally good candidates is returned.
    """
    if len(candidates) == 1:
        return candidates[0]
    if is_certain(problem):
        values = np.array([problem.value(precoders) for precoders in candidates])
    else:
        values = _sampled_values(problem, candidates)
    return candidates[values.argmax(axis=0), np.arange(len(problem))]


def _sampled_values(problem: Problem, candidates: ComplexArray) -> RealArray:
    """Return the objective (count, draws) of the candidates on samples of the uncertain links."""
    # Imported here, so that jobs with exact links do not load these kernels.
    from fblsec.algorithms.robust.sampled_problem import SampledProblem, sample_count

    samples = sample_count(problem, _SAMPLES)
    values = np.empty(candidates.shape[:2])
    for row, draw in enumerate(problem.draws):
        rng = generator(problem.seed, Stream.DESIGN_SAMPLES, draw)
        sampled = SampledProblem.draw(problem.take(np.array([row])), samples, rng)
        values[:, row] = sampled.score(candidates[:, row].swapaxes(1, 2)).values
    return values
