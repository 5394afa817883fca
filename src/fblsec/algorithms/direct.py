"""Direct maximisation of the score itself, under any threat, objective and power limit.

Clipping makes the sum rate a maximum over sets of served users. For one set it is smooth but for
the maximum over eavesdroppers, and a quasi-Newton method climbs it while the LogSumExp sharpens.
The set is found greedily. The stream of a user who is not served is free to jam. The least
rate needs no such choice.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, assert_never

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Alternating, Design, Phase2, curve_scores
from fblsec.algorithms.gpi import Alpha, FblSeMax, Gpi, Iterative
from fblsec.algorithms.kernels.inputs import inputs_of
from fblsec.algorithms.kernels.packs import rows_of
from fblsec.algorithms.kernels.quasi_newton import ascend
from fblsec.algorithms.linear import SecureRzf, linear_precoders, unit_power
from fblsec.algorithms.scheduling import rzf_for, scheduled
from fblsec.algorithms.starts import NOISE_SHARE, with_noise
from fblsec.model.objective import Objective
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, squared_modulus

# A stage of a climb: its share of alpha, the smoothing under the dispersion's root, its multiple of
# the tolerance, and the sharpness of the least rate and of the largest load on an antenna.
_COARSE = [(1 / 100, 1e-2, 30, 2, 3), (1 / 15, 1e-4, 10, 5, 10)]
_FINE = [(1 / 5, 1e-6, 1, 0, 0), (1, 1e-8, 1, 0, 0)]
_FINE_BALANCED = [
    (1 / 5, 1e-6, 1, 2, 3),
    (1 / 5, 1e-6, 1, 5, 10),
    (1, 1e-8, 1, 10, 20),
    (1, 1e-8, 1, 30, 60),
    (1, 1e-8, 0.1, 100, 300),
]
# Beyond the paper's problem, local optima differ in how many directions they null, and Algorithm 1
# is a poor guide. Secure RZF at these weights gives further starts, as does this much noise.
_NULLING_WEIGHTS, _LOUD_SHARE = (1, 0.03, 0.001), 0.5
_DROPS_TRIED = 4  # in each greedy round, of the users with the lowest rates
_SEED_POWER = 1e-3  # given back to a column that has died, so that it can grow again


@dataclass(frozen=True, eq=False)
class _Best:
    """The best precoders so far for each draw, their users' rates, and the steps spent."""

    precoders: ComplexArray
    rates: RealArray
    steps: IntArray
    objective: Objective

    @classmethod
    def of(cls, problem: Problem, precoders: ComplexArray) -> "_Best":
        if problem.power_set.per_antenna:
            precoders = problem.project(precoders)
        rates, steps = problem.rates(precoders), np.zeros(len(problem), int)
        return cls(np.array(precoders, order="C"), rates, steps, problem.objective)

    @property
    def served(self) -> BoolArray | None:
        """The least rate counts every user, whatever it gets."""
        return None if self.objective.kind.serves_every_user else self.rates > 0

    def offer(self, rows: IntArray, rival: "_Best") -> BoolArray:
        """Take the rival's precoders for those of the rows where they are better."""
        better = self.objective.clipped(rival.rates) > self.objective.clipped(self.rates[rows])
        self.precoders[rows[better]] = rival.precoders[better]
        self.rates[rows[better]] = rival.rates[better]
        self.steps[rows] += rival.steps
        return better


