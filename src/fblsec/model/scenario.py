"""The operating point: power, noise, blocklength, caps, channel knowledge and trade-off."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from fblsec.model.rates import Dispersion
from fblsec.support.arrays import RealArray
from fblsec.support.errors import InputError, NotApplicableError
from fblsec.support.keys import KeySpec
from fblsec.support.limits import MAX_LINKS
from fblsec.support.settings import Settings

Decibels = Annotated[float, Field(ge=-400, le=400)]
ErrorLevel = Annotated[float, Field(ge=-200, le=0)]
Probability = Annotated[float, Field(ge=1e-300, lt=0.5)]
Caps = Annotated[
    tuple[Probability, ...],
    Field(
        min_length=1,
        description="a probability above 0 and under 0.5, or a list of them: [first, last] "
        "for even spacing, or one for each link",
    ),
]


class Scenario(Settings):
    """Transmit power, noise, blocklength, and the caps on error probability and leakage.

    Attributes:
        power_dbm: the transmit power P.
        blocklength: L, in channel uses; it may be infinite.
        noise_density_dbm_hz: with the next two, it gives the noise power at a user.
        bandwidth_hz: of the signal.
        noise_figure_db: of a receiver.
        eavesdropper_noise_dbm: theirs, if it is not the users'.
        error_caps: one value, (first, last) for even spacing, or one for each user.
        leakage_caps: likewise over the eavesdroppers.
        eavesdropper_antennas: this many consecutive links are one eavesdropper's antennas.
        dispersion: "iid" is the paper's V; "awgn" is `(1 - (1 + rho)^-2) (log2 e)^2`.
        power_constraint: "total", or "per_antenna", which holds each antenna to P / N.

    Examples:
        >>> import fblsec
        >>> fblsec.Scenario(power_dbm=30).noise_dbm
        -99.0
    """

    power_dbm: Annotated[
        Decibels,
        KeySpec(
            "Transmit power", symbol="P", unit="dBm", phrase="P = {} dBm", noun="power", cost=True
        ),
    ] = 20.0
    blocklength: Annotated[
        float,
        KeySpec(
            "Blocklength",
            symbol="L",
            unit="channel uses",
            phrase="L = {}",
            noun="blocklength",
            integer=True,
            cost=True,
        ),
    ] = Field(default=200, ge=1, allow_inf_nan=True, description="a number >= 1, or inf")
    noise_density_dbm_hz: Decibels = -174.0
    bandwidth_hz: float = Field(default=10e6, gt=0)
    noise_figure_db: Decibels = 5.0
    eavesdropper_noise_dbm: Decibels | None = None  # None: the users' noise
    error_caps: Caps = (1e-6, 2e-6)
    leakage_caps: Caps = (1e-6, 2e-6)
    eavesdropper_antennas: Annotated[
        int,
        KeySpec(
            "Antennas of each eavesdropper",
            phrase="{}-antenna eavesdroppers",
            noun="number of eavesdropper antennas",
            count=True,
        ),
    ] = Field(default=1, ge=1, le=MAX_LINKS)
    dispersion: Annotated[
        Dispersion, KeySpec(choices={"iid": "the paper's dispersion", "awgn": "AWGN dispersion"})
    ] = "iid"
    power_constraint: Annotated[
        Literal["total", "per_antenna"],
        KeySpec(choices={"total": "total power limit", "per_antenna": "per-antenna power limit"}),
    ] = "total"

    @field_validator("blocklength", mode="before")
    @classmethod
    def _yaml_infinity(cls, value: Any) -> Any:
        return math.inf if str(value).lower() in (".inf", "+.inf") else value

    @field_validator("error_caps", "leakage_caps", mode="before")
    @classmethod
    def _one_cap_for_all(cls, value: Any) -> Any:
        return (value,) if np.isscalar(value) else value

    @property
    def noise_dbm(self) -> float:
        """Noise power at a user."""
        return self.noise_density_dbm_hz + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db

    @property
    def user_snr(self) -> float:
        """`P / noise` at a user, before path loss."""
        return 10 ** ((self.power_dbm - self.noise_dbm) / 10)

    @property
    def eavesdropper_snr(self) -> float:
        """`P / noise` at an eavesdropper, before path loss."""
        if self.eavesdropper_noise_dbm is None:
            return self.user_snr
        return 10 ** ((self.power_dbm - self.eavesdropper_noise_dbm) / 10)

    def caps(self, users: int, eavesdroppers: int) -> tuple[RealArray, RealArray]:
        """The error caps (K,) and the leakage caps (M, K), the same for every user.

        `eavesdroppers` counts their links, and the antennas of one share its cap.
        """
        each = self.eavesdropper_antennas
        if eavesdroppers % each:
            problem = f"got {each}; allowed: a divisor of the {eavesdroppers} eavesdropper links"
            raise InputError(problem, "system.eavesdropper_antennas")
        leakage = _spread(self.leakage_caps, eavesdroppers // each, "leakage_caps", "eavesdroppers")
        leakage = np.repeat(leakage, each)
        error = _spread(self.error_caps, users, "error_caps", "users")
        return error, np.repeat(leakage[:, None], users, axis=1)


def _spread(caps: tuple[float, ...], count: int, key: str, links: str) -> RealArray:
    if len(caps) <= 2:
        return np.linspace(caps[0], caps[-1], count)
    if len(caps) != count:
        raise InputError(
            f"got {len(caps)} caps for {count} {links}; allowed: one, [first, last], or {count}",
            f"system.{key}",
        )
    return np.array(caps)


class Csi(Settings):
    """What the transmitter knows of the links.

    With `t = 10^(error_db / 10)`, an estimate of a link `h ~ CN(0, R)` leaves h Gaussian around it,
    with covariance `t R`.

    Attributes:
        mode: "perfect"; "partial", only the eavesdroppers' covariances; or "estimated".
        outage_target: promise a rate that each user falls short of with this probability, in place
            of the one that mean powers give.
        user_error_db: of the users' estimates; None is exact.
        eavesdropper_error_db: likewise; 0 dB is partial CSI.
        pilots: n, in place of `user_error_db`. A user then has `t = 1 / (1 + n snr)`, for its mean
            uplink SNR at one antenna, and L - n symbols are left for data.
        pilot_power_dbm: each user's; None is the transmit power.

    Examples:
        >>> import fblsec
        >>> csi = fblsec.Csi(mode="estimated", user_error_db=-20, outage_target=0.05)
        >>> fblsec.solve(fblsec.OneRing().draw(10), "rzf", csi=csi).promised_rates.shape
        (10, 4)
    """

    mode: Annotated[
        Literal["perfect", "partial", "estimated"],
        KeySpec(
            choices={
                "perfect": "perfect CSI",
                "partial": "partial CSI",
                "estimated": "estimated CSI",
            }
        ),
    ] = "perfect"
    outage_target: Annotated[
        Annotated[float, Field(ge=1e-4, le=0.5)] | None,
        KeySpec("Outage target", phrase="outage target {}", noun="outage target"),
    ] = None
    user_error_db: Annotated[
        ErrorLevel | None,
        KeySpec(
            "Error of the users' estimates",
            unit="dB",
            phrase="user error {} dB",
            noun="error",
            choices={"null": "no set user error"},
        ),
    ] = None
    eavesdropper_error_db: Annotated[
        ErrorLevel | None,
        KeySpec(
            "Error of the eavesdroppers' estimates",
            unit="dB",
            phrase="eavesdropper error {} dB",
            noun="eavesdropper error",
            choices={"null": "no set eavesdropper error"},
        ),
    ] = None
    pilots: Annotated[
        Annotated[int, Field(ge=1)] | None,
        KeySpec(
            "Pilot symbols in a block", phrase="{} pilots", noun="number of pilots", integer=True
        ),
    ] = None
    pilot_power_dbm: Annotated[
        Decibels | None,
        KeySpec(
            "Pilot power",
            unit="dBm",
            phrase="pilots at {} dBm",
            noun="pilot power",
            choices={"null": "pilots at the transmit power"},
        ),
    ] = None

    @model_validator(mode="after")
    def _keys_fit_the_mode(self) -> Self:
        for key, value in self:
            modes = ("partial", "estimated") if key == "outage_target" else ("estimated",)
            if key != "mode" and value is not None and self.mode not in modes:
                where = " and ".join(f"csi={mode}" for mode in modes)
                raise NotApplicableError(f"applies to {where} only; allowed here: null", key)
        if self.pilots and self.user_error_db is not None:
            raise InputError("cannot be given together with csi.pilots", "user_error_db")
        if self.pilot_power_dbm is not None and not self.pilots:
            raise NotApplicableError("needs csi.pilots; allowed here: null", "pilot_power_dbm")
        return self


class Tradeoff(Settings):
    """The weights of Phase II, and the least level that it will set.

    Phase II lowers the levels from their caps, but not under `floor`, to maximise

    ```
    w sum_k R_k / R_inf + (1 - w) [1 - max eps / cap + leakage_weight (1 - max delta / cap)]
    ```

    `rate_infinite` says whose rate at infinite blocklength is `R_inf`: the algorithm's own, or one
    that all share: that of default `gpi`, and beyond the paper's problem that of `direct`.

    Examples:
        >>> import fblsec
        >>> only_rate = fblsec.solve(fblsec.OneRing().draw(4), tradeoff=fblsec.Tradeoff(w=1))
        >>> float(only_rate.error_probabilities.max())
        2e-06
    """

    w: Annotated[float, KeySpec("Weight", symbol="w", phrase="w = {}", noun="w")] = Field(
        default=0.01, ge=0, le=1
    )
    leakage_weight: float = Field(default=1.0, ge=0)
    floor: Probability = 1e-20
    rate_infinite: Annotated[
        Literal["shared", "own"], KeySpec(choices={"shared": "shared R_inf", "own": "own R_inf"})
    ] = "shared"
