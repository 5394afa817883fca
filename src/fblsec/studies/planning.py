"""Finding the least power, number of antennas or blocklength that meets some requirements."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, Literal, NamedTuple, Self, TypeVar, get_args

import pandas as pd
from pydantic import Field, model_validator

from fblsec.algorithms.base import Phase2
from fblsec.channels.files.settings import ChannelFile
from fblsec.evaluation.metric_names import (
    DRAWS_MET,
    HEADLINE,
    IDLE_SHARE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OUTAGE,
    PAYLOAD_OUTAGE,
    PROMISED_MIN_RATE,
    PROMISED_RATE,
    THROUGHPUT,
)
from fblsec.studies.requirements import LIMITS, OUTAGE_REQUIREMENT, Estimate, Requirements
from fblsec.studies.simulation import Simulation, simulate
from fblsec.studies.tuning import tune, with_tuned_values
from fblsec.support.errors import InputError
from fblsec.support.settings import is_under

S = TypeVar("S", bound=Simulation)

# The table of evaluations has the metrics whose names begin with one of these.
_TABULATED = (
    *HEADLINE,
    PROMISED_RATE,
    IDLE_SHARE,
    MIN_SECRECY_RATE,
    PROMISED_MIN_RATE,
    OBJECTIVE,
    OUTAGE,
    PAYLOAD_OUTAGE,
    THROUGHPUT,
    DRAWS_MET,
)
# This many grid points just below the answer must be seen to fail.
_FAILING_POINTS_BELOW = 2
_MAX_SCAN_POINTS = 2000


class Plan(Requirements):
    """The `plan` group of the config. The answer lies on the grid `low + index * resolution`.

    Attributes:
        variable: the key of `system` whose least value is wanted.
        low: the lowest value to try.
        high: the highest value to try.
        step: the step of the coarse scan upward from `low`. For the blocklength it is a factor.
        resolution: the spacing of the grid.
        phase2: the Phase II for an algorithm that was not given one. None gives the exact one if
            an error or a leakage is required, and otherwise changes nothing.
    """

    variable: Literal["power_dbm", "antennas", "blocklength"]
    low: float
    high: float
    step: float = Field(gt=0)
    resolution: float = Field(ge=1e-6)
    phase2: Phase2 | None = None

    @model_validator(mode="after")
    def _check_requirements_and_grid(self) -> Self:
        """Raise an error if nothing is required, or if the grid is impossible."""
        if not any(getattr(self, name) for name in LIMITS):
            raise InputError(f"needs one of {', '.join(f'plan.{name}' for name in LIMITS)}")
        if self.low > self.high:
            raise InputError(f"got {self.low:g}; allowed: up to plan.high, {self.high:g}", "low")
        if self.variable == "antennas" and not self.resolution.is_integer():
            raise InputError(f"got {self.resolution:g}; allowed: a whole number", "resolution")
        if len(list(islice(self.scan_indices(), _MAX_SCAN_POINTS + 1))) > _MAX_SCAN_POINTS:
            span = f"from plan.low={self.low:g} to plan.high={self.high:g}"
            allowed = f"a scan of up to {_MAX_SCAN_POINTS} points {span}"
            raise InputError(f"got {self.step:g}; allowed: {allowed}", "step")
        return self

    @property
    def needed_phase2(self) -> Phase2 | None:
        """The Phase II that the plan gives its algorithm, or None if it needs none."""
        return self.phase2 or ("exact" if self.most_error or self.most_leakage else None)

    def at(self, simulation: S, value: Any) -> S:
        """Return a copy of the simulation with the plan's variable at this value."""
        if isinstance(value, float) and value.is_integer():
            value = int(value)  # a tied key gets 8, as from `system.antennas=8`, and not 8.0
        return simulation.with_values({f"system.{self.variable}": value})

    def check(self, simulation: Simulation) -> None:
        """Raise an error, before any work is done, if the simulation would not accept the range."""
        if self.variable == "antennas" and isinstance(simulation.channel, ChannelFile):
            raise InputError(
                "a channel file fixes the antennas; allowed: power, blocklength", "plan"
            )
        for key, value in (("plan.low", self.low), ("plan.high", self.high)):
            try:
                self.at(simulation, value)
            except InputError as error:
                is_own_error = is_under(f"system.{self.variable}", error.key)
                raise InputError(error.problem if is_own_error else str(error), key) from None
        self.check_payload_outage(simulation, "plan")
        self.at(simulation, self.high).plan_blocks()

    def grid_value(self, index: int) -> float:
        """Return `low + index * resolution`, rounded to remove floating-point noise."""
        return round(self.low + index * self.resolution, 9)

    def scan_indices(self) -> Iterator[int]:
        """Yield the grid indices of the coarse scan, from the first grid point to the last."""
        last = math.floor((self.high - self.low) / self.resolution + 1e-9)
        index = 0
        while index < last:
            yield index
            if self.variable == "blocklength":
                increase = self.grid_value(index) * (self.step - 1)
            else:
                increase = self.step
            index += max(round(increase / self.resolution), 1)
        yield last


