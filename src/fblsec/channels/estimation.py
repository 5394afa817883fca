"""What the transmitter knows of the users' or the eavesdroppers' links, before any scaling."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fblsec.channels.batch import ROLES, Channels, ChannelSource
from fblsec.channels.covariances import drawn_from, factors_of
from fblsec.model.conditions import Conditions
from fblsec.model.links import Links
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus
from fblsec.support.errors import InputError
from fblsec.support.randomness import Stream

_STREAMS = {"user": Stream.USER_ESTIMATES, "eavesdropper": Stream.EAVESDROPPER_ESTIMATES}
_SAMPLED_ENTRIES = 4096  # of the covariances of one link: 64 draws at N = 8
# Allowed between the error that given estimates have and the stated one; and more for one link.
_MISMATCH_DB, _CHANCE_DB = 1.5, 10


def known_links(channels: Channels, role: str, conditions: Conditions, seed: int) -> Links:
    """Estimates that come with the channels are used as they are. Otherwise one is drawn:

    ```
    mean = (1 - t) h + sqrt(t (1 - t)) z,   z ~ CN(0, R),   so that   h | mean ~ CN(mean, t R)
    ```
    """
    truth, csi = getattr(channels, f"{role}s"), conditions.csi
    if csi.mode == "partial" and role == "eavesdropper":
        return _from_covariances(channels)
    if csi.mode != "estimated" or not truth.size:
        return Links(truth)
    estimates = getattr(channels, f"{role}_estimates")
    if (errors := getattr(channels, f"{role}_error_covariances")) is not None:
        if getattr(csi, f"{role}_error_db") is not None:
            problem = f"cannot be given, as the channels come with {role}_error_covariances"
            raise InputError(problem, f"csi.{role}_error_db")
        return Links(estimates, factors_of(errors))
    if not _has_level(role, conditions):
        return Links(truth if estimates is None else estimates)
    covariances = channels.covariances_of(role)
    if covariances is None:
        powers = squared_modulus(truth if estimates is None else estimates).mean(axis=2)
        covariances = powers[..., None, None] * np.eye(truth.shape[2], dtype=complex)
    t = _error_share(role, covariances, conditions)[..., None]
    uncertainty = np.sqrt(t[..., None]) * factors_of(covariances)
    if estimates is None:
        if role == "eavesdropper" and csi.eavesdropper_error_db == 0:
            return Links(None, uncertainty)
        draws = channels.first_draw + np.arange(len(truth))
        fresh = drawn_from(covariances, draws, seed, _STREAMS[role])
        estimates = (1 - t) * truth + np.sqrt(t * (1 - t)) * fresh
    return Links(estimates, uncertainty)


def _from_covariances(channels: Channels) -> Links:
    draws, antennas, _, eavesdroppers = channels.sizes
    if not eavesdroppers:
        return Links(None, np.zeros((draws, 0, 1, antennas), complex))
    if channels.eavesdropper_covariances is None:
        raise InputError("partial CSI needs eavesdropper_covariances, and the channels have none")
    return Links(None, factors_of(channels.eavesdropper_covariances))


def _has_level(role: str, conditions: Conditions) -> bool:
    csi = conditions.csi
    return getattr(csi, f"{role}_error_db") is not None or bool(role == "user" and csi.pilots)


def _error_share(role: str, covariances: ComplexArray, conditions: Conditions) -> RealArray:
    """t, (draws, links)."""
    csi, scenario = conditions.csi, conditions.scenario
    if role == "user" and csi.pilots:
        power = scenario.power_dbm if csi.pilot_power_dbm is None else csi.pilot_power_dbm
        gains = np.einsum("...nn->...n", covariances).real.mean(axis=-1)
        return 1 / (1 + csi.pilots * 10 ** ((power - scenario.noise_dbm) / 10) * gains)
    return np.full(covariances.shape[:2], 10 ** (getattr(csi, f"{role}_error_db") / 10))


def with_estimates(channels: Channels, conditions: Conditions, seed: int) -> Channels:
    """The channels with the estimates and covariances that a design sees, as an export has them."""
    added: dict[str, Any] = {}
    for role in ROLES:
        if _has_level(role, conditions):
            added[f"{role}_covariances"] = channels.covariances_of(role)
            added[f"{role}_estimates"] = known_links(channels, role, conditions, seed).mean
    return replace(channels, **added)


def estimation_caveats(source: ChannelSource, conditions: Conditions, seed: int) -> list[str]:
    """What a reader must know of estimated CSI, by the first draws; a sentence or two for each."""
    if conditions.csi.mode != "estimated":
        return []
    draws, antennas, *_ = source.sizes
    channels = source.read(0, min(draws, max(_SAMPLED_ENTRIES // antennas**2, 1)))
    found = [line for role in ROLES for line in _caveats(channels, role, conditions, seed)]
    given = any(name.endswith("_estimates") for name in channels.arrays())
    if not given and not any(_has_level(role, conditions) for role in ROLES):
        found.append(
            "csi=estimated has no error to go by, so every link is known exactly; give "
            "csi.user_error_db, csi.eavesdropper_error_db or csi.pilots"
        )
    return found


def _caveats(channels: Channels, role: str, conditions: Conditions, seed: int) -> Iterator[str]:
    truth, links = getattr(channels, f"{role}s"), known_links(channels, role, conditions, seed)
    stated = getattr(channels, f"{role}_error_covariances") is not None
    if not links.exact and not stated and channels.covariances_of(role) is None:
        yield (
            f"the channels come with no {role} covariances, so each link's is taken as "
            "|h|^2 I / N. On correlated channels a promised rate then fails more often than "
            "stated. A file can hold them, or channel.estimate_covariances=true finds them"
        )
    if getattr(channels, f"{role}_estimates") is None:
        return
    errors = squared_modulus(truth - links.mean).sum(axis=2)
    if links.uncertainty is None:
        if len(shares := _ratios(errors, squared_modulus(truth).sum(axis=2))):
            error = 10 * np.log10(shares).mean()  # the mean ratio would be led by deep fades
            yield (
                f"the {role} estimates are taken as exact, but err by about {error:.0f} dB; "
                f"csi.{role}_error_db tells the design of that"
            )
    elif len(shares := _ratios(errors, squared_modulus(links.uncertainty).sum(axis=(2, 3)))):
        excess = 10 * np.log10(shares.mean())
        if abs(excess) > _MISMATCH_DB + _CHANCE_DB / np.sqrt(len(shares)):
            yield (
                f"the {role} estimates that come with the channels err by {abs(excess):.0f} dB "
                f"{'more' if excess > 0 else 'less'} than the design is told. An error level "
                "describes given estimates, and does not change them"
            )


def _ratios(errors: RealArray, references: RealArray) -> RealArray:
    """For the links that have both."""
    both = (errors > 0) & (references > 0)
    return errors[both] / references[both]
