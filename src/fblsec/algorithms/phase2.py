"""Phase II: the error and leakage levels that maximise the weighted objective for a precoder.

Each level is `min(cap, tau)` or `min(cap, xi)`, so there are two problems of one variable. In
`z = Q^-1(tau)` each is: minimise `cost(z) + price Q(z)`. The cost, the rate given up, is convex and
piecewise linear, and Q is convex for z > 0. For the least rate the two problems are one.
"""

from dataclasses import dataclass, replace
from typing import Literal, assert_never

import numpy as np
from scipy.special import ndtr

from fblsec.algorithms.kernels.least_rate_levels import bisect_both_levels
from fblsec.algorithms.kernels.wiretap_level import bisect_levels
from fblsec.model.problem import Problem, Sinrs
from fblsec.model.rates import capacity, q_inverse, rate_std
from fblsec.model.scenario import Tradeoff
from fblsec.support.arrays import BoolArray, RealArray


@dataclass(frozen=True, eq=False)
class Goal:
    """The weighted objective: its weights, the caps (K,) and (M, K), and `R_inf` (draws,)."""

    tradeoff: Tradeoff
    error_caps: RealArray
    leakage_caps: RealArray
    rate_infinite: RealArray

    def take(self, rows: np.ndarray) -> "Goal":
        return replace(self, rate_infinite=self.rate_infinite[rows])


def weighted_objective(goal: Goal, problem: Problem, rates: RealArray) -> RealArray:
    """`w objective / R_inf + (1 - w) (1 - tau / cap + leakage_weight (1 - xi / cap))`.

    The rates (draws, K) are not clipped, as in the paper. Where `R_inf` is 0 they are left out.
    """
    w, reference = goal.tradeoff.w, np.where(goal.rate_infinite > 0, goal.rate_infinite, np.inf)
    margin = 1 - problem.error_probabilities.max(axis=1) / goal.error_caps.max()
    if goal.leakage_caps.size:
        slack = 1 - problem.leakages.max(axis=(1, 2)) / goal.leakage_caps.max()
        margin += goal.tradeoff.leakage_weight * slack
    return w * problem.objective.of(rates) / reference + (1 - w) * margin


def optimal_levels(
    goal: Goal,
    problem: Problem,
    heard: Sinrs,
    method: Literal["paper", "exact"] = "paper",
    served: BoolArray | None = None,
) -> tuple[RealArray, RealArray]:
    """Error probabilities (draws, K) and leakages (draws, M, K).

    `paper` is Lemma 3, which adds up the eavesdroppers' terms; `exact` takes the largest. A stream
    that is not `served` carries no message, so it has no say in the levels.
    """
    floor, (draws, links, _) = goal.tradeoff.floor, heard.eavesdroppers.shape
    size = problem.eavesdropping.receiver_size(links)  # a receiver counts once, not for each link
    sinrs = np.concatenate([heard.users[:, None], heard.eavesdroppers[:, ::size]], axis=1)
    caps = np.vstack([goal.error_caps, goal.leakage_caps[::size]])
    worth = problem.objective.weighted(np.full((draws, 1, caps.shape[1]), problem.data_share))
    rates = worth * capacity(sinrs)
    spreads = worth * rate_std(sinrs, problem.blocklength, problem.dispersion)
    if served is not None:
        spreads *= served[:, None]
    largest = caps[0].max(), caps[1:].max(initial=0) or caps.max()
    prices = _price(goal, largest[0], 1), _price(goal, largest[1], goal.tradeoff.leakage_weight)
    ranges = q_inverse(np.ravel([(cap, min(floor, cap)) for cap in largest])).reshape(2, 2)
    points = np.zeros((draws, 2))
    match problem.objective.name:
        case "max_min":
            terms = rates, spreads, q_inverse(caps)
            bisect_both_levels(*terms, method == "paper", np.stack(prices, axis=1), ranges, points)
        case "sum":
            points[:, 0] = _lemma_3(spreads[:, 0], caps[0], prices[0])
            if links and method == "paper":
                points[:, 1] = _lemma_3(
                    spreads[:, 1:].reshape(draws, -1), caps[1:].ravel(), prices[1]
                )
            elif links:
                theirs = (np.ascontiguousarray(each[:, 1:]) for each in (rates, spreads))
                bisect_levels(*theirs, q_inverse(caps[1:]), prices[1], *ranges[1], points[:, 1])
        case _:
            assert_never(problem.objective.name)
    errors = _levels(points[:, 0], goal.error_caps, floor)
    return errors, _levels(points[:, 1], goal.leakage_caps, floor)


def _price(goal: Goal, cap: float, weight: float) -> RealArray:
    """The rate that one unit of probability is worth: `(1 - w) weight R_inf / (w cap)`."""
    w = goal.tradeoff.w
    if w == 0:
        return np.full_like(goal.rate_infinite, np.inf if weight else 0.0)
    with np.errstate(over="ignore"):
        return (1 - w) * weight * goal.rate_infinite / w / cap


def _lemma_3(spreads: RealArray, caps: RealArray, price: RealArray) -> RealArray:
    """The least minimiser z (draws,) of `sum_j spread_j max(z, Q^-1(cap_j)) + price Q(z)`.

    Past the i-th largest cap the cost's slope is the sum S_i of the first i spreads, and Lemma 3
    gives `z_i = sqrt(2 ln(price / (sqrt(2 pi) S_i)))`, or 0 if the argument is under 1. The optimum
    is the least of `max(z_i, Q^-1(cap_i))`, whether it lies between two caps or on one.
    """
    order = np.argsort(-caps, kind="stable")
    slopes = np.sqrt(2 * np.pi) * np.cumsum(spreads[:, order], axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        argument = np.where(price[:, None] > 0, price[:, None] / slopes, 0)
    stationary = np.sqrt(2 * np.log(np.maximum(argument, 1)))
    return np.maximum(stationary, q_inverse(caps[order])).min(axis=1)


def _levels(points: RealArray, caps: RealArray, floor: float) -> RealArray:
    """`min(cap, max(Q(z), floor))`, giving back a cap or the floor to the last bit."""
    z = points.reshape(-1, *[1] * caps.ndim)
    level = np.where(z >= q_inverse(floor), floor, ndtr(-z))
    return np.where(z <= q_inverse(caps), caps, np.minimum(caps, level))
