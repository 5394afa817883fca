"""The ascents of `direct`: from a start to a local optimum, and the choice of the users to serve.

For one set of served users the objective is smooth, except for its maxima and minima. Smooth
functions replace those, and a quasi-Newton kernel maximises the result in stages that sharpen them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fblsec.algorithms.kernel_objective import has_soft_minimum, scaled_weights
from fblsec.algorithms.kernels.inputs import as_real_rows, kernel_inputs
from fblsec.algorithms.kernels.quasi_newton import run_lbfgs
from fblsec.algorithms.linear import linear_precoders, unit_power
from fblsec.algorithms.lower_power import SpareAntenna
from fblsec.model.objective import Objective
from fblsec.model.problem import Problem
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, squared_modulus

# The precoders (draws, N, streams) and the steps spent (draws,) at one moment of a design.
Snapshot = tuple[ComplexArray, IntArray]


class _Stage(NamedTuple):
    """How smooth the objective is in one stage of an ascent, and when the stage ends.

    Attributes:
        alpha_factor: multiplies `Direct.alpha`.
        sqrt_smoothing: smooths the square root of the dispersion, which is steep at SINR 0.
        tolerance_factor: multiplies `Direct.tolerance`.
        user_sharpness: of the soft minimum over the users, for the max-min objective.
        antenna_sharpness: of the soft maximum over the antennas, for a per-antenna power limit.
    """

    alpha_factor: float
    sqrt_smoothing: float
    tolerance_factor: float
    user_sharpness: float = 0
    antenna_sharpness: float = 0


_COARSE_STAGES = (
    _Stage(1 / 100, 1e-2, tolerance_factor=30, user_sharpness=2, antenna_sharpness=3),
    _Stage(1 / 15, 1e-4, tolerance_factor=10, user_sharpness=5, antenna_sharpness=10),
)
_FINE_STAGES = (_Stage(1 / 5, 1e-6, tolerance_factor=1), _Stage(1, 1e-8, tolerance_factor=1))
# For problems in which the users' rates or the antennas' powers must be balanced.
_FINE_BALANCING_STAGES = (
    _Stage(1 / 5, 1e-6, tolerance_factor=1, user_sharpness=2, antenna_sharpness=3),
    _Stage(1 / 5, 1e-6, tolerance_factor=1, user_sharpness=5, antenna_sharpness=10),
    _Stage(1, 1e-8, tolerance_factor=1, user_sharpness=10, antenna_sharpness=20),
    _Stage(1, 1e-8, tolerance_factor=1, user_sharpness=30, antenna_sharpness=60),
    _Stage(1, 1e-8, tolerance_factor=0.1, user_sharpness=100, antenna_sharpness=300),
)

# Each greedy round tries to drop this many users, one at a time, the lowest rate first.
_DROP_CANDIDATES = 4
# The power, over all K columns, with which columns that have fallen to zero start again.
_RESTART_POWER = 1e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """Precoders for a block of draws, which better ones replace draw by draw.

    Attributes:
        precoders: (draws, N, streams).
        rates: (draws, K), their secrecy rates on the design problem.
        steps: (draws,), the steps spent so far, including those on precoders that were not kept.
        converged: (draws,), whether the last ascent met its tolerance.
        objective: decides which precoders are better.
    """

    precoders: ComplexArray
    rates: RealArray
    steps: IntArray
    converged: BoolArray
    objective: Objective

    @classmethod
    def evaluate(cls, problem: Problem, precoders: ComplexArray) -> "Candidate":
        """Return a copy of the precoders with their rates, scaled to any per-antenna limit."""
        if problem.power_set.per_antenna:
            precoders = problem.project(precoders)
        rates = problem.rates(precoders)
        steps = np.zeros(len(problem), int)
        converged = np.zeros(len(problem), bool)
        return cls(np.array(precoders, order="C"), rates, steps, converged, problem.objective)

    @property
    def values(self) -> RealArray:
        """The objective (draws,), in which negative rates count as 0."""
        return self.objective.combine_clipped(self.rates)

    @property
    def served(self) -> BoolArray | None:
        """Who has a positive rate, (draws, K); None if the objective serves every user."""
        return None if self.objective.kind.serves_every_user else self.rates > 0

    def keep_better(
        self, other: "Candidate", rows: IntArray | None = None, min_gain: float = 0
    ) -> BoolArray:
        """Take the precoders of `other` where they are better, and return where that is.

        `other` holds the draws at `rows`, or all the draws if `rows` is None. To count as better,
        it must gain more than the fraction `min_gain` of the current value.
        """
        if rows is None:
            rows = np.arange(len(self.rates))
        is_better = other.values > (1 + min_gain) * self.values[rows]
        self.precoders[rows[is_better]] = other.precoders[is_better]
        self.rates[rows[is_better]] = other.rates[is_better]
        self.converged[rows[is_better]] = other.converged[is_better]
        self.steps[rows] += other.steps
        return is_better

    def snapshot(self) -> Snapshot:
        """Return copies of the precoders and the step counts."""
        return self.precoders.copy(), self.steps.copy()


@dataclass(frozen=True)
class Ascent:
    """Local maximisation of the objective. The fields are those of `Direct` with the same names."""

    alpha: float
    tolerance: float
    max_iterations: int

    def choose_users(self, problem: Problem, starts: list[ComplexArray]) -> Candidate:
        """Ascend from each start with all users served, then drop users from the best result."""
        everyone = np.ones(problem.error_probabilities.shape, bool)
        best, *others = [
            self.run_coarse(problem, restart_zero_columns(problem, start), everyone)
            for start in starts
        ]
        for other in others:
            best.keep_better(other)
        self.drop_users(problem, best)
        return best

    def drop_users(self, problem: Problem, best: Candidate) -> None:
        """Stop serving one user after another for as long as that gains, and update `best`."""
        if problem.objective.kind.serves_every_user:
            return
        served = np.ones(best.rates.shape, bool)
        rows = np.arange(len(problem))  # the draws that may still gain
        for served_count in range(problem.users.shape[1], 1, -1):
            subproblem = problem.take(rows)
            start = restart_zero_columns(subproblem, best.precoders[rows])
            served_before = served[rows]
            weighted_rates = problem.objective.weighted(best.rates[rows])
            served_rates = np.where(served_before, weighted_rates, np.inf)
            weakest_first = np.argsort(served_rates, axis=1, kind="stable")

            gained = np.zeros(len(rows), bool)
            for rank in range(min(served_count, _DROP_CANDIDATES)):
                one_fewer = served_before.copy()
                one_fewer[np.arange(len(rows)), weakest_first[:, rank]] = False
                candidate = self.run_coarse(subproblem, start, one_fewer)
                is_better = best.keep_better(candidate, rows)
                served[rows[is_better]] = one_fewer[is_better]
                gained |= is_better

            # A user with no rate is dropped even without a gain, since the next drop may gain.
            weakest = weakest_first[:, 0]
            has_idle_user = ~gained & (best.rates[rows, weakest] <= 0)
            served[rows[has_idle_user], weakest[has_idle_user]] = False
            rows = rows[gained | has_idle_user]
            if not len(rows):
                break

    def run_coarse(self, problem: Problem, start: ComplexArray, served: BoolArray) -> Candidate:
        """Return the result of a quick ascent, which is accurate enough to rank sets of users."""
        return self._ascend(problem, start, served, _COARSE_STAGES)

    def run_fine(self, problem: Problem, best: Candidate) -> None:
        """Improve `best` to full accuracy, for the users that it serves."""
        served = (best.rates > 0) | problem.objective.kind.serves_every_user
        needs_balancing = has_soft_minimum(problem.objective) or problem.power_set.per_antenna
        stages = _FINE_BALANCING_STAGES if needs_balancing else _FINE_STAGES
        result = self._ascend(problem, best.precoders, served, stages)
        best.keep_better(result)
        best.converged[:] = result.converged

    def run_at_full_power(self, problem: Problem, start: ComplexArray) -> Candidate:
        """Return the result of a fine ascent from precoders (draws, N, streams)."""
        result = Candidate.evaluate(problem, start)
        self.run_fine(problem, result)
        return result

    def run_with_free_power(self, problem: Problem, start: ComplexArray) -> Candidate:
        """Return the result of a fine ascent that may use any power up to the limit.

        The links must be exact. `start` (draws, N, streams) must leave some power unused, because
        a spare antenna that sends nothing is a stationary point.
        """
        spare = SpareAntenna(problem)
        extended = self.run_at_full_power(spare.extend_problem(), spare.extend_precoders(start))
        result = Candidate.evaluate(problem, spare.real_precoders(extended.precoders))
        return replace(result, steps=extended.steps, converged=extended.converged)

    def _ascend(
        self, problem: Problem, start: ComplexArray, served: BoolArray, stages: tuple[_Stage, ...]
    ) -> Candidate:
        """Run the quasi-Newton kernel, and return its result, which uses the full power.

        Args:
            problem: the design problem.
            start: (draws, N, streams).
            served: (draws, K), the users whose rates count.
            stages: run in this order, each from the result of the one before.
        """
        is_minimum = has_soft_minimum(problem.objective)
        stage_rows = [
            (
                stage.alpha_factor * self.alpha,
                stage.sqrt_smoothing,
                stage.user_sharpness if is_minimum else 0,
                stage.antenna_sharpness,
                stage.tolerance_factor * self.tolerance,
                self.max_iterations,
            )
            for stage in stages
        ]
        draws, _, streams = start.shape
        # The kernel writes its results into these two arrays.
        beams = np.array(unit_power(start).swapaxes(1, 2), order="C")
        outcomes = np.empty((draws, 2))
        run_lbfgs(
            *kernel_inputs(problem, streams),
            as_real_rows(scaled_weights(problem.objective) * served),
            np.array(stage_rows),
            as_real_rows(beams),
            outcomes,
        )
        result = Candidate.evaluate(problem, beams.swapaxes(1, 2))
        result.steps[:] = outcomes[:, 0]
        result.converged[:] = outcomes[:, 1] > 0
        return result


def restart_zero_columns(problem: Problem, precoders: ComplexArray) -> ComplexArray:
    """Return a copy of the precoders with a weak RZF beam for each user who has almost no power.

    A zero column is a stationary point, so an ascent could not make it grow again.
    """
    users = problem.users.shape[1]
    restarted = precoders.copy()
    column_powers = squared_modulus(precoders[..., :users]).sum(axis=1, keepdims=True)
    is_zero = column_powers < _RESTART_POWER / users
    if is_zero.any():
        weak_beams = np.sqrt(_RESTART_POWER) * linear_precoders("rzf", problem)
        restarted[..., :users] = np.where(is_zero, weak_beams, precoders[..., :users])
    return restarted
