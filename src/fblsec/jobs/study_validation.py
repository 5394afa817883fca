"""How good a study's answer is: on fresh draws, against `direct`, and against the default."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fblsec.algorithms.direct import Direct
from fblsec.evaluation.statistics import (
    CI_SUFFIXES,
    ERROR,
    LEAKAGE,
    OBJECTIVE,
    RATE,
    paired_difference,
    summarise,
)
from fblsec.jobs.progress import progress, say
from fblsec.support.errors import InputError
from fblsec.tracking.reading import BEST_KNOWN, GAIN, GAP
from fblsec.tracking.run_writer import cause_of
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import (
    UP,
    Objectives,
    half_width_of_change,
    objective_values,
)
from fblsec.workflows.simulation import Result, SharedDraws, Simulation

Scores = dict[str, float]
Table = dict[str, np.ndarray]


@dataclass(frozen=True)
class Checks:
    """Each check takes the front's points, and runs them on the draws that it is given."""

    name: str
    config: Simulation
    search: Search
    objectives: Objectives

    def fresh_draws(self) -> SharedDraws | None:
        """As many again: the ones that follow the study's, in the same seed or file."""
        draws = self.config.draws
        held = getattr(self.config.open_channels(), "stored_draws", 2 * draws)
        if held >= 2 * draws:
            return SharedDraws(self.config, first=draws)
        say(
            f"{self.name}: no fresh draws are left in the file; "
            f"channel.draws={held // 2} keeps half"
        )
        return None

    def scores(self, points: Sequence[Simulation], draws: SharedDraws) -> list[Scores]:
        """Their summaries, with the objectives and whether the requirements are met."""
        rows: list[Scores] = []
        with progress(f"{self.name} on fresh draws", len(points), "points") as on_progress:
            for point in points:
                result = self._run(point, draws, "a point of the front failed on fresh draws")
                summary = result.summary if result else {}
                shortfalls = self.search.shortfalls(summary, point.csi).values()
                rows.append(
                    summary | {"feasible": int(bool(result) and max([0, *shortfalls]) <= 0)}
                )
                on_progress(len(rows))
        return rows

    def gaps(
        self, points: Sequence[Simulation], tables: Iterable[Table | None], draws: SharedDraws
    ) -> list[Scores]:
        """The objective of `direct` with its caps at each point's two levels, less the point's own.

        `tables` are those of the points' draws. Points whose table is lost run again first, since
        they mostly share one posing of the draws, and the runs of `direct` another.
        """
        rows: list[Scores] = []
        with progress(f"{self.name} against direct", len(points), "points") as on_progress:
            own = [t or self._table(point, draws) for point, t in zip(points, tables, strict=True)]
            for point, table in zip(points, own, strict=True):
                rows.append(self._gap(point, table, draws) if table else {})
                on_progress(len(rows))
        return rows

    def _table(self, point: Simulation, draws: SharedDraws) -> Table | None:
        result = self._run(point, draws, "a point of the front failed")
        return result.table if result else None

    def _gap(self, point: Simulation, own: Table, draws: SharedDraws) -> Scores:
        summary = summarise(own)
        if ERROR not in summary:
            return {}
        caps = {"system.error_caps": summary[ERROR]}
        if summary[LEAKAGE]:
            caps["system.leakage_caps"] = summary[LEAKAGE]
        noise = any(getattr(point.algorithm, key, 0) for key in ("artificial_noise", "noise_share"))
        direct = Direct(phase2="none", artificial_noise=noise)
        rival = point.with_values(caps | {"algorithm": direct, "metrics": {}})
        try:
            best = draws.run(rival, curves=False)
        except InputError as error:
            say(f"{self.name}: direct cannot run here, so a point has no gap: {error}")
            return {}
        sought = RATE if point.objective.plain else OBJECTIVE
        gap = paired_difference(best.table, own, sought)
        return {BEST_KNOWN: best.summary[sought], **_with_ends(GAP, gap)}

    def gain(self, best: Simulation, draws: SharedDraws, prefix: str = "") -> Scores:
        """By how much the one objective is better than at the config's own setting."""
        ((name, direction),) = self.objectives.items()
        new = self._run(best, draws, "the best setting failed")
        old = self._run(self.config, draws, "the default failed, so there is no gain over it")
        if not (new and old):
            return {}
        gain = (new.summary[name] - old.summary[name]) * (1 if direction == UP else -1)
        half = half_width_of_change(name, new, old)
        found = _with_ends(prefix + GAIN, (gain, gain - half, gain + half))
        both = {"best_objective": new.summary[name], "default_objective": old.summary[name]}
        return found | {prefix + key: value for key, value in both.items()}

    def _run(self, point: Simulation, draws: SharedDraws, fault: str) -> Result | None:
        try:
            result = draws.run(point, curves=False)
            result.summary.update(objective_values(self.objectives, result.summary, point))
        except (Exception, SystemExit) as error:
            say(f"{self.name}: {fault}: {cause_of(error)}")
            return None
        return result


def _with_ends(name: str, values: Sequence[float]) -> Scores:
    return {name + end: v for end, v in zip(CI_SUFFIXES, values, strict=True) if not math.isnan(v)}
