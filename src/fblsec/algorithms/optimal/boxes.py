"""Boxes of precoders, and the terms of the rate over them.

A served user's rate is `phi(u) - t`: `u = ln(1 + SINR)` is in nats, `phi` is the user's own term,
and t the worst eavesdropper's. A box holds the precoders whose u and t lie in given intervals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fblsec.model.problem import Problem
from fblsec.model.rates import LOG2_E, capacity, q_inverse, rate_std
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, squared_modulus


@dataclass(frozen=True, eq=False)
class Boxes:
    """Boxes from any draws of a problem.

    Attributes:
        owners: (boxes,), the row of each one's draw.
        served: (boxes, K), whose rate counts. The stream of any other user is free.
        low: (boxes, 2, K), the least u, then the least t; both are 0 for a user who is not served.
        high: likewise the greatest.
        bounds: (boxes,), on the sum of the served users' rates.
        cuts: (boxes,), the interval to halve next, as an index into the 2 K of them.
    """

    owners: IntArray
    served: BoolArray
    low: RealArray
    high: RealArray
    bounds: RealArray
    cuts: IntArray

    @classmethod
    def covering(cls, problem: Problem) -> "Boxes":
        """For each set of users, a box with every precoder that gives them all a positive rate."""
        draws, users, _ = problem.users.shape
        sets = np.array(list(product([False, True], repeat=users))[1:])
        owners, served = np.repeat(np.arange(draws), len(sets)), np.tile(sets, (draws, 1))
        most = np.log1p(squared_modulus(problem.users).sum(axis=2))[owners] * served
        high, count = np.stack([most, LOG2_E * most], axis=1), len(owners)
        return cls(owners, served, 0 * high, high, np.full(count, np.inf), np.zeros(count, int))

    def __len__(self) -> int:
        return len(self.owners)

    def take(self, chosen: BoolArray | IntArray) -> "Boxes":
        return Boxes(**{name: values[chosen] for name, values in vars(self).items()})

    def joined(self, other: "Boxes") -> "Boxes":
        return Boxes(**{n: np.concatenate([a, getattr(other, n)]) for n, a in vars(self).items()})

    def halves(self) -> "Boxes":
        cut = np.arange(2 * self.served.shape[1]).reshape(2, -1) == self.cuts[:, None, None]
        middle = (self.low + self.high) / 2
        lower = replace(self, high=np.where(cut, middle, self.high))
        return lower.joined(replace(self, low=np.where(cut, middle, self.low)))

    def shrunk(self, problem: Problem, floors: RealArray) -> "Boxes":
        """Without the parts where the sum is at most its draw's floor, or a rate is at most 0."""
        terms = Terms(problem, self.owners)
        # phi is convex and starts at 0, so wherever it is positive it rises.
        best = np.maximum(terms.own(self.high[:, 0]), 0) - self.low[:, 1]
        bounds = np.minimum(self.bounds, best.sum(axis=1))
        spare = np.minimum(best, (best.sum(axis=1) - floors[self.owners])[:, None])
        low, high = self.low.copy(), self.high.copy()
        needed = terms.nats_for(np.maximum(best - spare + low[:, 1], 0), high[:, 0])
        low[:, 0] = np.maximum(low[:, 0], needed)
        high[:, 1] = np.minimum(high[:, 1], low[:, 1] + spare)
        alive = ((spare > 0) | ~self.served).all(axis=1)
        return replace(self, low=low, high=high, bounds=bounds).take(alive)


class Relaxed(NamedTuple):
    """What the programs tell of their boxes.

    Attributes:
        bounds: (boxes,), proven.
        cuts: (boxes,), the interval to halve next.
        factors: (boxes, K, N, rank), with `W_s = factors factors^H` within the power budget.
        values: (boxes,), the clipped sum rate of these `W_s`, whatever their rank.
    """

    bounds: RealArray
    cuts: IntArray
    factors: ComplexArray
    values: RealArray


class Terms:
    """The terms of the secrecy rate, in bit/s/Hz, at the levels of some rows of a problem."""

    def __init__(self, problem: Problem, rows: IntArray) -> None:
        self._coding = problem.blocklength, problem.dispersion
        self._errors = q_inverse(problem.error_probabilities[rows])
        self._leakages = q_inverse(problem.leakages[rows])

    def own(self, nats: RealArray) -> RealArray:
        """`phi(u)`, (rows, K). It is convex in u."""
        return self._term(nats, -self._errors)

    def leaked(self, nats: RealArray) -> RealArray:
        """Each eavesdropper's term, (rows, M, K). It rises and is concave, in nats and in SINR."""
        return self._term(nats, self._leakages)

    def nats_for(self, rates: RealArray, most: RealArray) -> RealArray:
        """The u under `most` past which `phi` exceeds rates >= 0, rounded down."""
        return _bracket(self.own, rates, most)[0]

    def sinrs_for(self, terms: RealArray) -> RealArray:
        """The SINRs (rows, M, K) at which eavesdroppers reach terms (rows, K), rounded up."""
        most = np.broadcast_to(terms[:, None] / LOG2_E, self._leakages.shape)
        return np.expm1(_bracket(self.leaked, terms[:, None], most)[1])

    def _term(self, nats: RealArray, backoff: RealArray) -> RealArray:
        sinrs = np.expm1(nats)
        return capacity(sinrs) + backoff * rate_std(sinrs, *self._coding)


def _bracket(
    function: Callable[[RealArray], RealArray], values: RealArray, high: RealArray
) -> tuple[RealArray, RealArray]:
    """Bisect `[0, high]` for where the function passes the values. Each end stays on its side."""
    low = np.zeros(high.shape)
    for _ in range(44):
        middle = (low + high) / 2
        past = function(middle) > values
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return low, high
