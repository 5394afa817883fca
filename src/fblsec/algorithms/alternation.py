"""Algorithm 2's outer loop: precoder and Phase II in turn, each draw for as long as it gains."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fblsec.algorithms.base import Algorithm, Alternating, Design, curve_scores
from fblsec.algorithms.phase2 import Goal, optimal_levels, weighted_objective
from fblsec.model.problem import Problem, Sinrs
from fblsec.support.arrays import BoolArray, IntArray, RealArray


@dataclass(frozen=True, eq=False)
class Rounds:
    """The outcome of the outer loop.

    `problem` holds the final levels. In `curves`, step 0 is the first precoder at the caps, and
    step t follows the t-th Phase II.
    """

    problem: Problem
    design: Design
    objective: RealArray
    count: IntArray
    converged: BoolArray
    curves: dict[str, RealArray]


def alternate(
    algorithm: Algorithm | None,
    method: Literal["paper", "exact"],
    goal: Goal,
    problem: Problem,
    design: Design,
    truth: Problem,
) -> Rounds:
    """Go on from `design`, made at the caps. `truth` only scores the curves.

    An algorithm that does not alternate, or none, gets one Phase II.
    """
    at_caps = problem.eavesdropping.strictest(problem.leakages)
    problem = problem.at_levels(problem.error_probabilities, at_caps)
    objective = _objective(goal, problem, design, problem.sinrs(design.precoders))
    points = [_curve_point(objective, problem, design, truth)]
    problem, reached = _set_levels(goal, method, problem, design)
    points.append(_curve_point(reached, problem, design, truth))
    count, running = np.ones(len(problem), int), np.zeros(len(problem), bool)

    if isinstance(algorithm, Alternating):
        running = reached - objective > algorithm.outer_tolerance
        for _ in range(algorithm.max_outer_iterations - 1):
            rows = np.flatnonzero(running)
            if len(rows):
                gain = _one_round(algorithm, method, goal, problem, design, reached, rows)
                running[rows] = gain > algorithm.outer_tolerance
                count[rows] += 1
            points.append(
                _curve_point(reached, problem, design, truth) if len(rows) else points[-1]
            )
    curves = {name: np.stack([point[name] for point in points], axis=1) for name in points[0]}
    return Rounds(problem, design, reached, count, ~running, curves)


def _one_round(
    algorithm: Alternating,
    method: Literal["paper", "exact"],
    goal: Goal,
    problem: Problem,
    design: Design,
    objective: RealArray,
    rows: IntArray,
) -> RealArray:
    """Update the levels, the design and the objective of some draws in place; return the gain."""
    part = problem.take(rows)
    rival = algorithm.refine(part, design.take(rows))
    part, reached = _set_levels(goal.take(rows), method, part, rival)
    if design.iterations is not None and rival.iterations is not None:
        design.iterations[rows] += rival.iterations
        rival = replace(rival, iterations=design.iterations[rows])
    gain = reached - objective[rows]
    kept = np.flatnonzero(gain >= 0) if algorithm.keeps_best else np.arange(len(rows))
    design.put(rows[kept], rival.take(kept))
    problem.error_probabilities[rows[kept]] = part.error_probabilities[kept]
    problem.leakages[rows[kept]] = part.leakages[kept]
    objective[rows[kept]] = reached[kept]
    return gain


def _set_levels(
    goal: Goal, method: Literal["paper", "exact"], problem: Problem, design: Design
) -> tuple[Problem, RealArray]:
    heard = problem.sinrs(design.precoders)
    errors, leakages = optimal_levels(goal, problem, heard, method, design.served)
    problem = problem.at_levels(errors, leakages)
    return problem, _objective(goal, problem, design, heard)


def _objective(goal: Goal, problem: Problem, design: Design, heard: Sinrs) -> RealArray:
    rates = problem.rates_at(heard) * design.carrying(problem.users.shape[1])
    return weighted_objective(goal, problem, rates)


def _curve_point(
    objective: RealArray, problem: Problem, design: Design, truth: Problem
) -> dict[str, RealArray]:
    judge = truth.at_levels(problem.error_probabilities, problem.leakages)
    return {"weighted_objective": objective.copy(), **curve_scores(judge, design.precoders)}
