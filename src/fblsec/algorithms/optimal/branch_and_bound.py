"""Branch and bound for several draws at once. No draw's result depends on another draw."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fblsec.algorithms.base import Design
from fblsec.algorithms.linear import unit_power
from fblsec.algorithms.optimal import one_user, two_users
from fblsec.algorithms.optimal.boxes import Boxes, Relaxation
from fblsec.model.power_set import PowerSet
from fblsec.model.problem import Problem
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray

# A local optimiser, which turns precoders (draws, N, K) into better ones.
Refine = Callable[[Problem, ComplexArray], ComplexArray]

BOXES_PER_ROUND = 32  # the most boxes of one draw that are bounded together
_MIN_GAP = 5e-10  # bit/s/Hz; a relative tolerance has no meaning at a rate of 0
# Branching cannot remove the gap that comes from relaxing the rank. A box is closed once its bound
# exceeds the best relaxed rate by no more than this fraction of that gap.
_RANK_GAP_FRACTION = 0.05
_MIXTURES = 4  # extra candidates taken from each relaxed solution, whose rank may be above 1


class BranchAndBound:
    """The state of branch and bound for some draws.

    At all times, every precoder either lies in an open box or has a rate of at most
    `max(closed_bounds, relaxed_rates)`.

    Attributes:
        precoders: (draws, N, K), the best so far.
        rates: (draws,), their clipped sum rates.
        relaxed_rates: (draws,), the best rate of matrices `W_s` of any rank. The upper bound
            cannot fall below it.
        closed_bounds: (draws,), the largest bound of any closed box.
        box_counts: (draws,), how many boxes were bounded.
    """

    def __init__(
        self, problem: Problem, start: ComplexArray, tolerance: float, refine: Refine
    ) -> None:
        """Begin at the precoders `start`. `tolerance` is the gap allowed, relative to the rate."""
        self.problem = problem
        self.tolerance = tolerance
        self.refine = refine
        self.precoders = start.copy()
        self.rates = problem.value(start)
        self.relaxed_rates = self.rates.copy()
        self.closed_bounds = np.zeros(len(problem))
        self.box_counts = np.zeros(len(problem), int)

    def run(self, max_boxes: int) -> Design:
        """Return the best precoders and the upper bounds.

        Each round halves each draw's boxes with the highest bounds. A draw is finished when it has
        no open box, or when `max_boxes` of its boxes have been bounded.
        """
        boxes = self._close_decided(self._bound(Boxes.initial(self.problem)))
        while True:
            splits_allowed = np.minimum(max_boxes - self.box_counts, BOXES_PER_ROUND) // 2
            chosen = _rank_within_draw(boxes.draws, boxes.bounds) < splits_allowed[boxes.draws]
            if not chosen.any():
                break
            halves = self._bound(boxes.take(chosen).split())
            boxes = self._close_decided(boxes.take(~chosen).concatenate(halves))

        bounds = np.maximum(self.closed_bounds, self.relaxed_rates)
        np.maximum.at(bounds, boxes.draws, boxes.bounds)
        margin = self._rounding_margin()
        bounds += np.where(bounds > _MIN_GAP, margin, 0.0)
        return Design(
            self.precoders,
            served=self.problem.rates(self.precoders) > 0,
            iterations=self.box_counts,
            converged=bounds - self.rates <= self._allowed_gap() + 2 * margin,
            upper_bounds=bounds,
        )

    def _allowed_gap(self) -> RealArray:
        """Return the gap between bound and rate (draws,) that meets the tolerance, in bit/s/Hz."""
        return np.maximum(self.tolerance * self.rates, _MIN_GAP)

    def _rounding_margin(self) -> RealArray:
        """Return a margin (draws,) for the rounding of `h^H f`. It grows with the largest gain."""
        links = np.concatenate([self.problem.users, self.problem.wiretaps[:, :, 0]], axis=1)
        return 1e-12 + 1e-14 * np.linalg.norm(links, axis=2).max(axis=1)

    def _target_bounds(self) -> RealArray:
        """Return the bound (draws,) at or below which a box is closed."""
        rank_gap = self.relaxed_rates - self.rates
        attainable = self.relaxed_rates + _RANK_GAP_FRACTION * rank_gap
        return np.maximum(self.rates + self._allowed_gap(), attainable)

    def _close_decided(self, boxes: Boxes) -> Boxes:
        """Close the boxes whose bounds have reached their targets, and return the open ones."""
        decided = boxes.bounds <= self._target_bounds()[boxes.draws]
        np.maximum.at(self.closed_bounds, boxes.draws[decided], boxes.bounds[decided])
        return boxes.take(~decided)

    def _bound(self, boxes: Boxes) -> Boxes:
        """Tighten and relax new boxes, and return those that remain, with their bounds.

        This also updates the best precoders from the relaxed solutions.
        """
        np.add.at(self.box_counts, boxes.draws, 1)
        boxes = self._close_decided(boxes.tighten(self.problem, self.relaxed_rates))
        if not len(boxes):
            return boxes
        relax = one_user.relax if boxes.served.shape[1] == 1 else two_users.relax
        relaxation = relax(self.problem, boxes, self._target_bounds()[boxes.draws])
        np.maximum.at(self.relaxed_rates, boxes.draws, relaxation.rates)
        self._update_precoders(boxes, relaxation)
        bounds = np.fmin(boxes.bounds, relaxation.bounds)
        return replace(boxes, bounds=bounds, next_split=relaxation.next_split)

    def _update_precoders(self, boxes: Boxes, relaxation: Relaxation) -> None:
        """Try precoders taken from each draw's best relaxed solution, before and after `refine`."""
        is_best = _rank_within_draw(boxes.draws, relaxation.rates) == 0
        draws = boxes.draws[is_best]
        candidates = _candidate_precoders(
            relaxation.factors[is_best],
            self.problem.users[draws],
            boxes.served[is_best],
            self.box_counts[draws],
        )
        draws = np.tile(draws, len(candidates) // len(draws))
        candidate_problem = self.problem.take(draws)
        for precoders in (candidates, self.refine(candidate_problem, candidates)):
            rates = candidate_problem.value(precoders)
            better = (_rank_within_draw(draws, rates) == 0) & (rates > self.rates[draws])
            self.precoders[draws[better]] = precoders[better]
            self.rates[draws[better]] = rates[better]
        self.relaxed_rates = np.maximum(self.relaxed_rates, self.rates)


def _rank_within_draw(draws: IntArray, values: RealArray) -> IntArray:
    """Return each value's rank among the values of the same draw. The largest has rank 0."""
    order = np.lexsort((-values, draws))
    first_of_draw = np.searchsorted(draws[order], draws[order])
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - first_of_draw
    return ranks


def _candidate_precoders(
    factors: ComplexArray, users: ComplexArray, served: BoolArray, box_counts: IntArray
) -> ComplexArray:
    """Return precoders (candidates * draws, N, K) within the power budget, from relaxed solutions.

    The first candidate gives a served user the beam `W h / sqrt(h^H W h)`, from which it receives
    as much power as from W. Any other stream gets the principal component of its W. For two users,
    further candidates are sums of the components of W with varying phases.

    Args:
        factors: (draws, K, N, rank), with `W_s = factors factors^H`.
        users: (draws, K, N), the users' channels.
        served: (draws, K).
        box_counts: (draws,). The phases depend on it, so that each round tries new ones.
    """
    eigenvectors, singular_values, _ = np.linalg.svd(factors, full_matrices=False)
    components = eigenvectors * singular_values[:, :, None]
    matched = np.matvec(factors, unit_power(np.vecmat(users, factors).conj(), axis=2))
    candidates = [np.where(served[..., None], matched, components[..., 0])]
    if served.shape[1] > 1:
        frequencies = np.sqrt(2 + np.arange(singular_values[0].size))
        frequencies = frequencies.reshape(singular_values.shape[1:])
        for mixture in range(_MIXTURES):
            phases = np.exp(1j * frequencies * (_MIXTURES * box_counts + mixture)[:, None, None])
            candidates.append(np.matvec(components, phases))
    return PowerSet().project(np.concatenate(candidates).swapaxes(1, 2))
