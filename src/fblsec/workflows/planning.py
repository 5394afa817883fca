"""The least power, antennas or blocklength at which an algorithm meets requirements."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, Self, TypeVar

import pandas as pd
from pydantic import Field, model_validator

from fblsec.evaluation.statistics import (
    HEADLINE,
    IDLE_SHARE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    PROMISED_MIN_RATE,
    PROMISED_RATE,
)
from fblsec.files.channels.settings import ChannelFile
from fblsec.support.errors import InputError
from fblsec.workflows.requirements import Requirements
from fblsec.workflows.simulation import Simulation, simulate

S = TypeVar("S", bound=Simulation)

_LISTED = (*HEADLINE, PROMISED_RATE, IDLE_SHARE, MIN_SECRECY_RATE, PROMISED_MIN_RATE, OBJECTIVE)
_MARGIN = 2  # grid points below the answer that are seen to fail


class Plan(Requirements):
    """The `plan` group of the config. The answer is `low` plus a multiple of `resolution`.

    The scan goes up from `low` by `step`, which for the blocklength is a factor.
    """

    variable: Literal["power_dbm", "antennas", "blocklength"]
    low: float
    high: float
    step: float = Field(gt=0)
    resolution: float = Field(ge=1e-6)

    @model_validator(mode="after")
    def _is_a_question(self) -> Self:
        if not any([self.least_rate, self.least_user_rate, self.most_error, self.most_leakage]):
            raise InputError(
                "needs plan.least_rate, plan.least_user_rate, plan.most_error or plan.most_leakage"
            )
        if self.low > self.high:
            raise InputError(f"got {self.low:g}; allowed: up to plan.high, {self.high:g}", "low")
        if self.variable == "antennas" and not self.resolution.is_integer():
            raise InputError(f"got {self.resolution:g}; allowed: a whole number", "resolution")
        return self

    def at(self, simulation: S, value: Any) -> S:
        return simulation.with_values({f"system.{self.variable}": value})

    def check(self, simulation: Simulation) -> None:
        """Refuse, before any work, a range that the simulation would not accept."""
        if self.variable == "antennas" and isinstance(simulation.channel, ChannelFile):
            raise InputError(
                "a channel file fixes the antennas; allowed: power, blocklength", "plan"
            )
        for key in ("low", "high"):
            try:
                self.at(simulation, getattr(self, key))
            except InputError as error:
                raise InputError(error.problem, f"plan.{key}") from None
        self.at(simulation, self.high).blocks()

    def value(self, index: int) -> float:
        return round(self.low + index * self.resolution, 9)

    def scan(self) -> Iterator[int]:
        """The grid points of the coarse scan, both ends included."""
        index, last = 0, math.floor((self.high - self.low) / self.resolution + 1e-9)
        while index < last:
            yield index
            stride = (
                self.value(index) * (self.step - 1) if self.variable == "blocklength" else self.step
            )
            index += max(round(stride / self.resolution), 1)
        yield last


@dataclass(frozen=True)
class Answer:
    """`value` is the least that works or, if none does, the one that comes closest.

    `interval` repeats the search on the ends of the 95% intervals; an end is None if out of range.
    `binding` names the requirements that fail just below `value`, or that stand in the way.
    """

    feasible: bool
    value: float
    interval: tuple[float | None, float | None]
    binding: list[str]
    evaluations: pd.DataFrame


@dataclass
class _Planner:
    plan: Plan
    simulation: Simulation
    on_evaluation: Callable[[], None]
    seen: dict[int, dict[str, float] | None] = field(default_factory=dict)

    def shortfalls(self, index: int, lean: int = 0) -> dict[str, float]:
        if index not in self.seen:
            there = self.plan.at(self.simulation, self.plan.value(index))
            try:
                there.algorithm.check(there.sizes)
                there.conditions.check(*there.sizes[2:])
            except InputError:  # ZF with too few antennas, or a block that its pilots fill
                self.seen[index] = None
            else:
                self.seen[index] = simulate(there).summary
            self.on_evaluation()
        summary = self.seen[index]
        if not summary:
            return {self.plan.variable: math.inf}
        return self.plan.shortfalls(summary, self.simulation.csi, lean)

    def meets(self, index: int, lean: int) -> bool:
        return max(self.shortfalls(index, lean).values()) <= 0

    def least(self, lean: int) -> int | None:
        """Scan up to the first point that works, bisect, and go on down past any lucky point."""
        below = -1
        for found in self.plan.scan():
            if self.meets(found, lean):
                break
            below = found
        else:
            return None
        while found - below > 1:
            middle = (below + found) // 2
            below, found = (below, middle) if self.meets(middle, lean) else (middle, found)
        while lower := [i for i in range(max(found - _MARGIN, 0), found) if self.meets(i, lean)]:
            found = lower[0]
        return found

    def failing(self, index: int) -> list[str]:
        return [name for name, shortfall in self.shortfalls(index).items() if shortfall > 0]


def answer(
    plan: Plan, simulation: Simulation, on_evaluation: Callable[[], None] = lambda: None
) -> Answer:
    """Every point is evaluated on the same seed. A window narrower than the scan can be missed."""
    planner = _Planner(plan, simulation, on_evaluation)
    found = planner.least(0)
    ends = (planner.least(1), None if found is None else planner.least(-1))
    if found is None:
        tried = [index for index, summary in planner.seen.items() if summary]
        index = min(tried, key=lambda each: max(planner.shortfalls(each).values()))
        never = [n for n in planner.failing(index) if all(n in planner.failing(i) for i in tried)]
        binding = never or planner.failing(index)
    else:
        index, binding = found, planner.failing(found - 1) if found else []
    rows = [
        {plan.variable: plan.value(i), "meets": int(planner.meets(i, 0))}
        | {name: value for name, value in summary.items() if name.startswith(_LISTED)}
        for i, summary in sorted(planner.seen.items())
        if summary
    ]
    low, high = (None if end is None else plan.value(end) for end in ends)
    return Answer(found is not None, plan.value(index), (low, high), binding, pd.DataFrame(rows))
