"""The settings of `optimal`, and its way through a block of draws."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.algorithms.direct import Direct
from fblsec.algorithms.optimal.branch_and_bound import BOXES_AT_ONCE, Search
from fblsec.channels.batch import Sizes
from fblsec.model.conditions import Conditions
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError
from fblsec.support.limits import require_memory

_GROUP_BYTES = 2**26  # for the draws that are searched together
# For two users the relaxation need not yield the optimum. Local searches cost little beside the
# bounds, so they are many, and run to the end.
_THOROUGH = Direct(alpha=1e4, tolerance=1e-8, max_iterations=500)
_RANDOM_STARTS = 16


class Optimal(Algorithm):
    """Branch and bound for one or two users: the best precoder found, and a proven upper bound.

    ```
    sum_k max(R_k(F), 0) <= bound   for every F with K columns and tr(F F^H) <= 1, at the caps
    ```

    It branches on the worst eavesdropper's term, and for two users on their SINRs too. It bounds a
    box by weak duality in a semidefinite relaxation. For one user that relaxation is exact, and the
    gap closes. For two it may stay open. At the caps the rate is never below that of `direct`.

    The bound does not cover artificial noise. Any threat, objective or power limit but the paper's
    is refused, as is imperfect CSI.

    Attributes:
        tolerance: it stops once the bound is within this share of the rate.
        max_boxes: or after bounding this many boxes of a draw.
        phase2: "none", "paper" or "exact"; it runs once, after the search.

    Examples:
        >>> import fblsec
        >>> best = fblsec.solve(fblsec.OneRing().draw(4, users=1), "optimal")
        >>> bool((best.upper_bounds <= 1.001 * best.sum_secrecy_rates).all())
        True
    """

    name: Literal["optimal"] = "optimal"
    tolerance: float = Field(default=1e-4, ge=1e-7, le=1, title="the gap, as a share of the rate")
    max_boxes: int = Field(default=1000, ge=3, le=1_000_000, title="bounded for each draw")

    label: ClassVar[str] = "Branch and bound"  # for two users, "optimal" would claim too much
    # A block can take minutes, and an interrupt would have to wait for it in another thread.
    thread_safe: ClassVar[bool] = False
    chunk: ClassVar[int | None] = 64
    works_in_span: ClassVar[bool] = True
    refuses: ClassVar[frozenset[str]] = frozenset(
        {"threat", "objective", "power", "partial", "estimated"}
    )

    def check_conditions(self, conditions: Conditions) -> None:
        """The true threat counts too: the gap to a bound for another would say nothing."""
        super().check_conditions(conditions)
        truth = conditions.threat.replace(assumed=None)
        super().check_conditions(replace(conditions, threat=truth))

    def check(self, sizes: Sizes) -> None:
        if sizes.users > 2:
            problem = f"optimal does not support K={sizes.users} users; allowed: 1 or 2, or direct"
            raise InputError(problem, "algorithm")
        what = f"optimal with N={sizes.antennas} and M={sizes.eavesdroppers}"
        require_memory(_draw_bytes(*sizes[1:]), what, "use a smaller system, or direct")

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        draws, users, antennas = problem.users.shape
        usual = problem.exact and problem.as_in_the_paper() is problem and problem.data_share == 1
        if users > 2 or not usual:
            allowed = "the paper's problem with perfect CSI, for 1 or 2 users"
            raise InputError(f"optimal has no bound for this {problem}; allowed: {allowed}")
        start = _best_local(problem)
        design = Design(
            np.empty_like(start),
            served=np.empty((draws, users), bool),
            iterations=np.empty(draws, int),
            converged=np.empty(draws, bool),
            upper_bounds=np.empty(draws),
        )
        group = max(_GROUP_BYTES // _draw_bytes(antennas, users, problem.leakages.shape[1]), 1)
        for rows in np.split(np.arange(draws), range(group, draws, group)):
            search = Search(problem.take(rows), start[rows], self.tolerance, _polished)
            design.put(rows, search.run(self.max_boxes))
        return design


def _best_local(problem: Problem) -> ComplexArray:
    """The best of `direct` at its defaults and, for two users, from random starts."""
    if problem.users.shape[1] == 1:
        return Direct().design(problem).precoders
    searches = [Direct(), *(Direct(init="random", init_seed=n) for n in range(_RANDOM_STARTS))]
    found = np.stack([_polished(problem, each.design(problem).precoders) for each in searches])
    best = np.argmax([problem.value(each) for each in found], axis=0)
    return found[best, np.arange(len(problem))]


def _polished(problem: Problem, precoders: ComplexArray) -> ComplexArray:
    search = Direct() if problem.users.shape[1] == 1 else _THOROUGH
    return search.refine(problem, Design(precoders)).precoders


def _draw_bytes(antennas: int, users: int, eavesdroppers: int) -> int:
    """A generous bound on what the programs of one draw's boxes take."""
    links = users + eavesdroppers
    return 160 * BOXES_AT_ONCE * users * (links + min(antennas, links)) ** 2