class Direct(Alternating, Iterative):
    """Quasi-Newton ascent with a greedy choice of whom to serve.

    It maximises the objective itself, with no surrogate, and is not in the paper. At equal levels
    it is never below Algorithm 1 or the paper's linear precoders, by the value that it can see.

    Attributes:
        alpha: the sharpness at which the LogSumExp over eavesdroppers ends.
        tolerance: the gain per step, in bit/s/Hz, under which the last climb stops.
        max_iterations: for each stage of a climb.
        artificial_noise: whether to add jamming columns.
        phase2: "none", "paper" or "exact", with which it takes turns as Algorithm 2 does.

    Examples:
        >>> import fblsec
        >>> channels = fblsec.OneRing().draw(20)
        >>> direct = fblsec.solve(channels, fblsec.Direct(phase2="none")).sum_secrecy_rates
        >>> bool((direct >= fblsec.solve(channels, "gpi").sum_secrecy_rates).all())
        True
    """

    name: Literal["direct"] = "direct"
    phase2: Phase2 = "exact"
    alpha: Alpha = Field(default=300.0, title="the sharpness at which the LogSumExp ends")
    tolerance: float = Field(default=1e-4, ge=0, title="bit/s/Hz gained in a step")
    max_iterations: int = Field(default=60, ge=1, le=100_000, title="for each stage of a climb")
    artificial_noise: bool = False

    label: ClassVar[str] = "Direct"
    designs_for: ClassVar[frozenset[str]] = frozenset(PAPER_ASSUMPTIONS)

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        everyone, usual = np.arange(len(problem)), problem.as_in_the_paper()
        _, users, antennas = problem.users.shape
        first = Gpi(init=self.init, init_seed=self.init_seed, random_starts=self.random_starts)
        opening = first.design(usual)
        best = _Best.of(problem, opening.precoders)
        stages = [(best.precoders.copy(), best.steps.copy())]
        weights = () if usual is problem else _NULLING_WEIGHTS
        nulling = (SecureRzf(eavesdropper_weight=each).beams(problem) for each in weights)
        best.offer(everyone, self._choose_users(problem, opening.precoders, *nulling))
        if users > antennas and not problem.objective.kind.serves_every_user:
            served = scheduled(problem)
            start = _revived(problem, rzf_for(problem, served))
            best.offer(everyone, self._climb(problem, start, served, fine=False)[0])
        stages.append((best.precoders.copy(), best.steps.copy()))
        for rival in _rivals(problem, tried=first):
            best.offer(everyone, _Best.of(problem, rival))
        converged = self._polish(problem, best)
        if self.artificial_noise:
            quiet, best = best, _Best.of(problem, with_noise(problem, best.precoders, 0.0))
            best.steps[:] = quiet.steps
            noisy = [with_noise(problem, quiet.precoders, NOISE_SHARE)]
            if usual is not problem:
                noisy.append(with_noise(problem, opening.precoders, _LOUD_SHARE))
            best.offer(everyone, self._choose_users(problem, *noisy))
            converged = self._polish(problem, best)
        curves = {}
        if monitor is not None:
            stages.append((best.precoders, best.steps))
            points = [curve_scores(monitor, f) | {"steps": steps} for f, steps in stages]
            curves = {n: np.stack([p[n] for p in points], axis=1, dtype=float) for n in points[0]}
            curves["steps"] += np.c_[opening.iterations]  # as its points are stages
        return Design(best.precoders, best.served, best.steps, converged, curves)

    def refine(self, problem: Problem, previous: Design) -> Design:
        """New levels move the optimum only a little, unless a user is no longer worth serving."""
        best = _Best.of(problem, previous.precoders)
        self._drop_users(problem, best)
        extra = previous.precoders.shape[2] - problem.users.shape[1]
        for rival in _rivals(problem):
            padded = np.pad(rival, ((0, 0), (0, 0), (0, extra)))
            best.offer(np.arange(len(problem)), _Best.of(problem, padded))
        converged = self._polish(problem, best)
        return Design(best.precoders, best.served, best.steps, converged)

    def _choose_users(self, problem: Problem, *starts: ComplexArray) -> _Best:
        """Serve everyone from each start. From the best, drop users for as long as that gains."""
        served = np.ones(problem.error_probabilities.shape, bool)
        best, *others = (
            self._climb(problem, _revived(problem, start), served, fine=False)[0]
            for start in starts
        )
        for other in others:
            best.offer(np.arange(len(problem)), other)
        self._drop_users(problem, best)
        return best

    def _drop_users(self, problem: Problem, best: _Best) -> None:
        users = problem.users.shape[1]
        served, rows = np.ones(best.rates.shape, bool), np.arange(len(problem))
        for size in range(users, 1, -1) if not problem.objective.kind.serves_every_user else ():
            start, before = best.precoders[rows], served[rows]
            worth = problem.objective.weighted(best.rates[rows])
            weakest = np.argsort(np.where(before, worth, np.inf), axis=1, kind="stable")
            part, gained = problem.take(rows), np.zeros(len(rows), bool)
            start = _revived(part, start)
            for rank in range(min(size, _DROPS_TRIED)):
                fewer = before.copy()
                fewer[np.arange(len(rows)), weakest[:, rank]] = False
                better = best.offer(rows, self._climb(part, start, fewer, fine=False)[0])
                served[rows[better]] = fewer[better]
                gained |= better
            # A user with no rate goes anyway: the next drop may still gain.
            idle = ~gained & (best.rates[rows, weakest[:, 0]] <= 0)
            served[rows[idle], weakest[idle, 0]] = False
            rows = rows[gained | idle]
            if not len(rows):
                break

    def _polish(self, problem: Problem, best: _Best) -> BoolArray:
        served = (best.rates > 0) | problem.objective.kind.serves_every_user
        polished, converged = self._climb(problem, best.precoders, served, fine=True)
        best.offer(np.arange(len(problem)), polished)
        return converged

    def _climb(
        self, problem: Problem, start: ComplexArray, served: BoolArray, *, fine: bool
    ) -> tuple[_Best, BoolArray]:
        """A coarse climb ranks sets of users; a fine one finishes the chosen set."""
        least = _has_soft_minimum(problem.objective)
        balanced = least or problem.power_set.per_antenna
        schedule = _COARSE if not fine else _FINE_BALANCED if balanced else _FINE
        stages = [
            (a * self.alpha, root, users * least, loads, t * self.tolerance, self.max_iterations)
            for a, root, t, users, loads in schedule
        ]
        draws, _, streams = start.shape
        beams = np.array(unit_power(start).swapaxes(1, 2), order="C")
        outcomes = np.empty((draws, 2))
        ascend(
            *inputs_of(problem, streams),
            rows_of(_scaled_weights(problem.objective) * served),
            np.array(stages),
            rows_of(beams),
            outcomes,
        )
        reached = _Best.of(problem, beams.swapaxes(1, 2))
        reached.steps[:] = outcomes[:, 0]
        return reached, outcomes[:, 1] > 0


