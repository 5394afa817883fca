"""One block of draws, from its problem to its scored solution: the path of every algorithm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from fblsec.algorithms.alternation import alternate
from fblsec.algorithms.base import Algorithm, Alternating
from fblsec.algorithms.direct import Direct
from fblsec.algorithms.gpi import Gpi
from fblsec.algorithms.phase2 import Goal
from fblsec.channels.batch import Channels
from fblsec.channels.problem_builder import build_design_and_true_problems, caps_of_draws
from fblsec.evaluation.outage import rates_with_outage
from fblsec.evaluation.solution import Solution
from fblsec.evaluation.user_metrics import Metric
from fblsec.model.conditions import Conditions
from fblsec.model.links import Links
from fblsec.model.problem import Problem
from fblsec.model.scenario import Scenario, Tradeoff
from fblsec.support.arrays import ComplexArray, RealArray


def _parts(problem: Problem) -> tuple[Any, ...]:
    return problem.eavesdropping, problem.objective, problem.power_set


@dataclass(eq=False)
class _View:
    """A problem as some algorithms take it, with the work that they share."""

    problem: Problem
    # Found on first use. Not cached_property: in Python 3.11 its one lock would queue the threads.
    _reduced: tuple[Problem, ComplexArray | None] | None = None

    def posed_for(self, algorithm: Algorithm) -> tuple[Problem, ComplexArray | None]:
        """In the span of its channels, with the basis, if the algorithm can work there."""
        if not algorithm.works_in_span:
            return self.problem, None
        self._reduced = self._reduced or self.problem.in_span()
        return self._reduced

    def without_backoff(self, algorithm: Algorithm) -> RealArray:
        """The objective in sight of the algorithm at infinite blocklength."""
        endless = replace(self.posed_for(algorithm)[0], blocklength=math.inf, data_share=1.0)
        own = endless.as_in_the_paper(but=algorithm.designs_for)
        precoders = algorithm.design(own).precoders
        return endless.value(precoders if own is endless else endless.project(precoders))


@dataclass(eq=False)
class Block:
    """Some draws at an operating point, with the work that all algorithms on them share.

    Both problems are at the caps: `known` is the transmitter's, and `truth` the judge's.
    """

    known: Problem
    truth: Problem
    outage_target: float | None
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    rate_infinite: RealArray | None = None  # if it is given, and not to be found
    rates_infinite: dict[tuple[Any, ...], RealArray] = field(default_factory=dict)  # as found
    _views: dict[tuple[Any, ...], _View] = field(default_factory=dict)

    @classmethod
    def of(
        cls, channels: Channels, conditions: Conditions, seed: int, metrics: Mapping[str, Metric]
    ) -> "Block":
        return cls(
            *build_design_and_true_problems(channels, conditions, seed),
            conditions.csi.outage_target,
            metrics,
        )

    def with_caps_of(self, scenario: Scenario) -> "Block":
        """The same links, with what has been found of them."""
        draws, eavesdroppers, users = self.truth.leakages.shape
        caps = caps_of_draws(scenario, draws, users, eavesdroppers)
        truth = self.truth.at_levels(*caps)
        known = truth if self.known is self.truth else self.known.at_levels(*caps)
        return replace(self, known=known, truth=truth, _views={})

    def solve(self, algorithm: Algorithm, tradeoff: Tradeoff, curves: bool = True) -> Solution:
        """An algorithm that is not for the whole problem runs to its end on the paper's.

        Its precoders are then scaled down to fit, and get the levels that suit the whole problem.
        """
        whole = self._view(self.known)
        view = self._view(self.known.as_in_the_paper(but=algorithm.designs_for))
        reducible = not self.known.power_set.per_antenna
        problem, basis = view.posed_for(algorithm) if reducible else (view.problem, None)
        truth = self._truth_in(basis, problem)
        design = algorithm.design(problem, truth if curves else None)
        traces = {f"inner/{name}": values for name, values in design.curves.items()}
        rounds = None
        if algorithm.phase2 != "none" and (view is whole or isinstance(algorithm, Alternating)):
            goal = self._goal(view, algorithm, tradeoff)
            rounds = alternate(algorithm, algorithm.phase2, goal, problem, design, truth)
            design = rounds.design
        if basis is not None:
            design = replace(design, precoders=basis @ design.precoders)
        if view.problem.power_set != self.known.power_set:
            design = replace(design, precoders=self.known.project(design.precoders))
        if algorithm.phase2 != "none" and view is not whole:
            goal = self._goal(whole, algorithm, tradeoff)
            last = alternate(None, algorithm.phase2, goal, self.known, design, self.truth)
            rounds = replace(rounds or last, problem=last.problem, objective=last.objective)
        outer: dict[str, Any] = {}
        if rounds:
            problem = rounds.problem
            traces |= {f"outer/{name}": values for name, values in rounds.curves.items()}
            outer = {
                "rate_infinite": goal.rate_infinite,
                "weighted_objective": rounds.objective,
                "outer_iterations": rounds.count,
                "outer_converged": rounds.converged,
            }
        return self.judge(
            design.precoders,
            problem.error_probabilities,
            problem.leakages,
            served=design.served,
            iterations=design.iterations,
            converged=design.converged,
            upper_bounds=design.upper_bounds,
            curves=traces if curves else {},
            **outer,
        )

    def _view(self, problem: Problem) -> _View:
        return self._views.setdefault(_parts(problem), _View(problem))

    def _rate_infinite(self, view: _View) -> RealArray:
        """`R_inf`, from `gpi` at its defaults; from `direct` where `gpi` is not for the problem."""
        if (parts := _parts(view.problem)) not in self.rates_infinite:
            usual = view.problem.as_in_the_paper() is view.problem
            self.rates_infinite[parts] = view.without_backoff(Gpi() if usual else Direct())
        return self.rates_infinite[parts]

    def _truth_in(self, basis: ComplexArray | None, reduced: Problem) -> Problem:
        """What the true links hear of precoders that are written in the basis."""
        truth = self.truth
        if basis is None:
            return truth
        h, g = reduced.user_links, reduced.eavesdropper_links
        if self.known.user_links is not truth.user_links:
            h, g = (Links(a @ basis.conj()) for a in (truth.users, truth.wiretaps[:, :, 0]))
        return replace(truth, user_links=h, eavesdropper_links=g)

    def _goal(self, view: _View, algorithm: Algorithm, tradeoff: Tradeoff) -> Goal:
        problem, reference = view.problem, self.rate_infinite
        if tradeoff.rate_infinite == "own":
            reference = view.without_backoff(algorithm)
        caps = problem.error_probabilities[0], problem.eavesdropping.strictest(problem.leakages[0])
        return Goal(tradeoff, *caps, self._rate_infinite(view) if reference is None else reference)

    def judge(
        self, precoders: ComplexArray, errors: RealArray, leakages: RealArray, **history: Any
    ) -> Solution:
        """Score precoders at these levels. `history` holds the solution's other fields."""
        judge = self.truth.at_levels(errors, self.truth.eavesdropping.strictest(leakages))
        sinrs = judge.sinrs(precoders)
        solution = Solution(
            draws=judge.draws,
            precoders=precoders,
            error_probabilities=errors,
            leakages=judge.leakages,
            secrecy_rates=judge.rates_at(sinrs),
            secrecy_rates_at_caps=self.truth.rates_at(sinrs),
            promised_rates=self._promise(precoders, errors, leakages),
            curves=history.pop("curves", {}),
            objective=judge.objective,
            **history,
        )
        own = {name: each.measure(name, solution, judge) for name, each in self.metrics.items()}
        return replace(solution, metrics=own)

    def _promise(self, precoders: ComplexArray, *levels: RealArray) -> RealArray | None:
        """What the transmitter expects of each user, where it does not know the truth."""
        if self.known is self.truth:
            return None
        known, target = self.known.at_levels(*levels), self.outage_target
        return rates_with_outage(known, precoders, target) if target else known.rates(precoders)
