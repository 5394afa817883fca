"""Direct maximisation of the objective itself, under any threat, objective and power limit.

Because negative rates count as 0, the sum rate is a maximum over the sets of served users. For one
set it is smooth, except for the maximum over the eavesdroppers. A LogSumExp replaces that maximum,
and a quasi-Newton ascent maximises the result in stages that sharpen the LogSumExp. The set is
chosen greedily, and the stream of a user who is not served may be used to jam. The max-min
objective serves every user, so it needs no such choice.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, assert_never

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Alternating, Design, Phase2, curve_values
from fblsec.algorithms.gpi import Alpha, FblSeMax, Gpi, Iterative
from fblsec.algorithms.kernels.inputs import as_real_rows, kernel_inputs
from fblsec.algorithms.kernels.quasi_newton import run_lbfgs
from fblsec.algorithms.linear import SecureRzf, linear_precoders, unit_power
from fblsec.algorithms.scheduling import rzf_for_served, schedule_users
from fblsec.algorithms.starts import INITIAL_NOISE_FRACTION, add_noise_columns
from fblsec.model.objective import Objective
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, squared_modulus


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

# If the problem is not the paper's, its local optima differ in how many directions they null, and
# Algorithm 1 is a poor start. Further starts are then secure RZF with these eavesdropper weights,
# and Algorithm 1 with this fraction of the power as artificial noise.
_SECURE_RZF_WEIGHTS = (1, 0.03, 0.001)
_STRONG_NOISE_FRACTION = 0.5
# Each greedy round tries to drop this many users, one at a time, the lowest rate first.
_DROP_CANDIDATES = 4
# The power, over all K columns, with which columns that have fallen to zero start again.
_RESTART_POWER = 1e-3


@dataclass(frozen=True, eq=False)
class _Candidate:
    """Precoders for a block of draws, which better ones replace draw by draw.

    Attributes:
        precoders: (draws, N, streams).
        rates: (draws, K), their secrecy rates on the design problem.
        steps: (draws,), the steps spent so far, including those on precoders that were not kept.
        objective: decides which precoders are better.
    """

    precoders: ComplexArray
    rates: RealArray
    steps: IntArray
    objective: Objective

    @classmethod
    def evaluate(cls, problem: Problem, precoders: ComplexArray) -> "_Candidate":
        """Return a copy of the precoders with their rates, scaled to any per-antenna limit."""
        if problem.power_set.per_antenna:
            precoders = problem.project(precoders)
        rates = problem.rates(precoders)
        steps = np.zeros(len(problem), int)
        return cls(np.array(precoders, order="C"), rates, steps, problem.objective)

    @property
    def served(self) -> BoolArray | None:
        """Who has a positive rate, (draws, K); None if the objective serves every user."""
        return None if self.objective.kind.serves_every_user else self.rates > 0

    def keep_better(self, other: "_Candidate", rows: IntArray | None = None) -> BoolArray:
        """Take the precoders of `other` where they are better, and return where that is.

        `other` holds the draws at `rows`, or all the draws if `rows` is None.
        """
        if rows is None:
            rows = np.arange(len(self.rates))
        current_value = self.objective.combine_clipped(self.rates[rows])
        is_better = self.objective.combine_clipped(other.rates) > current_value
        self.precoders[rows[is_better]] = other.precoders[is_better]
        self.rates[rows[is_better]] = other.rates[is_better]
        self.steps[rows] += other.steps
        return is_better

    def snapshot(self) -> tuple[ComplexArray, IntArray]:
        """Return copies of the precoders and the step counts."""
        return self.precoders.copy(), self.steps.copy()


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
        best = _Candidate.evaluate(problem, gpi_design.precoders)
        snapshots = [best.snapshot()]

        starts = [gpi_design.precoders]
        if not is_paper_problem:
            for weight in _SECURE_RZF_WEIGHTS:
                starts.append(SecureRzf(eavesdropper_weight=weight).beams(problem))
        best.keep_better(self._choose_users(problem, starts))
        if users > antennas and not problem.objective.kind.serves_every_user:
            served = schedule_users(problem)
            start = _restart_zero_columns(problem, rzf_for_served(problem, served))
            best.keep_better(self._coarse_ascent(problem, start, served))
        snapshots.append(best.snapshot())

        for precoders in _baseline_precoders(problem, skip=gpi):
            best.keep_better(_Candidate.evaluate(problem, precoders))
        converged = self._fine_ascent(problem, best)

        if self.artificial_noise:
            starts = [add_noise_columns(problem, best.precoders, INITIAL_NOISE_FRACTION)]
            if not is_paper_problem:
                starts.append(
                    add_noise_columns(problem, gpi_design.precoders, _STRONG_NOISE_FRACTION)
                )
            # The result without noise still competes, with noise columns of zero power.
            steps = best.steps
            best = _Candidate.evaluate(problem, add_noise_columns(problem, best.precoders, 0.0))
            best.steps[:] = steps
            best.keep_better(self._choose_users(problem, starts))
            converged = self._fine_ascent(problem, best)

        curves = {}
        if monitor is not None:
            curves = _curves(monitor, [*snapshots, best.snapshot()])
            curves["steps"] += np.c_[gpi_design.iterations]  # the steps of Algorithm 1 count too
        return Design(best.precoders, best.served, best.steps, converged, curves)

    def refine(self, problem: Problem, previous: Design) -> Design:
        """Improve the previous precoders for the problem's new probabilities.

        These move the optimum only a little, unless a user is no longer worth serving.
        """
        best = _Candidate.evaluate(problem, previous.precoders)
        self._drop_users(problem, best)
        noise_columns = previous.precoders.shape[2] - problem.users.shape[1]
        for precoders in _baseline_precoders(problem):
            padded = np.pad(precoders, ((0, 0), (0, 0), (0, noise_columns)))
            best.keep_better(_Candidate.evaluate(problem, padded))
        converged = self._fine_ascent(problem, best)
        return Design(best.precoders, best.served, best.steps, converged)

    def _choose_users(self, problem: Problem, starts: list[ComplexArray]) -> _Candidate:
        """Ascend from each start with all users served, then drop users from the best result."""
        everyone = np.ones(problem.error_probabilities.shape, bool)
        best, *others = [
            self._coarse_ascent(problem, _restart_zero_columns(problem, start), everyone)
            for start in starts
        ]
        for other in others:
            best.keep_better(other)
        self._drop_users(problem, best)
        return best

    def _drop_users(self, problem: Problem, best: _Candidate) -> None:
        """Stop serving one user after another for as long as that gains, and update `best`."""
        if problem.objective.kind.serves_every_user:
            return
        served = np.ones(best.rates.shape, bool)
        rows = np.arange(len(problem))  # the draws that may still gain
        for served_count in range(problem.users.shape[1], 1, -1):
            subproblem = problem.take(rows)
            start = _restart_zero_columns(subproblem, best.precoders[rows])
            served_before = served[rows]
            weighted_rates = problem.objective.weighted(best.rates[rows])
            served_rates = np.where(served_before, weighted_rates, np.inf)
            weakest_first = np.argsort(served_rates, axis=1, kind="stable")

            gained = np.zeros(len(rows), bool)
            for rank in range(min(served_count, _DROP_CANDIDATES)):
                one_fewer = served_before.copy()
                one_fewer[np.arange(len(rows)), weakest_first[:, rank]] = False
                candidate = self._coarse_ascent(subproblem, start, one_fewer)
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

    def _coarse_ascent(
        self, problem: Problem, start: ComplexArray, served: BoolArray
    ) -> _Candidate:
        """Return the result of a quick ascent, which is accurate enough to rank sets of users."""
        result, _ = self._ascend(problem, start, served, _COARSE_STAGES)
        return result

    def _fine_ascent(self, problem: Problem, best: _Candidate) -> BoolArray:
        """Improve `best` to full accuracy for the users it serves; return which draws converged."""
        served = (best.rates > 0) | problem.objective.kind.serves_every_user
        needs_balancing = _has_soft_minimum(problem.objective) or problem.power_set.per_antenna
        stages = _FINE_BALANCING_STAGES if needs_balancing else _FINE_STAGES
        result, converged = self._ascend(problem, best.precoders, served, stages)
        best.keep_better(result)
        return converged

    def _ascend(
        self, problem: Problem, start: ComplexArray, served: BoolArray, stages: tuple[_Stage, ...]
    ) -> tuple[_Candidate, BoolArray]:
        """Run the quasi-Newton kernel, and return its result and which draws converged.

        Args:
            problem: the design problem.
            start: (draws, N, streams).
            served: (draws, K), the users whose rates count.
            stages: run in this order, each from the result of the one before.
        """
        has_soft_minimum = _has_soft_minimum(problem.objective)
        stage_rows = [
            (
                stage.alpha_factor * self.alpha,
                stage.sqrt_smoothing,
                stage.user_sharpness if has_soft_minimum else 0,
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
            as_real_rows(_scaled_weights(problem.objective) * served),
            np.array(stage_rows),
            as_real_rows(beams),
            outcomes,
        )
        result = _Candidate.evaluate(problem, beams.swapaxes(1, 2))
        result.steps[:] = outcomes[:, 0]
        converged = outcomes[:, 1] > 0
        return result, converged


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


def _has_soft_minimum(objective: Objective) -> bool:
    """Return whether the kernel takes a soft minimum over the users, instead of their sum."""
    match objective.name:
        case "sum":
            return False
        case "max_min":
            return True
        case _:
            assert_never(objective.name)


def _scaled_weights(objective: Objective) -> RealArray:
    """Return the users' weights, scaled so that a tolerance in bit/s/Hz keeps its meaning."""
    weights = np.array(objective.weights or 1.0)
    return weights / objective.kind.weight_scale(weights)


def _restart_zero_columns(problem: Problem, precoders: ComplexArray) -> ComplexArray:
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
