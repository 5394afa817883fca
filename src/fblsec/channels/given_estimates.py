"""The error of channel estimates that come with the channels, measured against the true ones."""

from dataclasses import dataclass, replace

import numpy as np

from fblsec.channels.batch import ROLES, Channels, ChannelSource, Sizes
from fblsec.model.scenario import Csi
from fblsec.support.arrays import ComplexArray, squared_modulus

# The error is measured on as many draws as give one link this many covariance entries. At N = 8,
# that is 512 draws.
_SAMPLED_ENTRIES = 2**15


def first_draws(source: ChannelSource) -> Channels:
    """Return the draws of a source on which the error of its estimates is measured."""
    draws = max(_SAMPLED_ENTRIES // source.sizes.antennas**2, 1)
    return source.read(0, min(source.sizes.draws, draws))


def assumed_covariances(channels: Channels, role: str) -> ComplexArray:
    """Return the covariances R (draws, links, N, N) of which an error's covariance is a multiple.

    If the channels have none, R is `|h|^2 I / N`, where h is the estimate if there is one.
    """
    covariances = channels.covariances_of(role)
    if covariances is not None:
        return covariances
    estimates = getattr(channels, f"{role}_estimates")
    vectors = getattr(channels, f"{role}s") if estimates is None else estimates
    powers = squared_modulus(vectors).mean(axis=2)
    return powers[..., None, None] * np.eye(vectors.shape[2], dtype=complex)


def measured_error(channels: Channels, role: str) -> float:
    """Return t, the power of the given estimates' error relative to the trace of R; 0 if exact.

    Each link is weighted so that neither strong links nor deep fades dominate.
    """
    estimates = getattr(channels, f"{role}_estimates")
    if estimates is None:
        return 0.0
    errors = squared_modulus(getattr(channels, f"{role}s") - estimates).sum(axis=2)
    powers = np.einsum("...nn->...", assumed_covariances(channels, role)).real
    errors, powers = errors[powers > 0], powers[powers > 0]
    if not errors.any():
        return 0.0
    return float((errors / (errors + powers)).sum() / (powers / (errors + powers)).sum())


@dataclass(frozen=True)
class MeasuredErrors:
    """A `ChannelSource` that adds the error covariances `t R` to another one's estimates.

    Attributes:
        source: the channels and their estimates.
        errors: the measured t, by role.
    """

    source: ChannelSource
    errors: dict[str, float]

    @property
    def sizes(self) -> Sizes:
        """The sizes of the source."""
        return self.source.sizes

    def read(self, start: int, stop: int) -> Channels:
        """Return the draws `start` to `stop` (exclusive), with their error covariances."""
        channels = self.source.read(start, stop)
        added: dict = {
            f"{role}_error_covariances": error * assumed_covariances(channels, role)
            for role, error in self.errors.items()
        }
        return replace(channels, **added)


def with_measured_errors(source: ChannelSource, csi: Csi, data: ChannelSource) -> ChannelSource:
    """Return a source whose given estimates have the measured error, unless one is stated.

    The error is measured on the first draws of `data`, which holds all the user's draws.
    """
    if csi.mode != "estimated":
        return source
    channels = first_draws(data)
    errors = {}
    for role in ROLES:
        has_covariances = getattr(channels, f"{role}_error_covariances") is not None
        is_stated = has_covariances or csi.sets_error_of(role)
        if not is_stated and (error := measured_error(channels, role)):
            errors[role] = error
    return MeasuredErrors(source, errors) if errors else source
