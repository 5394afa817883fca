"""Boxes of precoders, and the terms of the secrecy rate over them.

A served user's secrecy rate is `phi(u) - t`, in bit/s/Hz, where

```
u      = ln(1 + rho_k), in nats
phi(u) = log2(1 + rho_k) - sqrt(V(rho_k) / L) Q^-1(eps_k)                 the user's term
t      = max_m [log2(1 + rho_mk) + sqrt(V(rho_mk) / L) Q^-1(delta_mk)]    the eavesdropper term
```

A box is the set of precoders for which each served user's u and t lie in given intervals.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fblsec.model.problem import Problem
from fblsec.model.rates import LOG2_E, capacity, q_inverse, rate_std
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray, squared_modulus

U, T = 0, 1  # the places of u and t on the second axis of `Boxes.low` and `Boxes.high`
_BISECTION_STEPS = 44


@dataclass(frozen=True, eq=False)
class Boxes:
    """A list of boxes, which may belong to different draws of a problem.

    Attributes:
        draws: (boxes,), the row in the problem of each box's draw.
        served: (boxes, K), the users whose rates count. Any other user's stream is unconstrained.
        low: (boxes, 2, K), the lower ends of the intervals of u and of t. Both are 0 for a user
            who is not served.
        high: (boxes, 2, K), the upper ends.
        bounds: (boxes,), upper bounds on the sum of the served users' rates.
        next_split: (boxes,), the interval to halve next, as an index into the 2 K intervals.
    """

    draws: IntArray
    served: BoolArray
    low: RealArray
    high: RealArray
    bounds: RealArray
    next_split: IntArray

    @classmethod
    def initial(cls, problem: Problem) -> "Boxes":
        """Return one box for each draw and each non-empty set of users.

        The box holds every precoder that gives all the users of its set a positive rate.
        """
        draw_count, users, _ = problem.users.shape
        user_sets = np.array(list(product([False, True], repeat=users))[1:])
        draws = np.repeat(np.arange(draw_count), len(user_sets))
        served = np.tile(user_sets, (draw_count, 1))
        max_u = np.log1p(squared_modulus(problem.users).sum(axis=2))[draws] * served
        high = np.stack([max_u, LOG2_E * max_u], axis=1)
        return cls(
            draws,
            served,
            low=0 * high,
            high=high,
            bounds=np.full(len(draws), np.inf),
            next_split=np.zeros(len(draws), int),
        )

    def __len__(self) -> int:
        return len(self.draws)

    def take(self, chosen: BoolArray | IntArray) -> "Boxes":
        """Return the boxes that a mask or a list of indices selects."""
        return Boxes(**{name: values[chosen] for name, values in vars(self).items()})

    def concatenate(self, other: "Boxes") -> "Boxes":
        """Return these boxes followed by the other ones."""
        arrays = {
            name: np.concatenate([values, getattr(other, name)])
            for name, values in vars(self).items()
        }
        return Boxes(**arrays)

    def split(self) -> "Boxes":
        """Halve each box in the interval `next_split`. Return the lower halves, then the upper."""
        users = self.served.shape[1]
        is_split = np.arange(2 * users).reshape(2, users) == self.next_split[:, None, None]
        middle = (self.low + self.high) / 2
        lower = replace(self, high=np.where(is_split, middle, self.high))
        upper = replace(self, low=np.where(is_split, middle, self.low))
        return lower.concatenate(upper)

    def tighten(self, problem: Problem, rates_to_beat: RealArray) -> "Boxes":
        """Return the boxes without the parts that cannot hold a better precoder.

        In those parts the sum rate is at most the draw's entry of `rates_to_beat` (draws,), or a
        served user's rate is at most 0. A box of which nothing remains is left out.
        """
        terms = RateTerms(problem, self.draws)
        # phi is convex and starts at 0, so it rises wherever it is positive.
        max_rates = np.maximum(terms.user_term(self.high[:, U]), 0) - self.low[:, T]
        max_sum = max_rates.sum(axis=1)
        # How far each user's rate can be below its maximum in a part that is kept.
        slack = np.minimum(max_rates, (max_sum - rates_to_beat[self.draws])[:, None])

        min_user_terms = np.maximum(max_rates - slack + self.low[:, T], 0)
        min_u = terms.invert_user_term(min_user_terms, self.high[:, U])
        low, high = self.low.copy(), self.high.copy()
        low[:, U] = np.maximum(low[:, U], min_u)
        high[:, T] = np.minimum(high[:, T], low[:, T] + slack)

        tightened = replace(self, low=low, high=high, bounds=np.minimum(self.bounds, max_sum))
        is_nonempty = ((slack > 0) | ~self.served).all(axis=1)
        return tightened.take(is_nonempty)


class Relaxation(NamedTuple):
    """The result of the semidefinite relaxation of some boxes.

    In the relaxation, a matrix `W_s` of any rank replaces `f_s f_s^H` for each stream s.

    Attributes:
        bounds: (boxes,), proven upper bounds on the sum of the served users' rates.
        next_split: (boxes,), the interval to halve next.
        factors: (boxes, K, N, rank), with `W_s = factors factors^H` within the power budget.
        rates: (boxes,), the clipped sum rate of these `W_s`, whatever their rank.
    """

    bounds: RealArray
    next_split: IntArray
    factors: ComplexArray
    rates: RealArray


class RateTerms:
    """The terms of the secrecy rate in bit/s/Hz, and their inverses, for some rows of a problem."""

    def __init__(self, problem: Problem, rows: IntArray) -> None:
        """Take the error and leakage probabilities of these rows, which may repeat."""
        self._blocklength = problem.blocklength
        self._dispersion = problem.dispersion
        self._error_quantiles = q_inverse(problem.error_probabilities[rows])
        self._leakage_quantiles = q_inverse(problem.leakages[rows])

    def user_term(self, u: RealArray) -> RealArray:
        """Return `phi(u)`, (rows, K). It is convex in u."""
        return self._term(u, -self._error_quantiles)

    def eavesdropper_terms(self, nats: RealArray) -> RealArray:
        """Return each eavesdropper's term, (rows, M, K), at `nats = ln(1 + rho_mk)`.

        The term rises and is concave, both in `nats` and in the SINR.
        """
        return self._term(nats, self._leakage_quantiles)

    def invert_user_term(self, terms: RealArray, max_u: RealArray) -> RealArray:
        """Return the u above which `phi(u)` exceeds `terms >= 0`, rounded down and at most `max_u`.

        All three arrays are (rows, K).
        """
        low, _ = _bisect(self.user_term, terms, max_u)
        return low

    def eavesdropper_sinrs_at(self, t: RealArray) -> RealArray:
        """Return the SINRs (rows, M, K) at which the eavesdroppers' terms equal t (rows, K).

        They are rounded up. The other modules call this function `beta(t)`.
        """
        max_nats = np.broadcast_to(t[:, None] / LOG2_E, self._leakage_quantiles.shape)
        _, high = _bisect(self.eavesdropper_terms, t[:, None], max_nats)
        return np.expm1(high)

    def _term(self, nats: RealArray, quantiles: RealArray) -> RealArray:
        """Return `log2(1 + rho) + quantiles sqrt(V(rho) / L)` at `nats = ln(1 + rho)`."""
        sinrs = np.expm1(nats)
        return capacity(sinrs) + quantiles * rate_std(sinrs, self._blocklength, self._dispersion)


def _bisect(
    function: Callable[[RealArray], RealArray], targets: RealArray, high: RealArray
) -> tuple[RealArray, RealArray]:
    """Return a short interval in `[0, high]` around the point where `function` passes `targets`.

    Each end stays on its side of that point, so the caller can round in the safe direction.
    """
    low = np.zeros(high.shape)
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        is_above = function(middle) > targets
        low = np.where(is_above, low, middle)
        high = np.where(is_above, middle, high)
    return low, high
