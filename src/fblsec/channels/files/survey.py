"""Statistics of a file's gains, which help the user to see whether it was read as intended."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fblsec.channels.batch import Channels
from fblsec.model.scenario import Scenario
from fblsec.support.arrays import RealArray, squared_modulus

PLAUSIBLE_SNR_DB = (-30, 80)  # the lowest and the highest
SURVEY_DRAWS = 10_000  # the medians are taken over about this many draws at most


@dataclass(frozen=True)
class Survey:
    """Statistics from one pass over the draws. Each pair is (users, eavesdroppers).

    Attributes:
        gains: the power gain per antenna, `|h|^2 / N`, as a median over links and draws.
        real: whether there are gains other than zero, and none has an imaginary part.
        blocked: the fraction of links whose gains are all zero.
    """

    gains: tuple[float, ...]
    real: tuple[bool, ...]
    blocked: float

    def snrs_db(self, scenario: Scenario) -> dict[str, float]:
        """Return the median SNR of one antenna at full power, for "user" and "eavesdropper".

        A role is left out if its SNR is 0 or infinite.
        """
        user_gain, eavesdropper_gain = self.gains
        snrs = {
            "user": user_gain * scenario.user_snr,
            "eavesdropper": eavesdropper_gain * scenario.eavesdropper_snr,
        }
        return {role: 10 * math.log10(snr) for role, snr in snrs.items() if 0 < snr < math.inf}


def survey_channels(pieces: Iterable[Channels]) -> Survey:
    """Return the statistics of consecutive pieces of channels that start at draw 0."""
    gain_pieces: tuple[list[RealArray], ...] = ([], [])
    has_imaginary_part = [False, False]
    for piece in pieces:
        for role, channels in enumerate((piece.users, piece.eavesdroppers)):
            if not has_imaginary_part[role]:
                has_imaginary_part[role] = bool(channels.imag.any())
            if piece.first_draw < SURVEY_DRAWS:
                gain_pieces[role].append(squared_modulus(channels).mean(axis=2).ravel())

    gains_by_role = [np.concatenate(role_pieces) for role_pieces in gain_pieces]
    medians = []
    real = []
    for gains, is_complex in zip(gains_by_role, has_imaginary_part, strict=True):
        medians.append(float(np.median(gains)) if gains.size else 0.0)
        real.append(bool(gains.any()) and not is_complex)
    blocked = float(np.mean(np.concatenate(gains_by_role) == 0))
    return Survey(tuple(medians), tuple(real), blocked)


def describe_snrs(snrs: dict[str, float]) -> str:
    """Return a text such as "21.7 dB for users, 22.1 dB for eavesdroppers", or "none"."""
    return ", ".join(f"{snr:.1f} dB for {role}s" for role, snr in snrs.items()) or "none"
