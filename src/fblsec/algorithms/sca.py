"""Successive convex approximation: the field's usual solver, as a baseline.

`sca_program.py` has the convex program of one step. Here it is repeated, for some sets of users.
"""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Alternating, Design, curve_scores
from fblsec.algorithms.gpi import Iterative
from fblsec.algorithms.linear import linear_precoders, unit_power
from fblsec.algorithms.scheduling import rzf_for, scheduled
from fblsec.algorithms.starts import Init, starts
from fblsec.model.conditions import Conditions
from fblsec.model.problem import Problem
from fblsec.support.arrays import BoolArray, ComplexArray
from fblsec.support.errors import InputError
from fblsec.support.limits import MAX_LINKS

_STRETCHES = (1, 2, 4, 8, 16)  # a step is lengthened for as long as that gains
_JAMMING = 0.2  # the size at which an unserved user's beam starts; at 0 it could never grow


@dataclass(frozen=True, eq=False)
class _Climb:
    """`path` has the start, then the best precoder (N, K) after each step; `rate` is the last's."""

    path: list[ComplexArray]
    rate: float
    ending: Literal["tolerance", "limit", "failure"]


class Sca(Alternating, Iterative):
    """Successive convex approximation on CVXPY and Clarabel. It needs the extra `sca`.

    ```
    F <- argmax of sum over served k of R~_k(F'; F),   subject to tr(F' F'^H) <= 1
    R~_k(F'; F) <= R_k(F'), with equality at F' = F
    ```

    `R~` is concave in F', and keeps the true maximum over eavesdroppers and the true dispersion.
    Each step is a second-order cone program, and the rate never falls. A user who ends with no
    rate is dropped. It then climbs anew for other sets of users, and keeps the best: the curves
    are of that climb, and `iterations` counts the steps of all. It designs for the paper's threat,
    objective and power limit, in every CSI mode.

    Attributes:
        tolerance: the gain per step, in bit/s/Hz, under which a climb stops.
        max_iterations: for each climb.
        switches: how many users it tries to drop or add, in each round of its choice of whom to
            serve. With 0 it climbs from `init` alone.
        init: the start, as for `Gpi`; "best" climbs from each.
        phase2: "none", "paper" or "exact", with which it takes turns as Algorithm 2 does.

    Examples:
        >>> import fblsec
        >>> channels = fblsec.OneRing().draw(2, users=2)
        >>> sca, rzf = (fblsec.solve(channels, name).sum_secrecy_rates for name in ("sca", "rzf"))
        >>> bool((sca > rzf).all())
        True
    """

    name: Literal["sca"] = "sca"
    init: Init = "best"
    random_starts: int = Field(default=0, ge=0, le=100, title="how many init=best tries")
    tolerance: float = Field(default=1e-4, ge=0, title="bit/s/Hz gained in a step")
    max_iterations: int = Field(default=100, ge=1, le=100_000, title="for each climb")
    switches: int = Field(
        default=4, ge=0, le=MAX_LINKS, title="users it tries to drop or add, in each round"
    )

    thread_safe: ClassVar[bool] = False  # CVXPY has global state
    chunk: ClassVar[int | None] = 8

    def check_conditions(self, conditions: Conditions) -> None:
        if not (find_spec("cvxpy") and find_spec("clarabel")):
            remedy = "pip install 'cvxpy>=1.9' 'clarabel>=0.11', or install fblsec with [sca]"
            raise InputError(f"sca needs CVXPY and Clarabel: {remedy}", "algorithm")
        super().check_conditions(conditions)

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        openings = np.stack(starts(problem, self.init, self.init_seed, self.random_starts), axis=1)
        guesses = scheduled(problem) if self.switches else [None] * len(problem)
        draws = zip(_each_draw(problem), openings, guesses, strict=True)
        return self._best_of([self._climbs(*draw) for draw in draws], problem, monitor)

    def refine(self, problem: Problem, previous: Design) -> Design:
        served = previous.carrying(problem.users.shape[1])
        draws = zip(_each_draw(problem), previous.precoders, served, strict=True)
        return self._best_of([[self._climb(*draw)] for draw in draws], problem, None)

    def _best_of(
        self, climbs: list[list[_Climb]], problem: Problem, monitor: Problem | None
    ) -> Design:
        if any(climb.ending == "failure" for each in climbs for climb in each):
            note = "Clarabel failed on some steps of sca; those climbs ended at their best so far"
            warnings.warn(note, stacklevel=1)
        best = [max(each, key=lambda climb: climb.rate) for each in climbs]
        precoders, curves = np.stack([climb.path[-1] for climb in best]), {}
        if monitor is not None:
            points = [
                curve_scores(monitor, np.stack([c.path[min(at, len(c.path) - 1)] for c in best]))
                for at in range(self.max_iterations + 1)
            ]
            curves = {name: np.stack([p[name] for p in points], axis=1) for name in points[0]}
        steps = np.array([sum(len(climb.path) - 1 for climb in each) for each in climbs])
        converged = np.array([climb.ending == "tolerance" for climb in best])
        return Design(precoders, problem.rates(precoders) > 0, steps, converged, curves)

    def _climbs(
        self, problem: Problem, openings: ComplexArray, guess: BoolArray | None
    ) -> list[_Climb]:
        """Serve everyone from each opening, then the guess. Then switch the weakest users."""
        singles = np.eye(openings.shape[2], dtype=bool)
        everyone = np.ones(len(singles), bool)
        climbs = [self._climb(problem, start, everyone) for start in openings]
        if guess is None:
            return climbs
        if not guess.all():
            quiet = rzf_for(problem, guess[None])[0]
            climbs.append(self._climb(problem, quiet, guess))
        tried, sets, reached = {everyone.tobytes(), (~everyone).tobytes()}, [guess], -np.inf
        while True:
            for served in sets:
                if served.tobytes() not in tried:
                    tried.add(served.tobytes())
                    climbs.append(self._climb(problem, _start_for(problem, served), served))
            best = max(climbs, key=lambda climb: climb.rate)
            if best.rate <= reached + self.tolerance:
                return climbs
            rates, reached = problem.rates(best.path[-1])[0], best.rate
            nearest = np.argsort(np.maximum(rates, 0), kind="stable")[: self.switches]
            sets = list((rates > 0) ^ singles[nearest])

    def _climb(self, problem: Problem, beams: ComplexArray, served: BoolArray) -> _Climb:
        """No step lowers the served users' sum. Nor does dropping one, whose rate is at most 0."""
        from fblsec.algorithms.sca_program import own_slopes, step

        rates = problem.rates(beams)[0]
        path, best = [beams], np.maximum(rates, 0).sum()
        while len(path) <= self.max_iterations:
            served = served & (own_slopes(problem, beams) > 0)
            if not served.any():
                return _Climb(path, best, "tolerance")
            start, before = beams, rates @ served
            if (found := step(problem, start, served)) is None:
                return _Climb(path, best, "failure")
            for stretch in _STRETCHES:
                further = problem.project(start + stretch * (found - start))
                reached = problem.rates(further)[0]
                if reached @ served <= rates @ served:
                    break
                beams, rates = further, reached
            # While it lifts a user whose rate is negative, the clipped sum can dip.
            rate = np.maximum(rates, 0).sum()
            path.append(beams if rate >= best else path[-1])
            best = max(best, rate)
            if rates @ served - before <= self.tolerance:
                if (rates[served] > 0).all():
                    return _Climb(path, best, "tolerance")
                served[np.where(served, rates, np.inf).argmin()] = False
        return _Climb(path, best, "limit")


def _each_draw(problem: Problem) -> list[Problem]:
    return [problem.take(row) for row in np.arange(len(problem))[:, None]]


def _start_for(problem: Problem, served: BoolArray) -> ComplexArray:
    """RZF for the served users (K,) of one draw. The others' streams are free to jam."""
    jamming = _JAMMING * linear_precoders("rzf", problem) * ~served
    return unit_power(rzf_for(problem, served[None]) + jamming)[0]
