"""The algorithm `optimal`: its settings, its checks, and the precoders that it starts from."""

from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.algorithms.direct import Direct
from fblsec.algorithms.optimal.branch_and_bound import BOXES_PER_ROUND, BranchAndBound
from fblsec.channels.batch import Sizes
from fblsec.model.conditions import Conditions
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError
from fblsec.support.limits import require_memory

_MAX_USERS = 2
_GROUP_BYTES = 2**26  # the memory for a group of draws that are solved together
# For two users the relaxation may not give the optimal precoder. Local optimisation is cheap
# compared with the bounds, so it runs from many starts and to a tight tolerance.
_TIGHT_DIRECT = Direct(alpha=1e4, tolerance=1e-8, max_iterations=500)
_RANDOM_STARTS = 16


class Optimal(Algorithm):
    """Branch and bound for one or two users: the best precoder found, and a proven upper bound.

    ```
    sum_k max(R_k(F), 0) <= bound   for every F with K columns and tr(F F^H) <= 1, at the caps
    ```

    It branches on the worst eavesdropper's term of the rate, and for two users also on the users'
    SINRs. It bounds each box by weak duality in a semidefinite relaxation. For one user that
    relaxation is exact, so the gap between the rate and the bound closes. For two users a gap may
    remain. At the caps the rate is never below that of `direct`.

    The bound does not cover artificial noise. Imperfect CSI raises an error, and so does any
    threat, objective or power limit other than the paper's.

    Attributes:
        tolerance: it stops once the gap is at most this fraction of the rate.
        max_boxes: it also stops after bounding this many boxes of a draw.
        phase2: "none", "paper" or "exact". Phase II runs once, after branch and bound.

    Examples:
        >>> import fblsec
        >>> best = fblsec.solve(fblsec.OneRing().draw(4, users=1), "optimal")
        >>> bool((best.upper_bounds <= 1.001 * best.sum_secrecy_rates).all())
        True
    """

    name: Literal["optimal"] = "optimal"
    tolerance: float = Field(
        default=1e-4, ge=1e-7, le=1, title="the gap to the bound, as a fraction of the rate"
    )
    max_boxes: int = Field(
        default=1000, ge=3, le=1_000_000, title="the most boxes that are bounded for each draw"
    )

    label: ClassVar[str] = "Branch and bound"  # for two users, "optimal" would claim too much
    # A block can take minutes. In another thread, an interrupt would have to wait for it.
    thread_safe: ClassVar[bool] = False
    chunk: ClassVar[int | None] = 64
    works_in_span: ClassVar[bool] = True
    refuses: ClassVar[frozenset[str]] = frozenset(
        {"threat", "objective", "power", "partial", "estimated"}
    )

    def check_conditions(self, conditions: Conditions) -> None:
        """Raise an error if the bound does not cover the design problem or the true problem.

        The true threat is checked too, because the gap between a rate under one threat and a
        bound under another has no meaning.
        """
        super().check_conditions(conditions)
        true_threat = conditions.threat.replace(assumed=None)
        super().check_conditions(replace(conditions, threat=true_threat))

    def check(self, sizes: Sizes) -> None:
        """Raise an error if there are more than two users, or one draw does not fit in memory."""
        if sizes.users > _MAX_USERS:
            raise InputError(
                f"optimal does not support K={sizes.users} users; allowed: 1 or 2. "
                "For more users, use direct",
                "algorithm",
            )
        require_memory(
            _bytes_per_draw(sizes.antennas, sizes.users, sizes.eavesdroppers),
            f"optimal with N={sizes.antennas} and M={sizes.eavesdroppers}",
            "use a smaller system, or direct",
        )

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Return the best precoders found and the upper bounds. It records no curves."""
        _require_bounded_problem(problem)
        draws, users, antennas = problem.users.shape
        eavesdroppers = problem.leakages.shape[1]
        start = _best_local_optimum(problem)
        design = Design(
            np.empty_like(start),
            served=np.empty((draws, users), bool),
            iterations=np.empty(draws, int),
            converged=np.empty(draws, bool),
            upper_bounds=np.empty(draws),
        )
        group_size = max(_GROUP_BYTES // _bytes_per_draw(antennas, users, eavesdroppers), 1)
        for rows in np.split(np.arange(draws), range(group_size, draws, group_size)):
            solver = BranchAndBound(problem.take(rows), start[rows], self.tolerance, _refine)
            design.put(rows, solver.run(self.max_boxes))
        return design


def _require_bounded_problem(problem: Problem) -> None:
    """Raise an error unless this is the paper's problem, with perfect CSI and one or two users."""
    users = problem.users.shape[1]
    has_perfect_csi = problem.exact and problem.data_share == 1
    if users > _MAX_USERS or not has_perfect_csi or problem.with_paper_assumptions() is not problem:
        allowed = "the paper's problem with perfect CSI, for 1 or 2 users"
        raise InputError(f"optimal has no bound for this {problem}; allowed: {allowed}")


def _best_local_optimum(problem: Problem) -> ComplexArray:
    """Return the best precoders (draws, N, K) that `direct` finds.

    It runs `direct` at its defaults, and for two users also from random starts.
    """
    if problem.users.shape[1] == 1:
        return Direct().design(problem).precoders
    algorithms = [Direct()]
    algorithms += [Direct(init="random", init_seed=seed) for seed in range(_RANDOM_STARTS)]
    candidates = np.stack(
        [_refine(problem, algorithm.design(problem).precoders) for algorithm in algorithms]
    )
    best = np.argmax([problem.value(precoders) for precoders in candidates], axis=0)
    return candidates[best, np.arange(len(problem))]


def _refine(problem: Problem, precoders: ComplexArray) -> ComplexArray:
    """Return the local optima (draws, N, K) that `direct` reaches from these precoders."""
    algorithm = Direct() if problem.users.shape[1] == 1 else _TIGHT_DIRECT
    return algorithm.refine(problem, Design(precoders)).precoders


def _bytes_per_draw(antennas: int, users: int, eavesdroppers: int) -> int:
    """Return a generous bound on the memory that the programs of one draw's boxes take."""
    links = users + eavesdroppers
    vectors = links + min(antennas, links)
    return 160 * BOXES_PER_ROUND * users * vectors**2
