"""What a design must achieve: least rates, a most error and a most leakage."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from fblsec.algorithms.base import Algorithm
from fblsec.evaluation.statistics import ERROR, LEAKAGE, MIN_SECRECY_RATE, RATE
from fblsec.model.scenario import Csi, Probability
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings


class Requirements(Settings):
    """Each applies to the mean over draws, and None sets no requirement.

    `least_user_rate` is for the worst user of each draw.
    Error and leakage move only under Phase II, so an algorithm with none is given `phase2`.
    """

    least_rate: Annotated[
        Annotated[float, Field(gt=0)] | None,
        KeySpec("Required rate", unit="bit/s/Hz", phrase="{} bit/s/Hz", noun="required rate"),
    ] = None
    least_user_rate: Annotated[
        Annotated[float, Field(gt=0)] | None,
        KeySpec(
            "Required rate of each user",
            unit="bit/s/Hz",
            phrase="{} bit/s/Hz for each user",
            noun="required rate",
        ),
    ] = None
    most_error: Probability | None = None
    most_leakage: Probability | None = None
    phase2: Literal["paper", "exact", "none"] = "paper"

    def with_phase2(self, algorithm: Algorithm) -> Algorithm:
        return algorithm.replace(phase2=self.phase2) if algorithm.phase2 == "none" else algorithm

    def shortfalls(self, summary: Mapping[str, float], csi: Csi, lean: int = 0) -> dict[str, float]:
        """For each requirement, the natural logarithm of the ratio by which it is missed.

        It is met at 0 or less. `lean=1` takes the favourable end of each 95% interval, and
        `lean=-1` the other. With an outage target it is the promised rates that must do. If
        every draw is idle there are no levels, and a requirement on them is missed.
        """
        found, promised = {}, "promised_" * bool(csi.outage_target)
        for name, metric, bound, sign in (
            ("rate", promised + RATE, self.least_rate, 1),
            ("user rate", promised + MIN_SECRECY_RATE, self.least_user_rate, 1),
            ("error", ERROR, self.most_error, -1),
            ("leakage", LEAKAGE, self.most_leakage, -1),
        ):
            if bound is not None:
                end = {0: "", 1: "_ci_high", -1: "_ci_low"}[sign * lean]
                value = summary.get(metric + end, summary.get(metric, 1.0))
                found[name] = sign * (math.log(bound) - math.log(max(value, 1e-300)))
        return found