@dataclass(frozen=True)
class PlanAnswer:
    """The result of a plan.

    Attributes:
        feasible: whether any value in the range meets the requirements.
        value: the least value that meets them or, if none does, the one that comes closest.
        interval: the answers for the optimistic and the pessimistic ends of the metrics' 95%
            intervals. An end is None if it is out of range.
        binding: the requirements that fail just below `value`, or that make the plan infeasible.
        evaluations: a row for each simulated value, with its main metrics.
    """

    feasible: bool
    value: float
    interval: tuple[float | None, float | None]
    binding: list[str]
    evaluations: pd.DataFrame


def solve_plan(
    plan: Plan, simulation: Simulation, on_evaluation: Callable[[], None] = lambda: None
) -> PlanAnswer:
    """Find the least value of the plan's variable at which the simulation meets the requirements.

    Every value is simulated with the same seed. A feasible window that is narrower than the step
    of the scan can be missed. `on_evaluation` is called after each new value.
    """
    planner = _Planner(plan, simulation, on_evaluation)
    least = planner.least_feasible_index("mean")
    optimistic = planner.least_feasible_index("optimistic")
    if least is None:
        pessimistic = None
        index = planner.closest_index()
        binding = planner.blocking_requirements(index)
    else:
        pessimistic = planner.least_feasible_index("pessimistic")
        index = least
        binding = planner.failing_requirements(least - 1) if least > 0 else []
    low = None if optimistic is None else plan.grid_value(optimistic)
    high = None if pessimistic is None else plan.grid_value(pessimistic)
    return PlanAnswer(
        feasible=least is not None,
        value=plan.grid_value(index),
        interval=(low, high),
        binding=binding,
        evaluations=planner.evaluations(),
    )


class _Point(NamedTuple):
    """The metrics of one simulated value, and the shortfall of each requirement by estimate."""

    summary: dict[str, float]
    shortfalls: dict[Estimate, dict[str, float]]


