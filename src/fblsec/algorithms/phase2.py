"""Phase II: the error and leakage probabilities that maximise the weighted objective.

The precoder is fixed. At the optimum, each error probability is `min(cap, tau)` and each leakage is
`min(cap, xi)`, so only the two thresholds tau and xi are unknown. Each is found as a quantile
`z = Q^-1(threshold)`, which minimises

```
cost(z) + price Q(z)
```

The cost is the rate that is given up. It is convex and piecewise linear, and Q is convex for z > 0.
For the sum rate, the two thresholds are independent. For max-min they must be found together.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, assert_never

import numpy as np
from scipy.special import ndtr

from fblsec.algorithms.kernels.phase2_leakage import bisect_leakage_quantile
from fblsec.algorithms.kernels.phase2_max_min import bisect_max_min_quantiles
from fblsec.model.problem import Problem, Sinrs
from fblsec.model.rates import capacity, q_inverse, rate_std
from fblsec.model.scenario import Tradeoff
from fblsec.support.arrays import BoolArray, IntArray, RealArray

Phase2Method = Literal["paper", "exact"]


@dataclass(frozen=True, eq=False)
class Phase2Goal:
    """The constants of the weighted objective.

    Attributes:
        tradeoff: the weights, and the smallest probability that may be set.
        error_caps: (K,).
        leakage_caps: (M, K).
        rate_infinite: `R_inf`, (draws,), the rate at infinite blocklength.
    """

    tradeoff: Tradeoff
    error_caps: RealArray
    leakage_caps: RealArray
    rate_infinite: RealArray

    def take(self, rows: IntArray) -> "Phase2Goal":
        """Return the goal for the draws at these positions in the block."""
        return replace(self, rate_infinite=self.rate_infinite[rows])


class _RateTerms(NamedTuple):
    """The terms of the weighted rates. Receiver 0 is the user, and the others are eavesdroppers.

    Attributes:
        capacities: `w_k log2(1 + rho)`, (draws, receivers, K).
        stds: `w_k sqrt(V / L)`, (draws, receivers, K).
        caps: (receivers, K).
    """

    capacities: RealArray
    stds: RealArray
    caps: RealArray


class _Threshold(NamedTuple):
    """What the search for one threshold, tau or xi, needs to know.

    Attributes:
        price: (draws,), the rate that one unit of probability is worth.
        quantile_range: (2,), the quantiles of the largest cap and of the floor.
    """

    price: RealArray
    quantile_range: RealArray


def weighted_objective(goal: Phase2Goal, problem: Problem, rates: RealArray) -> RealArray:
    """Return the weighted objective (draws,) of rates (draws, K): the paper's equation (43).

    ```
    w objective / R_inf + (1 - w) (1 - max eps / cap + leakage_weight (1 - max delta / cap))
    ```

    As in the paper, the rates are not clipped. Where `R_inf` is 0, the first term is left out.
    """
    w = goal.tradeoff.w
    reference_rate = np.where(goal.rate_infinite > 0, goal.rate_infinite, np.inf)
    margin = 1 - problem.error_probabilities.max(axis=1) / goal.error_caps.max()
    if goal.leakage_caps.size:
        leakage_margin = 1 - problem.leakages.max(axis=(1, 2)) / goal.leakage_caps.max()
        margin += goal.tradeoff.leakage_weight * leakage_margin
    return w * problem.objective.combine(rates) / reference_rate + (1 - w) * margin


def optimal_probabilities(
    goal: Phase2Goal,
    problem: Problem,
    sinrs: Sinrs,
    method: Phase2Method = "paper",
    served: BoolArray | None = None,
) -> tuple[RealArray, RealArray]:
    """Return the best error probabilities (draws, K) and leakages (draws, M, K) for given SINRs.

    Args:
        goal: what is maximised.
        problem: gives the blocklength, the objective and the eavesdroppers' receivers.
        sinrs: the SINRs of the fixed precoders.
        method: "paper" is Lemma 3, which adds up the eavesdroppers' terms. "exact" takes the
            largest term, as the secrecy rate does.
        served: (draws, K). A stream that is not served carries no message, so it does not affect
            the result. None means that all are served.
    """
    terms = _rate_terms(goal, problem, sinrs, served)
    largest_error_cap = terms.caps[0].max()
    # With no eavesdroppers the leakage threshold is unused, and any valid cap will do.
    largest_leakage_cap = terms.caps[1:].max(initial=0) or largest_error_cap
    error = _threshold(goal, largest_error_cap, weight=1)
    leakage = _threshold(goal, largest_leakage_cap, weight=goal.tradeoff.leakage_weight)

    match problem.objective.name:
        case "sum":
            quantiles = _sum_rate_quantiles(terms, error, leakage, method)
        case "max_min":
            quantiles = _max_min_quantiles(terms, error, leakage, method)
        case _:
            assert_never(problem.objective.name)

    floor = goal.tradeoff.floor
    error_probabilities = _probabilities_at(quantiles[:, 0], goal.error_caps, floor)
    leakages = _probabilities_at(quantiles[:, 1], goal.leakage_caps, floor)
    return error_probabilities, leakages


def _rate_terms(
    goal: Phase2Goal, problem: Problem, sinrs: Sinrs, served: BoolArray | None
) -> _RateTerms:
    """Return the terms of the weighted rates. A receiver with several links appears once."""
    draws, links, users = sinrs.eavesdroppers.shape
    size = problem.eavesdropping.receiver_size(links)
    all_sinrs = np.concatenate([sinrs.users[:, None], sinrs.eavesdroppers[:, ::size]], axis=1)
    caps = np.vstack([goal.error_caps, goal.leakage_caps[::size]])
    weights = problem.objective.weighted(np.full((draws, 1, users), problem.data_share))
    stds = weights * rate_std(all_sinrs, problem.blocklength, problem.dispersion)
    if served is not None:
        stds *= served[:, None]
    return _RateTerms(weights * capacity(all_sinrs), stds, caps)


def _threshold(goal: Phase2Goal, cap: float, weight: float) -> _Threshold:
    """Return the price `(1 - w) weight R_inf / (w cap)` of a threshold, and its range."""
    w = goal.tradeoff.w
    if w == 0:
        price = np.full_like(goal.rate_infinite, np.inf if weight else 0.0)
    else:
        with np.errstate(over="ignore"):
            price = (1 - w) * weight * goal.rate_infinite / w / cap
    return _Threshold(price, q_inverse(np.array([cap, min(goal.tradeoff.floor, cap)])))


def _sum_rate_quantiles(
    terms: _RateTerms, error: _Threshold, leakage: _Threshold, method: Phase2Method
) -> RealArray:
    """Return `Q^-1(tau)` and `Q^-1(xi)`, as the columns of (draws, 2), for the sum of the rates."""
    draws, receivers, _ = terms.stds.shape
    quantiles = np.zeros((draws, 2))
    quantiles[:, 0] = _lemma_3_quantile(terms.stds[:, 0], terms.caps[0], error.price)
    if receivers == 1:  # there are no eavesdroppers
        return quantiles
    if method == "paper":
        stds = terms.stds[:, 1:].reshape(draws, -1)
        quantiles[:, 1] = _lemma_3_quantile(stds, terms.caps[1:].ravel(), leakage.price)
    else:
        leakage_quantiles = np.zeros(draws)  # contiguous, so that the kernel has one signature
        bisect_leakage_quantile(
            np.ascontiguousarray(terms.capacities[:, 1:]),
            np.ascontiguousarray(terms.stds[:, 1:]),
            np.ascontiguousarray(q_inverse(terms.caps[1:])),
            leakage.price,
            *leakage.quantile_range,
            leakage_quantiles,
        )
        quantiles[:, 1] = leakage_quantiles
    return quantiles


def _max_min_quantiles(
    terms: _RateTerms, error: _Threshold, leakage: _Threshold, method: Phase2Method
) -> RealArray:
    """Return `Q^-1(tau)` and `Q^-1(xi)`, as the columns of (draws, 2), for the smallest rate."""
    quantiles = np.zeros((len(terms.stds), 2))
    bisect_max_min_quantiles(
        np.ascontiguousarray(terms.capacities),
        np.ascontiguousarray(terms.stds),
        np.ascontiguousarray(q_inverse(terms.caps)),
        method == "paper",
        np.stack([error.price, leakage.price], axis=1),
        np.stack([error.quantile_range, leakage.quantile_range]),
        quantiles,
    )
    return quantiles


def _lemma_3_quantile(stds: RealArray, caps: RealArray, price: RealArray) -> RealArray:
    """Return the smallest z (draws,) that minimises `sum_j std_j max(z, Q^-1(cap_j)) + price Q(z)`.

    Sort the caps in falling order. Beyond the i-th cap, the slope of the cost is the sum S_i of
    the first i stds. Lemma 3, in equations (53) and (54), gives the stationary point

    ```
    z_i = sqrt(2 ln(price / (sqrt(2 pi) S_i)))
    ```

    or 0 if the logarithm is negative. The optimum is the smallest `max(z_i, Q^-1(cap_i))`, whether
    it lies between two caps or on one.

    Args:
        stds: (draws, J).
        caps: (J,).
        price: (draws,).
    """
    order = np.argsort(-caps, kind="stable")
    slopes = np.sqrt(2 * np.pi) * np.cumsum(stds[:, order], axis=1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratios = np.where(price[:, None] > 0, price[:, None] / slopes, 0)
    stationary_points = np.sqrt(2 * np.log(np.maximum(ratios, 1)))
    return np.maximum(stationary_points, q_inverse(caps[order])).min(axis=1)


def _probabilities_at(quantiles: RealArray, caps: RealArray, floor: float) -> RealArray:
    """Return `min(cap, max(Q(z), floor))`, (draws, *caps.shape), for quantiles z (draws,).

    Where a cap or the floor applies, the result is exactly that value, with no rounding error.
    """
    z = np.expand_dims(quantiles, tuple(range(1, 1 + caps.ndim)))
    threshold = np.where(z >= q_inverse(floor), floor, ndtr(-z))
    return np.where(z <= q_inverse(caps), caps, np.minimum(caps, threshold))
