"""Branch and bound, for some draws at once. No draw's course depends on another's."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fblsec.algorithms.base import Design
from fblsec.algorithms.linear import unit_power
from fblsec.algorithms.optimal import one_user, two_users
from fblsec.algorithms.optimal.boxes import Boxes, Relaxed
from fblsec.model.power_set import PowerSet
from fblsec.model.problem import Problem
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray

Polish = Callable[[Problem, ComplexArray], ComplexArray]

BOXES_AT_ONCE = 32  # of each draw
_LEAST_GAP = 5e-10  # bit/s/Hz; a relative tolerance means nothing at a rate of 0
_OF_RANK_GAP = 0.05  # no branching removes the gap that the rank leaves; stop this close to it
_MIXTURES = 4  # beams tried from each relaxed stream, whose rank may be above 1


class Search:
    """The state of the search. Every precoder is in an open box, or has at most the rate `closed`.

    Attributes:
        precoders: (draws, N, K), the best so far.
        rates: (draws,), their clipped sum rates.
        floors: (draws,), the best value of any rank. The bound cannot come down further.
        closed: (draws,), the largest bound of a box that was put aside.
        spent: (draws,), how many boxes were bounded.
    """

    def __init__(
        self, problem: Problem, start: ComplexArray, tolerance: float, polish: Polish
    ) -> None:
        self.problem, self.tolerance, self.polish = problem, tolerance, polish
        self.precoders, self.rates = start.copy(), problem.value(start)
        self.floors, self.closed = self.rates.copy(), np.zeros(len(problem))
        self.spent = np.zeros(len(problem), int)

    def run(self, budget: int) -> Design:
        """Halve each draw's boxes of highest bound, until none is open or the budget is spent."""
        boxes = self._still_open(self._bounded(Boxes.covering(self.problem)))
        while True:
            halvings = np.minimum(budget - self.spent, BOXES_AT_ONCE) // 2
            chosen = _ranks(boxes.owners, boxes.bounds) < halvings[boxes.owners]
            if not chosen.any():
                break
            halves = self._bounded(boxes.take(chosen).halves())
            boxes = self._still_open(boxes.take(~chosen).joined(halves))
        bounds = np.maximum(self.closed, self.floors)
        np.maximum.at(bounds, boxes.owners, boxes.bounds)
        bounds += (bounds > _LEAST_GAP) * self._rounding()
        return Design(
            self.precoders,
            served=self.problem.rates(self.precoders) > 0,
            iterations=self.spent,
            converged=bounds - self.rates <= self._allowed() + 2 * self._rounding(),
            upper_bounds=bounds,
        )

    def _allowed(self) -> RealArray:
        return np.maximum(self.tolerance * self.rates, _LEAST_GAP)

    def _rounding(self) -> RealArray:
        """A margin for the rounding of `h^H f`, which grows with the strongest link."""
        links = np.concatenate([self.problem.users, self.problem.wiretaps[:, :, 0]], axis=1)
        return 1e-12 + 1e-14 * np.linalg.norm(links, axis=2).max(axis=1)

    def _targets(self) -> RealArray:
        """A box is put aside once its bound is down to this."""
        limit = self.floors + _OF_RANK_GAP * (self.floors - self.rates)
        return np.maximum(self.rates + self._allowed(), limit)

    def _still_open(self, boxes: Boxes) -> Boxes:
        done = boxes.bounds <= self._targets()[boxes.owners]
        np.maximum.at(self.closed, boxes.owners[done], boxes.bounds[done])
        return boxes.take(~done)

    def _bounded(self, boxes: Boxes) -> Boxes:
        np.add.at(self.spent, boxes.owners, 1)
        boxes = self._still_open(boxes.shrunk(self.problem, self.floors))
        if not len(boxes):
            return boxes
        relax = one_user.relax if boxes.served.shape[1] == 1 else two_users.relax
        relaxed = relax(self.problem, boxes, self._targets()[boxes.owners])
        np.maximum.at(self.floors, boxes.owners, relaxed.values)
        self._take_precoders(boxes, relaxed)
        return replace(boxes, bounds=np.fmin(boxes.bounds, relaxed.bounds), cuts=relaxed.cuts)

    def _take_precoders(self, boxes: Boxes, relaxed: Relaxed) -> None:
        """Try beams from each draw's best relaxed point, as they are and polished."""
        best = _ranks(boxes.owners, relaxed.values) == 0
        owners = boxes.owners[best]
        users, turns = self.problem.users[owners], self.spent[owners]
        beams = _beams(relaxed.factors[best], users, boxes.served[best], turns)
        owners = np.tile(owners, len(beams) // len(owners))
        part = self.problem.take(owners)
        for precoders in (beams, self.polish(part, beams)):
            rates = part.value(precoders)
            better = (_ranks(owners, rates) == 0) & (rates > self.rates[owners])
            self.precoders[owners[better]] = precoders[better]
            self.rates[owners[better]] = rates[better]
        self.floors = np.maximum(self.floors, self.rates)


def _ranks(owners: IntArray, values: RealArray) -> IntArray:
    """Each value's place among those of its owner, from 0 for the largest."""
    order = np.lexsort((-values, owners))
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    return ranks


def _beams(
    factors: ComplexArray, users: ComplexArray, served: BoolArray, turns: IntArray
) -> ComplexArray:
    """Precoders (tries * draws, N, K) from the factors of `W_s`, within their power.

    The first try gives a served user `W h / sqrt(h^H W h)`, of which it hears as much as of W. The
    other tries mix W's eigenvectors, at phases that move with `turns`.
    """
    axes, sizes, _ = np.linalg.svd(factors, full_matrices=False)
    principal = axes * sizes[:, :, None]
    aimed = np.matvec(factors, unit_power(np.vecmat(users, factors).conj(), axis=2))
    tries = [np.where(served[..., None], aimed, principal[..., 0])]
    if served.shape[1] > 1:
        speeds = np.sqrt(2 + np.arange(sizes[0].size)).reshape(sizes.shape[1:])
        for index in range(_MIXTURES):
            phases = np.exp(1j * speeds * (_MIXTURES * turns + index)[:, None, None])
            tries.append(np.matvec(principal, phases))
    return PowerSet().project(np.concatenate(tries).swapaxes(1, 2))