def _rivals(problem: Problem, tried: Gpi | None = None) -> list[ComplexArray]:
    """The precoders that `direct` must never fall below."""
    _, users, antennas = problem.users.shape
    names = ["mrt", "rzf", "rzf_eve", *(["zf", "zf_eve"] if users <= antennas else [])]
    iterative, usual = (Gpi(), Gpi(safeguard=False, alpha=1), FblSeMax()), problem.as_in_the_paper()
    return [
        *(linear_precoders(name, problem) for name in names),
        *(algorithm.design(usual).precoders for algorithm in iterative if algorithm != tried),
    ]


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
    """So that the objective has the size of a rate, which is what tolerances are for."""
    weights = np.array(objective.weights or 1.0)
    return weights / objective.kind.weight_scale(weights)


def _revived(problem: Problem, precoders: ComplexArray) -> ComplexArray:
    """A zero column is a stationary point; put a little of the RZF beam in its place."""
    users = problem.users.shape[1]
    revived = precoders.copy()
    dead = squared_modulus(precoders[..., :users]).sum(axis=1, keepdims=True) < _SEED_POWER / users
    if not dead.any():
        return revived
    seeds = np.sqrt(_SEED_POWER) * linear_precoders("rzf", problem)
    revived[..., :users] = np.where(dead, seeds, precoders[..., :users])
    return revived
