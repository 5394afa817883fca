"""Tools with which `direct` finds precoders below the power limit, for problems with exact links.

If a precoder nulls the eavesdroppers and the interference, each rate grows by 3.3 bit/s/Hz for each
10 dB of power. If it cannot, the rates saturate. They may even fall, because the noise no longer
hides a stream from the eavesdroppers.
"""

from dataclasses import dataclass, replace

import numpy as np

from fblsec.model.links import Links
from fblsec.model.problem import Problem, Sinrs
from fblsec.support.arrays import ComplexArray, IntArray, RealArray, squared_modulus

POWER_STEP = 0.1  # the ratio of the next lower power limit to the current one

# In bit/s/Hz. A draw is saturated if one step down in power costs each served user at most this.
_SATURATED_LOSS = 1.0
# In bit/s/Hz. A lower limit is tried only if the users' rates could rise by more than this.
_MIN_HEADROOM = 0.1


def saturated_draws(problem: Problem, precoders: ComplexArray, rates: RealArray) -> IntArray:
    """Return the positions of the draws in which a design for a lower limit may be better.

    In these draws, the precoders lose little when their power is multiplied by `POWER_STEP`. Draws
    are left out if that power could not beat the current value even with no interference and no
    eavesdroppers. So every draw is left out at some low power.

    Args:
        problem: the design problem.
        precoders: (draws, N, streams).
        rates: (draws, K), their secrecy rates.
    """
    objective = problem.objective
    values = objective.combine_clipped(rates)
    losses = values - problem.value(np.sqrt(POWER_STEP) * precoders)
    is_saturated = losses <= objective.combine(np.where(rates > 0, _SATURATED_LOSS, 0.0))

    highest_snrs = POWER_STEP * squared_modulus(problem.users).sum(axis=2)
    highest_rates = problem.rates_at(Sinrs(highest_snrs, np.zeros(problem.leakages.shape)))
    can_gain = objective.combine_clipped(highest_rates - _MIN_HEADROOM) > values
    return np.flatnonzero(is_saturated & can_gain)


def with_lower_limit(problem: Problem) -> Problem:
    """Return the problem with `POWER_STEP` times its power limit.

    Precoders F have the same rates there as `sqrt(POWER_STEP) F` have in `problem`.
    """
    amplitude = np.sqrt(POWER_STEP)
    return replace(
        problem,
        user_links=Links(amplitude * problem.users),
        eavesdropper_links=Links(amplitude * problem.wiretaps[:, :, 0]),
        power_watts=POWER_STEP * problem.power_watts,
    )


@dataclass(frozen=True)
class SpareAntenna:
    """One more antenna, which reaches no receiver and takes the power that is better left unused.

    The kernel always scales its precoders to meet the power limit. With a spare antenna, the N real
    antennas can use any power up to their limit.

    Attributes:
        problem: the problem with only the real antennas.
    """

    problem: Problem

    def extend_problem(self) -> Problem:
        """Return the equivalent problem with N + 1 antennas."""
        padding = ((0, 0), (0, 0), (0, 1))
        users = np.pad(self._scale * self.problem.users, padding)
        eavesdroppers = np.pad(self._scale * self.problem.wiretaps[:, :, 0], padding)
        return replace(
            self.problem, user_links=Links(users), eavesdropper_links=Links(eavesdroppers)
        )

    def extend_precoders(self, precoders: ComplexArray) -> ComplexArray:
        """Return precoders (draws, N + 1, streams) that meet the limit and have the same rates."""
        extended = np.pad(precoders / self._scale, ((0, 0), (0, 1), (0, 0)))
        if self.problem.power_set.per_antenna:
            spare_powers = np.full(len(precoders), 1 / extended.shape[1])
        else:
            spare_powers = np.maximum(1 - self.problem.power_set.used_fraction(precoders), 0)
        extended[:, -1, 0] = np.sqrt(spare_powers)
        return extended

    def real_precoders(self, extended: ComplexArray) -> ComplexArray:
        """Return the precoders (draws, N, streams) with the same rates as the extended ones."""
        return self._scale * extended[:, :-1]

    @property
    def _scale(self) -> float:
        """The gain in amplitude that makes up for a per-antenna limit of 1 / (N + 1), not 1 / N."""
        if not self.problem.power_set.per_antenna:
            return 1.0
        antennas = self.problem.users.shape[2]
        return np.sqrt((antennas + 1) / antennas)
