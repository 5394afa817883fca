"""A Monte Carlo run: its settings, and its draws streamed through the solver."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, SerializeAsAny

from fblsec.algorithms.base import Algorithm
from fblsec.algorithms.catalogue import as_algorithm
from fblsec.algorithms.gpi import Joint
from fblsec.algorithms.starts import Seed
from fblsec.channels.base import CHANNEL_PHRASES, ChannelSettings
from fblsec.channels.batch import Channels, ChannelSource, Needs, Sizes
from fblsec.channels.estimation import estimation_caveats
from fblsec.channels.models import OneRing, Rayleigh
from fblsec.evaluation.block import Block
from fblsec.evaluation.block_plan import Blocks, draw_bytes, uncertain_links
from fblsec.evaluation.solution import Solution
from fblsec.evaluation.solver import plan_blocks
from fblsec.evaluation.statistics import half_width, summarise
from fblsec.evaluation.user_metrics import Metric, as_metrics
from fblsec.files.channels.settings import ChannelFile
from fblsec.model.conditions import Conditions, Threat
from fblsec.model.objective import Objective
from fblsec.model.scenario import Csi, Scenario, Tradeoff
from fblsec.support.keys import KeySpec, Role
from fblsec.support.limits import MAX_ANTENNAS, MAX_DRAWS, MAX_LINKS
from fblsec.support.plugin import Plugin
from fblsec.support.settings import Settings
from fblsec.workflows.channel_catalogue import as_channel
from fblsec.workflows.shared_work import shared

SIZE_KEYS = ("system.antennas", "system.users", "system.eavesdroppers")
_TABLE_BYTES = 200  # for one draw's row, and the copy of one column while it is summed up


class System(Scenario):
    """The `system` group of the config: an operating point and the sizes of a model."""

    antennas: Annotated[
        int,
        KeySpec(
            "Antennas",
            symbol="N",
            phrase="N = {}",
            noun="number of antennas",
            count=True,
            cost=True,
        ),
    ] = Field(default=8, ge=1, le=MAX_ANTENNAS)
    users: Annotated[
        int, KeySpec("Users", symbol="K", phrase="K = {}", noun="number of users", count=True)
    ] = Field(default=4, ge=1, le=MAX_LINKS)
    eavesdroppers: Annotated[
        int,
        KeySpec(
            "Eavesdroppers", symbol="M", phrase="M = {}", noun="number of eavesdroppers", count=True
        ),
    ] = Field(default=4, ge=0, le=MAX_LINKS)


class Simulation(Settings):
    """All that decides a run's numbers; and `threads` and `chunk`, which decide only its speed."""

    system: Annotated[System, KeySpec(role=Role.CONDITION)] = System()
    csi: Annotated[Csi, KeySpec(role=Role.METHOD)] = Csi()
    threat: Annotated[
        Threat,
        KeySpec(
            role=Role.CONDITION,
            choices={
                "paper": "the paper's threat",
                "colluding": "colluding eavesdroppers",
                "cancelling": "cancelling eavesdroppers",
                "worst": "colluding and cancelling eavesdroppers",
            },
        ),
    ] = Threat()
    objective: Annotated[
        Objective,
        KeySpec(
            role=Role.CONDITION,
            choices={"sum": "sum-rate objective", "max_min": "max-min objective"},
        ),
    ] = Objective()
    algorithm: Annotated[
        SerializeAsAny[Algorithm], BeforeValidator(as_algorithm), KeySpec(role=Role.METHOD)
    ] = Joint()
    tradeoff: Annotated[Tradeoff, KeySpec(role=Role.CONDITION)] = Tradeoff()
    channel: Annotated[
        SerializeAsAny[ChannelSettings],
        BeforeValidator(as_channel),
        KeySpec(role=Role.CONDITION, choices=CHANNEL_PHRASES),
    ] = OneRing()
    metrics: Annotated[
        dict[str, Metric], BeforeValidator(as_metrics), KeySpec(role=Role.CONDITION)
    ] = Field(default={})
    draws: Annotated[int, KeySpec(role=Role.SAMPLING, searchable=False)] = Field(
        default=1000, ge=1, le=MAX_DRAWS
    )
    seed: Annotated[Seed, KeySpec(role=Role.SAMPLING, searchable=False)] = 0
    threads: Annotated[
        Annotated[int, Field(ge=1, le=4096)] | None, KeySpec(role=Role.EXECUTION, searchable=False)
    ] = None
    chunk: Annotated[
        Annotated[int, Field(ge=1)] | None, KeySpec(role=Role.EXECUTION, searchable=False)
    ] = None

    @property
    def phase2(self) -> str:
        """The algorithm's variant of Phase II, or "none"."""
        return self.algorithm.phase2

    @property
    def outage_target(self) -> float | None:
        """The allowed probability that a true rate is below the promised one, if one is set."""
        return self.csi.outage_target

    @property
    def is_plan(self) -> bool:
        """Whether the job is a plan. A subclass that can hold a plan overrides this."""
        return False

    @property
    def covariances(self) -> bool:
        """Whether the channels must come with the eavesdroppers' covariances."""
        return self.csi.mode == "partial"

    @property
    def needs(self) -> Needs:
        estimated = self.csi.mode == "estimated"
        return Needs(self.covariances, estimated, self.system.eavesdropper_antennas)

    @property
    def conditions(self) -> Conditions:
        return Conditions(self.system, self.csi, self.threat, self.objective)

    @property
    def sizes(self) -> Sizes:
        """Of the arrays, in which each of an eavesdropper's antennas is a link.

        A channel file's own sizes take the place of the system's.
        """
        system = self.system
        links = system.eavesdroppers * system.eavesdropper_antennas
        return self.channel.sizes(
            Sizes(self.draws, system.antennas, system.users, links), self.needs
        )

    @property
    def counts(self) -> Sizes:
        """The same, with each eavesdropper counted once."""
        sizes = self.sizes
        return sizes._replace(
            eavesdroppers=sizes.eavesdroppers // self.system.eavesdropper_antennas
        )

    @property
    def parts(self) -> dict[str, ChannelSettings | Algorithm | Metric]:
        """The settings that may rest on a user's files, by their config keys."""
        metrics = {f"metrics.{name}": metric for name, metric in self.metrics.items()}
        return {"channel": self.channel, "algorithm": self.algorithm, **metrics}

    @property
    def plugins(self) -> list[Plugin]:
        """Those that are a user's code."""
        return [part for part in self.parts.values() if isinstance(part, Plugin)]

    def _key(self, start: int, stop: int) -> str | None:
        """What decides these draws, if settings alone do."""
        deciding = self.channel, self.sizes[1:], self.needs, self.seed, start, stop
        return repr(deciding) if type(self.channel) in (OneRing, Rayleigh) else None

    def read(self, source: ChannelSource, start: int, stop: int) -> Channels:
        key, read = self._key(start, stop), partial(source.read, start, stop)
        if key is None:
            return read()
        return shared(key, read, lambda made: sum(a.nbytes for a in made.arrays().values()))

    def block(self, channels: Channels) -> Block:
        block, draws = (
            Block.of(channels, self.conditions, self.seed, self.metrics),
            len(channels.users),
        )
        if key := self._key(channels.first_draw, channels.first_draw + draws):
            block.rates_infinite = shared(
                f"{key} {self.conditions}", dict, lambda _: 16 * draws + 2048
            )
        return block

    def blocks(self, keep_draws: bool = False) -> Blocks:
        """Check, from headers alone, that the run can be done; and cut it up."""
        sizes, conditions = self.sizes, self.conditions
        for name, metric in self.metrics.items():
            metric.check_call(f"metrics.{name}")
        kept = _TABLE_BYTES + 8.0 * len(self.metrics)
        uncertain = uncertain_links(sizes, conditions, self.covariances)
        kept += keep_draws * draw_bytes(sizes, uncertain, 0) / 5
        return plan_blocks(
            sizes,
            self.algorithm,
            conditions,
            covariances=self.covariances,
            threads=self.threads,
            chunk=self.chunk,
            kept_bytes=kept * sizes.draws,
        )

    def open_channels(self) -> ChannelSource:
        return self.channel.open(self.sizes, self.needs, self.seed)

    def caveats(self) -> list[str]:
        """What a reader of the results must know of the channels and their estimates."""
        channel, needs, found = self.channel, self.needs, list[str]()
        if isinstance(channel, ChannelFile):
            found += channel.caveats(needs.covariances, needs.estimates)
        if needs.estimates:
            found += estimation_caveats(self.open_channels(), self.conditions, self.seed)
        return found


