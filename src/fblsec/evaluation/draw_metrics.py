"""The formulas of the built-in metrics that are too long for a line of `metric_specs`.

A function of a solution returns an array of shape (draws,), or None if the metric does not
apply to that solution.
"""

import numpy as np

from fblsec.evaluation.solution_fields import SolutionFields
from fblsec.model.objective import Objective
from fblsec.support.arrays import BoolArray, IntArray, RealArray

# In bit/s/Hz. A smaller rate counts as zero, and missing a promise by less is not an outage.
RATE_TOLERANCE = 1e-9

_SUM = Objective()
_MAX_MIN = Objective(name="max_min")


def clipped_sum(rates: RealArray | None) -> RealArray | None:
    """Return `sum_k max(R_k, 0)` for rates of shape (draws, K), or None if there are none."""
    return None if rates is None else _SUM.combine_clipped(rates)


def clipped_minimum(rates: RealArray | None) -> RealArray | None:
    """Return `min_k max(R_k, 0)` for rates of shape (draws, K), or None if there are none."""
    return None if rates is None else _MAX_MIN.combine_clipped(rates)


def objective_value(objective: Objective, rates: RealArray | None) -> RealArray | None:
    """Return the objective of the clipped rates (draws, K), unless it is just the sum rate."""
    if objective.is_unweighted_sum or rates is None:
        return None
    return objective.combine_clipped(rates)


def sum_secrecy_rates(solution: SolutionFields) -> RealArray:
    """Return `sum_k max(R_k, 0)` of the true rates."""
    return _SUM.combine_clipped(solution.secrecy_rates)


def idle_draws(solution: SolutionFields) -> BoolArray:
    """Return whether the transmitter expects no user to have a positive rate."""
    if solution.expects_no_rate is not None:
        return solution.expects_no_rate
    promised = solution.promised_rates
    return has_no_rate(solution.secrecy_rates if promised is None else promised)


def has_no_rate(rates: RealArray) -> BoolArray:
    """Return whether none of the rates (draws, K) of a draw is positive."""
    return np.all(rates <= RATE_TOLERANCE, axis=1)


def served_users(solution: SolutionFields) -> IntArray:
    """Count the users whom the algorithm selected, or else those with a positive rate."""
    served = solution.secrecy_rates > 0 if solution.served is None else solution.served
    return served.sum(axis=1)


def converged(solution: SolutionFields) -> BoolArray:
    """Return whether each draw converged. An algorithm that does not iterate always does."""
    if solution.converged is None:
        return np.ones(len(solution.draws), bool)
    return solution.converged


def users_promised(solution: SolutionFields) -> IntArray | None:
    """Count the users who were promised a positive rate."""
    if solution.promised_rates is None:
        return None
    return (solution.promised_rates > RATE_TOLERANCE).sum(axis=1)


def users_in_outage(solution: SolutionFields) -> IntArray | None:
    """Count the users who were promised a positive rate and whose code fails."""
    return None if solution.in_outage is None else solution.in_outage.sum(axis=1)


def over_users(values: RealArray | BoolArray | None) -> RealArray | None:
    """Return the mean over the users of values (draws, K), or None if there are none."""
    return None if values is None else values.mean(axis=1)


def throughput(solution: SolutionFields) -> RealArray | None:
    """Return `(B / L) sum_k (1 - e_k)`, the rate of the packets that arrive."""
    if solution.payload_rates is None or solution.payload_error_probabilities is None:
        return None
    return (solution.payload_rates * (1 - solution.payload_error_probabilities)).sum(axis=1)


def gap_to_bound(solution: SolutionFields) -> RealArray | None:
    """Return the proven upper bound minus the sum rate at the caps."""
    if solution.upper_bounds is None or solution.secrecy_rates_at_caps is None:
        return None
    return solution.upper_bounds - _SUM.combine_clipped(solution.secrecy_rates_at_caps)


def relative_gap_to_bound(solution: SolutionFields) -> RealArray | None:
    """Return the gap to the upper bound divided by the bound, or 0 where the bound is zero."""
    gaps = gap_to_bound(solution)
    bounds = solution.upper_bounds
    if gaps is None or bounds is None:
        return None
    return gaps / np.where(bounds > RATE_TOLERANCE, bounds, np.inf)
