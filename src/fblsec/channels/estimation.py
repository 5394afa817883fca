"""What the transmitter knows of the channels under each kind of CSI, before they are scaled."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fblsec.channels.batch import ROLES, Channels, ChannelSource
from fblsec.channels.covariances import covariance_factors, draw_gaussian_channels
from fblsec.model.conditions import Conditions
from fblsec.model.links import Links
from fblsec.model.scenario import Csi
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus
from fblsec.support.errors import InputError
from fblsec.support.randomness import Stream

_ESTIMATE_STREAMS = {"user": Stream.USER_ESTIMATES, "eavesdropper": Stream.EAVESDROPPER_ESTIMATES}
# The warnings are based on as many draws as give one link this many covariance entries. At N = 8,
# that is 64 draws.
_SAMPLED_ENTRIES = 4096
# The measured error of given estimates may differ from the stated error by the first margin, plus
# the second divided by the square root of the number of sampled links.
_MISMATCH_MARGIN_DB = 1.5
_SAMPLING_MARGIN_DB = 10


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
        if _error_db(csi, role) is not None:
            message = f"cannot be given, as the channels come with {role}_error_covariances"
            raise InputError(message, f"csi.{role}_error_db")
        return Links(given_estimates, covariance_factors(given_error_covariances))

    estimates_or_truth = true_channels if given_estimates is None else given_estimates
    if not _sets_an_error(csi, role):
        return Links(estimates_or_truth)

    covariances = channels.covariances_of(role)
    if covariances is None:
        covariances = _isotropic_covariances(estimates_or_truth)
    t = _error_fractions(role, covariances, conditions)[..., None]
    uncertainty = np.sqrt(t[..., None]) * covariance_factors(covariances)
    if given_estimates is not None:
        return Links(given_estimates, uncertainty)
    if role == "eavesdropper" and csi.eavesdropper_error_db == 0:
        return Links(None, uncertainty)  # t = 1, which is partial CSI

    draws = channels.first_draw + np.arange(len(true_channels))
    z = draw_gaussian_channels(covariances, draws, seed, _ESTIMATE_STREAMS[role])
    return Links((1 - t) * true_channels + np.sqrt(t * (1 - t)) * z, uncertainty)


def _isotropic_covariances(vectors: ComplexArray) -> ComplexArray:
    """Return `|h|^2 I / N`, (draws, links, N, N), for channels h (draws, links, N)."""
    powers = squared_modulus(vectors).mean(axis=2)
    return powers[..., None, None] * np.eye(vectors.shape[2], dtype=complex)


def _error_db(csi: Csi, role: str) -> float | None:
    """Return `csi.user_error_db` or `csi.eavesdropper_error_db`."""
    return csi.user_error_db if role == "user" else csi.eavesdropper_error_db


def _sets_an_error(csi: Csi, role: str) -> bool:
    """Return whether the settings give this role an estimation error, in dB or through pilots."""
    has_pilots = role == "user" and bool(csi.pilots)
    return has_pilots or _error_db(csi, role) is not None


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
    error_db = _error_db(csi, role)
    assert error_db is not None
    return np.full(covariances.shape[:2], 10 ** (error_db / 10))


def with_estimates(channels: Channels, conditions: Conditions, seed: int) -> Channels:
    """Return the channels with the estimates and covariances that the design uses, for export."""
    added_arrays: dict[str, Any] = {}
    for role in ROLES:
        if _sets_an_error(conditions.csi, role):
            added_arrays[f"{role}_covariances"] = channels.covariances_of(role)
            added_arrays[f"{role}_estimates"] = known_links(channels, role, conditions, seed).mean
    return replace(channels, **added_arrays)


def estimation_caveats(source: ChannelSource, conditions: Conditions, seed: int) -> list[str]:
    """Return warnings about doubtful settings of estimated CSI, based on the first draws."""
    if conditions.csi.mode != "estimated":
        return []
    sampled_draws = max(_SAMPLED_ENTRIES // source.sizes.antennas**2, 1)
    channels = source.read(0, min(source.sizes.draws, sampled_draws))
    caveats: list[str] = []
    for role in ROLES:
        caveats.extend(_caveats_for_role(channels, role, conditions, seed))

    has_estimates = any(getattr(channels, f"{role}_estimates") is not None for role in ROLES)
    has_error = any(_sets_an_error(conditions.csi, role) for role in ROLES)
    if not has_estimates and not has_error:
        caveats.append(
            "csi=estimated is set without an estimation error, so every link is known exactly. "
            "Set csi.user_error_db, csi.eavesdropper_error_db or csi.pilots"
        )
    return caveats


def _caveats_for_role(
    channels: Channels, role: str, conditions: Conditions, seed: int
) -> Iterator[str]:
    """Yield a warning if covariances are missing, or if given estimates have another error."""
    links = known_links(channels, role, conditions, seed)
    has_error_covariances = getattr(channels, f"{role}_error_covariances") is not None
    if not links.exact and not has_error_covariances and channels.covariances_of(role) is None:
        yield (
            f"the channels come with no {role} covariances, so each link's covariance is taken as "
            "|h|^2 I / N. If the channels are correlated, outages are then more frequent than "
            "stated. Add the covariances to the file, or set channel.estimate_covariances=true"
        )
    if getattr(channels, f"{role}_estimates") is None:
        return

    true_channels = getattr(channels, f"{role}s")
    error_powers = squared_modulus(true_channels - links.mean).sum(axis=2)
    if links.uncertainty is None:
        ratios = _positive_ratios(error_powers, squared_modulus(true_channels).sum(axis=2))
        if len(ratios):
            # The mean is taken in dB, since deep fades would dominate the mean of the ratios.
            error_db = 10 * np.log10(ratios).mean()
            yield (
                f"the {role} estimates are taken as exact, but their error is about "
                f"{error_db:.0f} dB. Set csi.{role}_error_db, so that the design allows for it"
            )
        return

    stated_powers = squared_modulus(links.uncertainty).sum(axis=(2, 3))
    ratios = _positive_ratios(error_powers, stated_powers)
    if not len(ratios):
        return
    excess_db = 10 * np.log10(ratios.mean())
    if abs(excess_db) > _MISMATCH_MARGIN_DB + _SAMPLING_MARGIN_DB / np.sqrt(len(ratios)):
        direction = "more" if excess_db > 0 else "less"
        yield (
            f"the error of the {role} estimates that come with the channels is "
            f"{abs(excess_db):.0f} dB {direction} than the design assumes. A stated error "
            "describes given estimates, and does not change them"
        )


def _positive_ratios(numerators: RealArray, denominators: RealArray) -> RealArray:
    """Return the ratios, as a flat array, of the entries for which both values are above 0."""
    both_positive = (numerators > 0) & (denominators > 0)
    return numerators[both_positive] / denominators[both_positive]