@dataclass(frozen=True, eq=False)
class Result:
    """A run's metrics, its table with a row for each draw, and its mean convergence curves."""

    summary: dict[str, float]
    table: dict[str, np.ndarray]
    curves: pd.DataFrame  # columns: curve, step, mean, ci_low, ci_high


def simulate(
    simulation: Simulation, on_block: Callable[[Channels, Solution], None] | None = None
) -> Result:
    """Run every draw. Only the table is kept; `on_block` sees the rest go by, in order."""
    began = time.perf_counter()
    blocks, source = simulation.blocks(), simulation.open_channels()
    seconds = {"seconds_channels": 0.0, "seconds_solver": 0.0}

    def work(start: int, stop: int) -> tuple[Channels, Solution, float, float]:
        first = time.perf_counter()
        channels = simulation.read(source, start, stop)
        second = time.perf_counter()
        solution = simulation.block(channels).solve(simulation.algorithm, simulation.tradeoff)
        return channels, solution, second - first, time.perf_counter() - second

    def solutions() -> Iterable[Solution]:
        for channels, solution, reading, solving in blocks.map(work):
            seconds["seconds_channels"] += reading
            seconds["seconds_solver"] += solving
            if on_block:
                on_block(channels, solution)
            yield solution

    result = _gather(solutions(), simulation.counts, began, simulation.metrics)
    result.summary.update(seconds)
    return result


