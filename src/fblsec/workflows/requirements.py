"""The requirements of a plan or a search: lowest rates, and highest error and leakage."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from fblsec.algorithms.base import Algorithm
from fblsec.evaluation.metric_names import ERROR, LEAKAGE, MIN_SECRECY_RATE, PAYLOAD_OUTAGE, RATE
from fblsec.evaluation.metric_specs import METRICS
from fblsec.evaluation.outage import TARGET_MARGIN, lowest_plausible_outage
from fblsec.evaluation.primary_metric import HasOutageTarget, sendable_rate
from fblsec.evaluation.rare_events import draws_to_resolve
from fblsec.model.scenario import Probability
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings
from fblsec.workflows.simulation import Simulation

# Which value of a metric is used: its mean, or the better or the worse end of its 95% interval.
Estimate = Literal["mean", "optimistic", "pessimistic"]

# The name of the requirement that the measured outage agrees with the outage target.
OUTAGE_REQUIREMENT = "outage"

_SMALLEST_VALUE = 1e-300  # takes the place of 0 in a logarithm


class Requirements(Settings):
    """Limits on the means over the draws. None sets no limit.

    Under an outage target, the rates are the promised ones. They mean nothing if the promise is not
    kept, so any limit also requires that the measured outage is not clearly above the target.

    Attributes:
        least_rate: the lowest sum secrecy rate, in bit/s/Hz.
        least_user_rate: the lowest rate of each draw's weakest user, in bit/s/Hz.
        most_error: the highest value of each draw's largest error probability.
        most_leakage: the highest value of each draw's largest leakage.
        most_payload_outage: the highest fraction of the packets for which no code meets the caps.
        phase2: the Phase II for an algorithm that has none. Without Phase II, the error and
            leakage probabilities stay at their caps.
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
    most_payload_outage: Annotated[
        Annotated[float, Field(gt=0, lt=1)] | None,
        KeySpec("Allowed packet outage", phrase="packet outage {}", noun="allowed outage"),
    ] = None
    phase2: Literal["paper", "exact", "none"] = "paper"

    def with_phase2(self, algorithm: Algorithm) -> Algorithm:
        """Return the algorithm with the Phase II of these settings, unless it has its own."""
        if algorithm.phase2 == "none":
            return algorithm.replace(phase2=self.phase2)
        return algorithm

    def check_payload_outage(self, simulation: Simulation, group: str) -> None:
        """Raise an error if a simulation cannot show that it meets `most_payload_outage`.

        Args:
            group: "plan" or "search", for the message.
        """
        limit = self.most_payload_outage
        if limit is None:
            return
        key = f"{group}.most_payload_outage"
        if simulation.system.payload_bits is None:
            raise InputError("needs a packet size, such as system.payload_bits=256", key)
        if PAYLOAD_OUTAGE in simulation.user_metrics:
            raise InputError(f"cannot be used beside your own metric {PAYLOAD_OUTAGE}", key)
        draws = simulation.sizes.draws
        needed = draws_to_resolve(limit)
        if draws < needed:
            raise InputError(
                f"{draws:,} draws cannot show that an outage is as low as {limit:g}, even if no "
                f"packet fails. That needs at least draws={needed}, and about ten times as many "
                "for a narrow interval",
                key,
            )

    def shortfalls(
        self, summary: Mapping[str, float], job: HasOutageTarget, estimate: Estimate = "mean"
    ) -> dict[str, float]:
        """Return, for each requirement that is set, the logarithm of the ratio by which it fails.

        This is `ln(limit / value)` for a rate and `ln(value / limit)` for a probability, so a
        requirement is met if its shortfall is 0 or less. If every draw is idle, there are no error
        and leakage probabilities, and a requirement on them fails.

        Args:
            summary: the metrics of a run.
            job: its settings. Under an outage target, the promised rates must meet the limits.
            estimate: whether to use the means or the ends of their 95% intervals. The outage
                always uses the low end, because a sound design has a mean near the target.
        """
        metrics_and_limits = {
            "rate": (sendable_rate(RATE, job), self.least_rate),
            "user rate": (sendable_rate(MIN_SECRECY_RATE, job), self.least_user_rate),
            "error": (ERROR, self.most_error),
            "leakage": (LEAKAGE, self.most_leakage),
            "packet outage": (PAYLOAD_OUTAGE, self.most_payload_outage),
        }
        shortfalls = {}
        for requirement, (metric, limit) in metrics_and_limits.items():
            if limit is None:
                continue
            value = _estimated_value(summary, metric, estimate)
            log_ratio = math.log(limit) - math.log(max(value, _SMALLEST_VALUE))
            higher_is_better = METRICS[metric].better == "higher"
            shortfalls[requirement] = log_ratio if higher_is_better else -log_ratio
        relies_on_promise = shortfalls.keys() - {"packet outage"}
        if relies_on_promise and job.outage_target:
            shortfalls[OUTAGE_REQUIREMENT] = outage_shortfall(summary, job.outage_target)
        return shortfalls


def outage_shortfall(summary: Mapping[str, float], target: float) -> float:
    """Return the shortfall of the outage, which is above 0 if the run clearly misses the target."""
    outage = max(lowest_plausible_outage(summary), _SMALLEST_VALUE)
    return math.log(outage / (TARGET_MARGIN * target))


def _estimated_value(summary: Mapping[str, float], metric: str, estimate: Estimate) -> float:
    """Return a metric's mean or an end of its interval; the mean if there is no interval.

    An undefined metric gives 1, which is the worst value of a probability.
    """
    mean = summary.get(metric, 1.0)
    if estimate == "mean":
        return mean
    low = summary.get(f"{metric}_ci_low", mean)
    high = summary.get(f"{metric}_ci_high", mean)
    better, worse = (high, low) if METRICS[metric].better == "higher" else (low, high)
    return better if estimate == "optimistic" else worse
