"""Jain's fairness index: an example of a user's own metric.

The package does not import this module. `conf/metrics/jain.yaml` names it, as your own config file
would name yours.
"""

import numpy as np

from fblsec import Problem, Solution


def jain_index(solution: Solution, problem: Problem) -> np.ndarray:
    """Return Jain's index (draws,) of the users' secrecy rates `r_k`, which are clipped at 0.

    ```
    (sum_k r_k)^2 / (K sum_k r_k^2)
    ```

    It is 1 if all users have the same rate, 1 / K if only one has a rate, and NaN if none has.
    Every metric is given the `problem` too, but this one does not need it.
    """
    rates = np.maximum(solution.secrecy_rates, 0)
    users = rates.shape[1]
    with np.errstate(invalid="ignore"):
        return rates.sum(axis=1) ** 2 / (users * (rates**2).sum(axis=1))
