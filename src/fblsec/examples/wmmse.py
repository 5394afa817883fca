"""Weighted MMSE precoding: the worked example of a user's own precoder.

It maximises the users' Shannon sum rate and ignores the eavesdroppers. Nothing in the package
knows of it; `conf/algorithm/wmmse.yaml` names it, as a user's config file would.
"""

import numpy as np

from fblsec import Problem


def wmmse(problem: Problem, iterations: int = 50) -> np.ndarray:
    """Precoders (draws, N, K) within the power limit, from the RZF start.

    Writing the noise as `tr(F F^H)` makes the rate blind to the scale of F. The power multiplier
    is then `sum_k w_k |u_k|^2`, and needs no search.
    """
    channels = problem.users.swapaxes(1, 2)  # X, with a column for each user
    gram = problem.users.conj() @ channels  # X^H X
    identity = np.eye(gram.shape[1])
    precoders = _unit_power(channels @ np.linalg.inv(gram + len(identity) * identity))
    for _ in range(iterations):
        heard = problem.users.conj() @ precoders  # [k, l] is h_k^H f_l
        wanted = np.diagonal(heard, axis1=1, axis2=2)
        rest = 1 + (np.abs(heard) ** 2 * (1 - identity)).sum(axis=2)
        receivers = wanted / (rest + np.abs(wanted) ** 2)  # u_k, the MMSE receive filters
        weights = 1 + np.abs(wanted) ** 2 / rest  # w_k, one over the mean square error
        loads = weights * np.abs(receivers) ** 2
        multiplier = np.maximum(loads.sum(axis=1), 1e-300)[:, None, None]
        # F = (X diag(loads) X^H + multiplier I)^-1 X diag(w u), solved in K dimensions.
        system = loads[:, :, None] * gram / multiplier + identity
        mix = np.linalg.solve(system, (weights * receivers)[:, None] * identity)
        precoders = _unit_power(channels @ mix)
    return problem.project(precoders)


def _unit_power(precoders: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(precoders, axis=(1, 2), keepdims=True)
    return precoders / np.where(norms > 0, norms, 1)
