"""User scheduling: a quick choice of the users to serve, by the objective that RZF reaches.

It gives a further start when there are more users than antennas. In that case, dropping users one
by one, as `direct` does, often ends at a poor set.
"""

from dataclasses import replace

import numpy as np

from fblsec.algorithms.linear import linear_precoders
from fblsec.model.links import Links
from fblsec.model.problem import Problem
from fblsec.support.arrays import BoolArray, ComplexArray, RealArray


def rzf_for_served(problem: Problem, served: BoolArray) -> ComplexArray:
    """Return RZF precoders (draws, N, K) for the users in `served` (draws, K) only.

    The other users get zero columns.
    """
    served_links = Links(problem.users * served[..., None])
    return linear_precoders("rzf", replace(problem, user_links=served_links))


def schedule_users(problem: Problem) -> BoolArray:
    """Return which users to serve, (draws, K).

    Users are added greedily, one at a time, up to N. Then each member of the best set so far is
    exchanged for another user if that gains.
    """
    draws, users, antennas = problem.users.shape
    best_set = np.zeros((draws, users), bool)
    best_value = np.full(draws, -np.inf)

    def keep_if_better(served: BoolArray, value: RealArray) -> None:
        """Make `served` the best set of the draws in which its value is the highest so far."""
        is_better = value > best_value
        best_set[is_better] = served[is_better]
        best_value[is_better] = value[is_better]

    served = best_set.copy()
    for _ in range(antennas):
        served, value = _add_best_user(problem, served)
        keep_if_better(served, value)

    only_user = np.eye(users, dtype=bool)
    members_first = np.argsort(~best_set, axis=1, kind="stable")
    for removed_users in members_first.T[:antennas]:  # one user for each draw
        served, value = _add_best_user(problem, best_set & ~only_user[removed_users])
        keep_if_better(served, value)
    return best_set


def _add_best_user(problem: Problem, served: BoolArray) -> tuple[BoolArray, RealArray]:
    """Return `served` (draws, K) with the best further user, and its objective (draws,) by RZF."""
    only_user = np.eye(served.shape[1], dtype=bool)
    values_by_user = [problem.value(rzf_for_served(problem, served | added)) for added in only_user]
    values = np.where(served, -np.inf, np.stack(values_by_user, axis=1))
    return served | only_user[values.argmax(axis=1)], values.max(axis=1)
