"""The change of variables that makes an ascent about equally fast at any SNR.

At a high SNR, a small change of a beam towards another user's channel costs far more than a change
in any other direction. Without a preconditioner, an ascent then needs thousands of steps.
"""

import numpy as np

from fblsec.model.problem import Problem
from fblsec.support.arrays import BoolArray, ComplexArray, RealArray

# An eavesdropper matters only in some of the samples, so its curvature counts with this factor.
_EAVESDROPPER_SHARE = 0.5


class Preconditioner:
    """Estimates the curvature of the objective in each beam of one draw, from mean powers.

    Every rate is a difference of logarithms of received powers. For a beam f, the curvature of
    `ln(rest + f^H R f)` is about `R / (rest + f^H R f)`, with `R = E[h h^H]`.
    """

    def __init__(self, one_draw: Problem) -> None:
        self._user_moments = one_draw.user_links.second_moments[0]
        self._eavesdropper_moments = one_draw.eavesdropper_covariances[0]
        self._eavesdropping = one_draw.eavesdropping

    def transforms(self, beams: ComplexArray, served: BoolArray) -> ComplexArray:
        """Return the inverse square root (streams, N, N) of the curvature in each beam.

        Args:
            beams: (streams, N), the columns of the precoder as rows.
            served: (K,), the users whose rates count.
        """
        users = len(served)
        streams, antennas = beams.shape
        # All columns of artificial noise have the same curvature, so only the first is computed.
        distinct = min(streams, users + 1)

        at_users = _mean_powers(self._user_moments, beams)
        is_signal = np.eye(users, streams)
        interference = 1 + (at_users * (1 - is_signal)).sum(axis=1, keepdims=True)
        user_weights = served[:, None] / (interference + at_users * is_signal)

        at_eavesdroppers = _mean_powers(self._eavesdropper_moments, beams)
        masking = 1 + at_eavesdroppers[:, users:].sum(axis=1, keepdims=True)
        if self._eavesdropping.cancelling:
            received = masking + at_eavesdroppers * (np.arange(streams) < users)
        else:
            received = masking + at_eavesdroppers[:, :users].sum(axis=1, keepdims=True)
        eavesdropper_weights = np.broadcast_to(
            _EAVESDROPPER_SHARE / received, at_eavesdroppers.shape
        )

        weights = np.vstack([user_weights, eavesdropper_weights])[:, :distinct]
        moments = np.concatenate([self._user_moments, self._eavesdropper_moments])
        curvatures = weights.T @ moments.reshape(len(moments), -1)
        eigenvalues, eigenvectors = np.linalg.eigh(curvatures.reshape(-1, antennas, antennas))
        # The power limit couples each beam to the receivers' own noise.
        floor = (served / interference[:, 0]).sum()
        roots = eigenvectors / np.sqrt(np.maximum(eigenvalues, 0) + floor)[:, None]
        return roots[np.minimum(np.arange(streams), distinct - 1)]


def _mean_powers(moments: ComplexArray, beams: ComplexArray) -> RealArray:
    """Return `f_l^H R_j f_l`, (J, streams), for moments R (J, N, N) and beams (streams, N)."""
    powers = ((moments @ beams.T) * beams.T.conj()).sum(axis=1).real
    return np.maximum(powers, 0)