@dataclass
class _Planner:
    """The search over a plan's grid. It simulates each grid point at most once.

    Attributes:
        points: the results by grid index; None where the algorithm cannot run.
    """

    plan: Plan
    simulation: Simulation
    on_evaluation: Callable[[], None]
    points: dict[int, _Point | None] = field(default_factory=dict)

    def least_feasible_index(self, estimate: Estimate) -> int | None:
        """Return the least grid index that meets the requirements, or None if the scan finds none.

        The outage is checked last. It is noisy, and under a wrong assumption it grows with the
        power, so a scan for all requirements at once could step over the window that meets them.
        Only if it fails where the others are first met does the search go on from there.
        """
        least = self._first_index(partial(self._meets_limits, estimate=estimate), start=0)
        if least is None or self._meets(least, estimate):
            return least
        return self._first_index(partial(self._meets, estimate=estimate), start=least + 1)

    def _first_index(self, passes: Callable[[int], bool], start: int) -> int | None:
        """Return the least grid index from `start` on that passes a test, or None if none is found.

        A coarse scan goes up to the first point that passes, and bisection refines it. The metrics
        need not be monotonic, so the points just below the result are then tried too.
        """
        failing = start - 1
        for passing in self.plan.scan_indices():
            if passing < start:
                continue
            if passes(passing):
                break
            failing = passing
        else:
            return None
        while passing - failing > 1:
            middle = (failing + passing) // 2
            if passes(middle):
                passing = middle
            else:
                failing = middle
        while True:
            just_below = range(max(passing - _FAILING_POINTS_BELOW, start), passing)
            also_passing = [index for index in just_below if passes(index)]
            if not also_passing:
                return passing
            passing = also_passing[0]

    def closest_index(self) -> int:
        """Return the simulated grid index that comes closest to meeting the requirements.

        That is the least one at which only the outage fails or, if there is none, the one whose
        largest shortfall of a limit is smallest.
        """
        simulated = self._simulated()
        within_limits = [index for index in simulated if self._meets_limits(index, "mean")]
        if within_limits:
            return min(within_limits)
        return min(simulated, key=lambda index: self._largest_limit_shortfall(index, "mean"))

    def failing_requirements(self, index: int) -> list[str]:
        """Return the names of the requirements that fail at a grid point."""
        return [name for name, shortfall in self._shortfalls(index).items() if shortfall > 0]

    def blocking_requirements(self, closest: int) -> list[str]:
        """Return the requirements that fail at all simulated points, or else at the closest one."""
        failing = self.failing_requirements(closest)
        always_failing = failing
        for index in self._simulated():
            failing_here = self.failing_requirements(index)
            always_failing = [name for name in always_failing if name in failing_here]
        # A broken promise is named in any case, since meeting the other limits would not help.
        blocking = [name for name in failing if name in (*always_failing, OUTAGE_REQUIREMENT)]
        return blocking if always_failing else failing

    def evaluations(self) -> pd.DataFrame:
        """Return a row for each simulated grid point, in increasing order of the variable."""
        rows = []
        for index, summary in sorted(self._simulated().items()):
            row = {
                self.plan.variable: self.plan.grid_value(index),
                "meets": int(self._meets(index, "mean")),
            }
            row |= {name: value for name, value in summary.items() if name.startswith(_TABULATED)}
            rows.append(row)
        return pd.DataFrame(rows)

    def _simulated(self) -> dict[int, dict[str, float]]:
        """Return the metrics of the grid points at which the algorithm has run."""
        return {index: point.summary for index, point in self.points.items() if point}

    def _meets(self, index: int, estimate: Estimate) -> bool:
        """Return whether a grid point meets all requirements."""
        return max(self._shortfalls(index, estimate).values()) <= 0

    def _meets_limits(self, index: int, estimate: Estimate) -> bool:
        """Return whether a grid point meets all requirements except that on the outage."""
        return self._largest_limit_shortfall(index, estimate) <= 0

    def _largest_limit_shortfall(self, index: int, estimate: Estimate) -> float:
        """Return the largest shortfall at a grid point, without that of the outage."""
        shortfalls = self._shortfalls(index, estimate)
        return max(value for name, value in shortfalls.items() if name != OUTAGE_REQUIREMENT)

    def _shortfalls(self, index: int, estimate: Estimate = "mean") -> dict[str, float]:
        """Return each requirement's shortfall at a grid point, simulating the point on first use.

        Where the algorithm cannot run, the variable itself is the requirement that fails.
        """
        if index not in self.points:
            self.points[index] = self._simulate(index)
            self.on_evaluation()
        point = self.points[index]
        return point.shortfalls[estimate] if point else {self.plan.variable: math.inf}

    def _simulate(self, index: int) -> _Point | None:
        """Return the results at a grid point, or None if the algorithm cannot run there."""
        simulation = self.plan.at(self.simulation, self.plan.grid_value(index))
        try:
            sizes = simulation.sizes
            simulation.algorithm.check(sizes)
            simulation.conditions.check(sizes.users, sizes.eavesdroppers)
        except InputError:
            # For example, ZF has too few antennas, or the pilots fill the whole blocklength.
            return None
        tuned = tune(simulation, requirements=self.plan)
        result = simulate(with_tuned_values(simulation, tuned.values))
        if self.plan.least_user_rate:
            result.summary[DRAWS_MET] = self.plan.share_with_user_rate(result, simulation)
        shortfalls = {
            estimate: self.plan.shortfalls(result, simulation, estimate)
            for estimate in get_args(Estimate)
        }
        return _Point(result.summary, shortfalls)
