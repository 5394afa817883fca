"""Weighted MMSE (WMMSE) precoding: an example of a user's own precoder.

It maximises the users' Shannon sum rate and ignores the eavesdroppers. The package does not import
this module. `conf/algorithm/wmmse.yaml` names it, as your own config file would name yours.
"""

import numpy as np

from fblsec import Problem

_SMALLEST_MULTIPLIER = 1e-300  # avoids a division by 0 if every channel is zero


def wmmse(problem: Problem, iterations: int = 50, iterates: bool = False) -> np.ndarray:
    """Return precoders (draws, N, K) within the power limit, after `iterations` steps from RZF.

    With `iterates`, return those of every step, (steps + 1, draws, N, K). fblsec then takes the
    last as the result, and logs a convergence curve.

    With the users' channels as the columns of X, each step computes every user's MMSE receive
    filter `u_k` and its weight `w_k`, which is 1 over the mean square error. Then it sets

    ```
    F = (X diag(w |u|^2) X^H + mu I)^-1 X diag(w u),   scaled to tr(F F^H) = 1
    ```

    Writing the noise power as `tr(F F^H)` makes the rate independent of the scale of F. The
    multiplier of the power limit is then `mu = sum_k w_k |u_k|^2`, and needs no search.
    """
    channels = problem.users.swapaxes(1, 2)  # X, (draws, N, K)
    gram = problem.users.conj() @ channels  # X^H X, (draws, K, K)
    users = gram.shape[1]
    identity = np.eye(users)
    precoders = _unit_power(channels @ np.linalg.inv(gram + users * identity))
    history = [precoders]
    for _ in range(iterations):
        amplitudes = problem.users.conj() @ precoders  # entry [k, l] is h_k^H f_l
        signal = np.diagonal(amplitudes, axis1=1, axis2=2)
        signal_power = np.abs(signal) ** 2
        interference_and_noise = 1 + (np.abs(amplitudes) ** 2 * (1 - identity)).sum(axis=2)
        filters = signal / (interference_and_noise + signal_power)  # u
        weights = 1 + signal_power / interference_and_noise  # w
        weighted_filter_powers = weights * np.abs(filters) ** 2
        multiplier = np.maximum(weighted_filter_powers.sum(axis=1), _SMALLEST_MULTIPLIER)
        # F is X times a K x K matrix, so a system of K equations is enough, instead of N.
        system = weighted_filter_powers[:, :, None] * gram / multiplier[:, None, None] + identity
        coefficients = np.linalg.solve(system, (weights * filters)[:, None] * identity)
        precoders = _unit_power(channels @ coefficients)
        history.append(precoders)
    if iterates:
        return np.array([problem.project(iterate) for iterate in history])
    return problem.project(precoders)


def _unit_power(precoders: np.ndarray) -> np.ndarray:
    """Return precoders (draws, N, K) scaled to `tr(F F^H) = 1`. A zero precoder stays zero."""
    norms = np.linalg.norm(precoders, axis=(1, 2), keepdims=True)
    return precoders / np.where(norms > 0, norms, 1)
