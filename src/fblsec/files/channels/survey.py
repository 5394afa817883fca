"""Statistics of a file's gains."""

import math
from dataclasses import dataclass

from fblsec.model.scenario import Scenario

PLAUSIBLE_SNR_DB = (-30, 80)


@dataclass(frozen=True)
class Survey:
    """What a pass over the draws finds. Each pair is for the users and the eavesdroppers."""

    gains: tuple[float, ...]  # of power per antenna: the median over links and draws
    real: tuple[bool, ...]  # whether there are gains, and none has an imaginary part
    blocked: float  # the share of links whose gains are all zero

    def snrs_db(self, scenario: Scenario) -> dict[str, float]:
        """The medians for one antenna at full power, by role; none where the gain is 0."""
        snrs = {
            "user": self.gains[0] * scenario.user_snr,
            "eavesdropper": self.gains[1] * scenario.eavesdropper_snr,
        }
        return {role: 10 * math.log10(snr) for role, snr in snrs.items() if 0 < snr < math.inf}


def described_snrs(snrs: dict[str, float]) -> str:
    return ", ".join(f"{snr:.1f} dB for {role}s" for role, snr in snrs.items()) or "none"
