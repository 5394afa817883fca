"""Direct maximisation of the objective itself, under any threat, objective and power limit.

Because negative rates count as 0, the sum rate is a maximum over the sets of served users. For one
set it is smooth, except for the maximum over the eavesdroppers. A LogSumExp replaces that maximum,
and a quasi-Newton ascent maximises the result in stages that sharpen the LogSumExp. The set is
chosen greedily, and the stream of a user who is not served may be used to jam. The max-min
objective serves every user, so it needs no such choice.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Alternating, Design, Phase2, curve_values
from fblsec.algorithms.direct_ascent import Ascent, Candidate, restart_zero_columns
from fblsec.algorithms.gpi import Alpha, FblSeMax, Gpi, Iterative
from fblsec.algorithms.linear import SecureRzf, linear_precoders
from fblsec.algorithms.scheduling import rzf_for_served, schedule_users
from fblsec.algorithms.starts import INITIAL_NOISE_FRACTION, add_noise_columns
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.arrays import ComplexArray, IntArray, RealArray

# If the problem is not the paper's, its local optima differ in how many directions they null, and
# Algorithm 1 is a poor start. Further starts are then secure RZF with these eavesdropper weights,
# and Algorithm 1 with this fraction of the power as artificial noise.
_SECURE_RZF_WEIGHTS = (1, 0.03, 0.001)
_STRONG_NOISE_FRACTION = 0.5


class Direct(Alternating, Iterative):
    """Quasi-Newton ascent of the objective, with a greedy choice of the users to serve.

    This algorithm is not in the paper. It maximises the objective itself, not a lower bound. On
    the design problem, at equal error and leakage probabilities, its result is never worse than
    that of Algorithm 1 or of the paper's linear precoders.

    Attributes:
        alpha: the final sharpness of the LogSumExp over the eavesdroppers.
        tolerance: the last ascent stops when a step gains less than this, in bit/s/Hz.
        max_iterations: the largest number of steps in each stage of an ascent.
        artificial_noise: whether to add columns of artificial noise, which jam the eavesdroppers.
        phase2: "none", "paper" or "exact". It alternates with Phase II, as Algorithm 2 does.

    Examples:
        >>> import fblsec
        >>> channels = fblsec.OneRing().draw(20)
        >>> direct = fblsec.solve(channels, fblsec.Direct(phase2="none")).sum_secrecy_rates
        >>> bool((direct >= fblsec.solve(channels, "gpi").sum_secrecy_rates).all())
        True
    """

    name: Literal["direct"] = "direct"
    phase2: Phase2 = "exact"
    alpha: Alpha = Field(default=300.0, title="the final sharpness of the LogSumExp")
    tolerance: float = Field(default=1e-4, ge=0, title="stop when a step gains fewer bit/s/Hz")
    max_iterations: int = Field(default=60, ge=1, le=100_000, title="for each stage of an ascent")
    artificial_noise: bool = False

    label: ClassVar[str] = "Direct"
    designs_for: ClassVar[frozenset[str]] = frozenset(PAPER_ASSUMPTIONS)

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Start from Algorithm 1, choose the users to serve, and then maximise their rates.

        The convergence curves have one point after each of these three parts.
        """
        _, users, antennas = problem.users.shape
        paper_problem = problem.with_paper_assumptions()
        is_paper_problem = paper_problem is problem
        gpi = Gpi(init=self.init, init_seed=self.init_seed, random_starts=self.random_starts)
        gpi_design = gpi.design(paper_problem)
        best = Candidate.evaluate(problem, gpi_design.precoders)
        snapshots = [best.snapshot()]

        starts = [gpi_design.precoders]
        if not is_paper_problem:
            for weight in _SECURE_RZF_WEIGHTS:
                starts.append(SecureRzf(eavesdropper_weight=weight).beams(problem))
        best.keep_better(self._ascent.choose_users(problem, starts))
        if users > antennas and not problem.objective.kind.serves_every_user:
            served = schedule_users(problem)
            start = restart_zero_columns(problem, rzf_for_served(problem, served))
            best.keep_better(self._ascent.run_coarse(problem, start, served))
        snapshots.append(best.snapshot())

        for precoders in _baseline_precoders(problem, skip=gpi):
            best.keep_better(Candidate.evaluate(problem, precoders))
        converged = self._ascent.run_fine(problem, best)

        if self.artificial_noise:
            starts = [add_noise_columns(problem, best.precoders, INITIAL_NOISE_FRACTION)]
            if not is_paper_problem:
                starts.append(
                    add_noise_columns(problem, gpi_design.precoders, _STRONG_NOISE_FRACTION)
                )
            # The result without noise still competes, with noise columns of zero power.
            steps = best.steps
            best = Candidate.evaluate(problem, add_noise_columns(problem, best.precoders, 0.0))
            best.steps[:] = steps
            best.keep_better(self._ascent.choose_users(problem, starts))
            converged = self._ascent.run_fine(problem, best)

        curves = {}
        if monitor is not None:
            curves = _curves(monitor, [*snapshots, best.snapshot()])
            curves["steps"] += np.c_[gpi_design.iterations]  # the steps of Algorithm 1 count too
        return Design(best.precoders, best.served, best.steps, converged, curves)

    def refine(self, problem: Problem, previous: Design) -> Design:
        """Improve the previous precoders for the problem's new probabilities.

        These move the optimum only a little, unless a user is no longer worth serving.
        """
        best = Candidate.evaluate(problem, previous.precoders)
        self._ascent.drop_users(problem, best)
        noise_columns = previous.precoders.shape[2] - problem.users.shape[1]
        for precoders in _baseline_precoders(problem):
            padded = np.pad(precoders, ((0, 0), (0, 0), (0, noise_columns)))
            best.keep_better(Candidate.evaluate(problem, padded))
        converged = self._ascent.run_fine(problem, best)
        return Design(best.precoders, best.served, best.steps, converged)

    @property
    def _ascent(self) -> Ascent:
        """The ascents, with this algorithm's settings."""
        return Ascent(self.alpha, self.tolerance, self.max_iterations)


def _curves(
    true_problem: Problem, snapshots: list[tuple[ComplexArray, IntArray]]
) -> dict[str, RealArray]:
    """Return curves (draws, snapshots) of the true rates and of the steps spent, by name."""
    points = [
        curve_values(true_problem, precoders) | {"steps": steps} for precoders, steps in snapshots
    ]
    return {
        name: np.stack([point[name] for point in points], axis=1, dtype=float) for name in points[0]
    }


def _baseline_precoders(problem: Problem, skip: Gpi | None = None) -> list[ComplexArray]:
    """Return the precoders (draws, N, K) that `Direct` must never be worse than.

    `skip` is an algorithm whose precoders the caller has already tried.
    """
    _, users, antennas = problem.users.shape
    names = ["mrt", "rzf", "rzf_eve"]
    if users <= antennas:
        names += ["zf", "zf_eve"]
    baselines = [linear_precoders(name, problem) for name in names]
    paper_problem = problem.with_paper_assumptions()
    for algorithm in (Gpi(), Gpi(safeguard=False, alpha=1), FblSeMax()):
        if algorithm != skip:
            baselines.append(algorithm.design(paper_problem).precoders)
    return baselines
