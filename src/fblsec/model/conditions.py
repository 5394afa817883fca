"""The threat, and all that makes a problem of channels besides the channels themselves."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from fblsec.model.eavesdropping import Eavesdropping
from fblsec.model.objective import Objective
from fblsec.model.scenario import Csi, Scenario
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec, Role
from fblsec.support.settings import Settings

# Each preset's `colluding` and `cancelling`.
THREATS = {
    "paper": (False, False),
    "colluding": (True, False),
    "cancelling": (False, True),
    "worst": (True, True),
}


class Threat(Settings):
    """What the eavesdroppers can do. The presets are "paper", "colluding", "cancelling", "worst".

    Attributes:
        colluding: whether they combine all their antennas, as one receiver at the strictest cap.
        cancelling: whether they know the other users' streams, and take them away.
        assumed: the preset that the design assumes; None is the true one.

    Examples:
        >>> import fblsec
        >>> channels = fblsec.OneRing().draw(20)
        >>> caught_out = fblsec.Threat(cancelling=True, assumed="paper")
        >>> ready, unready = (
        ...     fblsec.solve(channels, "direct", threat=each).sum_secrecy_rates.mean()
        ...     for each in ("cancelling", caught_out)
        ... )
        >>> bool(ready > 2 * unready)
        True
    """

    colluding: bool = False
    cancelling: bool = False
    assumed: Annotated[
        Literal["paper", "colluding", "cancelling", "worst"] | None, KeySpec(role=Role.METHOD)
    ] = Field(default=None, description=f"{', '.join(THREATS)}, or null for the true one")

    @classmethod
    def preset(cls, name: str) -> "Threat":
        """The threat of this name, which the design assumes too."""
        if not isinstance(name, str) or name not in THREATS:
            raise InputError(f"got {name!r}; allowed: {', '.join(THREATS)}", "threat")
        return cls(colluding=THREATS[name][0], cancelling=THREATS[name][1])

    @property
    def name(self) -> str:
        """The preset that is true."""
        return next(n for n, can in THREATS.items() if can == (self.colluding, self.cancelling))


@dataclass(frozen=True)
class Conditions:
    """The operating point, what is known, who listens and what is sought."""

    scenario: Scenario = field(default_factory=Scenario)
    csi: Csi = field(default_factory=Csi)
    threat: Threat = field(default_factory=Threat)
    objective: Objective = field(default_factory=Objective)

    def eavesdropping(self, *, assumed: bool) -> Eavesdropping:
        name = (assumed and self.threat.assumed) or self.threat.name
        return Eavesdropping(*THREATS[name], self.scenario.eavesdropper_antennas)

    @property
    def all_known(self) -> bool:
        """Whether the transmitter's problem is the true one."""
        return self.csi.mode == "perfect" and self.threat.assumed in (None, self.threat.name)

    def largest_receiver(self, links: int) -> int:
        """The most links that are combined, in truth or as it is assumed."""
        return max(self.eavesdropping(assumed=each).receiver_size(links) for each in (True, False))

    def check(self, users: int, eavesdroppers: int) -> None:
        """Refuse what does not fit these numbers of links."""
        self.scenario.caps(users, eavesdroppers)
        weights, pilots, length = self.objective.weights, self.csi.pilots, self.scenario.blocklength
        if weights is not None:
            if len(weights) != users:
                problem = f"got {len(weights)} weights for {users} users; allowed: one for each"
                raise InputError(problem, "objective.weights")
            if self.objective.kind.is_always_zero(weights):
                problem = "would make the objective 0 for any precoder; allowed: weights above 0"
                raise InputError(problem, "objective.weights")
        if pilots and not users <= pilots <= length - 1:
            allowed = f"one or more for each of the {users} users, and fewer than L = {length:g}"
            raise InputError(f"got {pilots}; allowed: {allowed}", "csi.pilots")

    def departures(self) -> dict[str, str]:
        """How the design's problem differs from the paper's with perfect CSI, as it is typed."""
        scenario, threat = self.scenario, self.threat
        key = "threat.assumed" if threat.assumed else "threat"
        assumed, antennas = threat.assumed or threat.name, scenario.eavesdropper_antennas
        listeners = [f"{key}={assumed}"] * (assumed != "paper")
        listeners += [f"system.eavesdropper_antennas={antennas}"] * (antennas > 1)
        sought = (
            "objective.weights" if self.objective.is_sum else f"objective={self.objective.name}"
        )
        found = {
            "threat": " and ".join(listeners),
            "objective": sought * (not self.objective.plain),
            "power": "system.power_constraint=per_antenna" * (scenario.power_constraint != "total"),
            self.csi.mode: f"csi={self.csi.mode}" * (self.csi.mode != "perfect"),
            "dispersion": "system.dispersion=awgn" * (scenario.dispersion != "iid"),
        }
        return {name: typed for name, typed in found.items() if typed}
