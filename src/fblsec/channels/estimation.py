"""What the transmitter knows of the channels under each kind of CSI, before they are scaled."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fblsec.channels.batch import ROLES, Channels, ChannelSource
from fblsec.channels.covariances import covariance_factors, draw_gaussian_channels
from fblsec.channels.given_estimates import (
    MeasuredErrors,
    assumed_covariances,
    first_draws,
    measured_error,
)
from fblsec.model.conditions import Conditions
from fblsec.model.links import Links
from fblsec.model.scenario import Csi
from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.errors import InputError
from fblsec.support.randomness import Stream

_ESTIMATE_STREAMS = {"user": Stream.USER_ESTIMATES, "eavesdropper": Stream.EAVESDROPPER_ESTIMATES}


def known_links(channels: Channels, role: str, conditions: Conditions, seed: int) -> Links:
    """Return what the transmitter knows of the "user" or the "eavesdropper" links."""
    if conditions.csi.mode == "partial" and role == "eavesdropper":
        return _covariance_only_links(channels)
    true_channels = getattr(channels, f"{role}s")
    if conditions.csi.mode == "estimated" and true_channels.size:
        return _estimated_links(channels, role, conditions, seed)
    return Links(true_channels)


def _covariance_only_links(channels: Channels) -> Links:
    """Return the eavesdroppers' links under partial CSI: their covariances, and no mean."""
    draws, antennas, _, eavesdroppers = channels.sizes
    if not eavesdroppers:
        return Links(None, np.zeros((draws, 0, 1, antennas), complex))
    if channels.eavesdropper_covariances is None:
        raise InputError("partial CSI needs eavesdropper_covariances, and the channels have none")
    return Links(None, covariance_factors(channels.eavesdropper_covariances))


def _estimated_links(channels: Channels, role: str, conditions: Conditions, seed: int) -> Links:
    """Return the estimates of one role's links, with the uncertainty of each.

    Estimates that come with the channels are used unchanged. Otherwise an estimate of each channel
    `h ~ CN(0, R)` is drawn, with the error fraction t:

    ```
    mean = (1 - t) h + sqrt(t (1 - t)) z,   z ~ CN(0, R),   so that   h | mean ~ CN(mean, t R)
    ```
    """
    csi = conditions.csi
    true_channels = getattr(channels, f"{role}s")
    given_estimates = getattr(channels, f"{role}_estimates")
    given_error_covariances = getattr(channels, f"{role}_error_covariances")
    if given_error_covariances is not None:
        if csi.error_db_of(role) is not None:
            message = f"cannot be given, as the channels come with {role}_error_covariances"
            raise InputError(message, f"csi.{role}_error_db")
        return Links(given_estimates, covariance_factors(given_error_covariances))

    estimates_or_truth = true_channels if given_estimates is None else given_estimates
    if not csi.sets_error_of(role):
        return Links(estimates_or_truth)

    covariances = assumed_covariances(channels, role)
    t = _error_fractions(role, covariances, conditions)[..., None]
    uncertainty = np.sqrt(t[..., None]) * covariance_factors(covariances)
    if given_estimates is not None:
        return Links(given_estimates, uncertainty)
    if role == "eavesdropper" and csi.eavesdropper_error_db == 0:
        return Links(None, uncertainty)  # t = 1, which is partial CSI

    draws = channels.first_draw + np.arange(len(true_channels))
    z = draw_gaussian_channels(covariances, draws, seed, _ESTIMATE_STREAMS[role])
    return Links((1 - t) * true_channels + np.sqrt(t * (1 - t)) * z, uncertainty)


def _error_fractions(role: str, covariances: ComplexArray, conditions: Conditions) -> RealArray:
    """Return t, (draws, links): the fraction of each covariance that the estimate leaves unknown.

    With n pilots, `t = 1 / (1 + n snr)`. Otherwise `t = 10^(error_db / 10)`.
    """
    csi = conditions.csi
    scenario = conditions.scenario
    if role == "user" and csi.pilots:
        power_dbm = scenario.power_dbm if csi.pilot_power_dbm is None else csi.pilot_power_dbm
        snr_before_path_loss = 10 ** ((power_dbm - scenario.noise_dbm) / 10)
        mean_gains = np.einsum("...nn->...n", covariances).real.mean(axis=-1)
        return 1 / (1 + csi.pilots * snr_before_path_loss * mean_gains)
    error_db = csi.error_db_of(role)
    assert error_db is not None
    return np.full(covariances.shape[:2], 10 ** (error_db / 10))


def with_estimates(channels: Channels, conditions: Conditions, seed: int) -> Channels:
    """Return the channels with the estimates and covariances that the design uses, for export."""
    added_arrays: dict[str, Any] = {}
    for role in ROLES:
        if conditions.csi.sets_error_of(role):
            added_arrays[f"{role}_covariances"] = channels.covariances_of(role)
            added_arrays[f"{role}_estimates"] = known_links(channels, role, conditions, seed).mean
    return replace(channels, **added_arrays)


def require_estimation_error(source: ChannelSource, csi: Csi) -> None:
    """Raise an error if the CSI is estimated, but no estimate has an error."""
    if csi.mode != "estimated" or any(csi.sets_error_of(role) for role in ROLES):
        return
    channels = source.read(0, 1)
    if channels.user_estimates is None and channels.eavesdropper_estimates is None:
        raise InputError(
            "csi=estimated has no estimation error, so every link would be known exactly. Set "
            "csi.user_error_db, csi.eavesdropper_error_db or csi.pilots, or use csi=perfect"
        )


def has_stated_uncertainty(source: ChannelSource, conditions: Conditions, seed: int) -> bool:
    """Return whether each uncertain link comes with its covariance, or with that of its error."""
    channels = source.read(0, 1)
    return not isinstance(source, MeasuredErrors) and not any(
        _has_white_error(channels, role, conditions, seed) for role in ROLES
    )


def _has_white_error(channels: Channels, role: str, conditions: Conditions, seed: int) -> bool:
    """Return whether a role's links are uncertain, and the channels have no covariances for it."""
    return (
        not known_links(channels, role, conditions, seed).exact
        and getattr(channels, f"{role}_error_covariances") is None
        and channels.covariances_of(role) is None
    )


def describe_estimates(data: ChannelSource, conditions: Conditions, seed: int) -> Iterator[str]:
    """Yield what the design assumes about a user's channels under estimated CSI."""
    channels = first_draws(data)
    for role in ROLES:
        if _has_white_error(channels, role, conditions, seed):
            yield f"the {role}s have no covariances, so their estimation error is taken as white"
        error = measured_error(channels, role)
        if error and getattr(channels, f"{role}_error_covariances") is None:
            used = "the one that is set" if conditions.csi.sets_error_of(role) else "it"
            yield (
                f"the {role} estimates that come with the channels have a measured error of "
                f"{10 * np.log10(error):.1f} dB; the design assumes {used}"
            )