class SharedDraws:
    """A simulation's draws from `first` on, held with their `R_inf` for many algorithms.

    At another operating point the same draws are posed anew, so `R_inf` follows it.
    """

    def __init__(self, simulation: Simulation, first: int = 0) -> None:
        self._first = first
        self._pose(simulation)

    def _pose(self, simulation: Simulation) -> None:
        self._point: tuple[Any, ...] | None = None
        self._posed: dict[int, Block] = {}
        self._blocks, source = simulation.blocks(keep_draws=True), simulation.open_channels()

        def pose(start: int, stop: int) -> tuple[int, Block]:
            return start, simulation.block(
                simulation.read(source, self._first + start, self._first + stop)
            )

        self._sizes, self._posed = simulation.counts, dict(self._blocks.map(pose))
        self._point, self._system = _operating_point(simulation), simulation.system

    def run(self, point: Simulation, curves: bool = True) -> Result:
        if _operating_point(point) != self._point:
            self._pose(point)
        elif point.system != self._system:
            self._posed = {at: each.with_caps_of(point.system) for at, each in self._posed.items()}
            self._system = point.system
        began, how = time.perf_counter(), (point.algorithm, point.tradeoff, curves)
        work = self._blocks.map(lambda start, _: self._posed[start].solve(*how))
        return _gather(work, self._sizes, began, point.metrics)


def _operating_point(simulation: Simulation) -> tuple[Any, ...]:
    """All that posing and cutting up the draws depends on, but for the caps."""
    system = simulation.system.model_dump(exclude={"error_caps", "leakage_caps"})
    others = replace(simulation.conditions, scenario=Scenario())
    return type(simulation.algorithm), system, others, simulation.channel, simulation.metrics


def _gather(
    solutions: Iterable[Solution], sizes: Sizes, began: float, metrics: dict[str, Metric]
) -> Result:
    table: dict[str, np.ndarray] = {}
    curves: dict[str, _Moments] = {}
    done = 0
    for solution in solutions:
        for name, values in solution.table().items():
            if name not in table:
                table[name] = np.empty(sizes.draws, values.dtype)
            table[name][done : done + len(values)] = values
        for name, values in solution.curves.items():
            curves.setdefault(name, _Moments(values[0].copy())).add(values)
        done += len(solution.draws)
    rows = [row for name, moments in curves.items() for row in moments.rows(name, done)]
    summary = summarise(table, metrics) | sizes._asdict() | {"seconds": time.perf_counter() - began}
    return Result(summary, table, pd.DataFrame(rows, columns=CURVE_COLUMNS))


CURVE_COLUMNS = ["curve", "step", "mean", "ci_low", "ci_high"]


@dataclass
class _Moments:
    """Running sums of a curve over draws, about the first draw's so that they do not cancel."""

    origin: np.ndarray
    first: Any = 0.0
    second: Any = 0.0

    def add(self, values: np.ndarray) -> None:
        self.first = self.first + (values - self.origin).sum(axis=0)
        self.second = self.second + ((values - self.origin) ** 2).sum(axis=0)

    def rows(self, name: str, count: int) -> list[tuple]:
        variance = np.maximum(self.second - self.first**2 / count, 0) / max(count - 1, 1)
        means, halves = self.origin + self.first / count, half_width(np.sqrt(variance), count)
        points = enumerate(zip(means, np.broadcast_to(halves, means.shape), strict=True))
        return [(name, t, m, m - h, m + h) for t, (m, h) in points if not np.isnan(m)]
