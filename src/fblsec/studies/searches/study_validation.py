"""Check how good the result of a search is.

There are three checks: on fresh draws, against the best known rate, and against the default
setting. A point is the config of one trial on the front.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fblsec.channels.files.settings import ChannelFile
from fblsec.evaluation.metric_names import CI_SUFFIXES, ERROR
from fblsec.evaluation.primary_metric import gap_metric, logged_name
from fblsec.evaluation.statistics import paired_difference, summarise
from fblsec.store.file_names import BEST_KNOWN, BEST_KNOWN_ALGORITHM, GAIN, GAP
from fblsec.store.run_writer import cause_of
from fblsec.studies.progress import progress, say
from fblsec.studies.searches.best_known import best_known_settings, neighbour_groups
from fblsec.studies.searches.search import Search
from fblsec.studies.searches.search_objectives import (
    MAXIMIZE,
    Objectives,
    half_width_of_change,
    objective_values,
)
from fblsec.studies.shared_draws import SharedDraws
from fblsec.studies.simulation import Result, Simulation
from fblsec.support.errors import InputError

Metrics = dict[str, float]
DrawsTable = dict[str, np.ndarray]  # the columns of `draws.csv`, each of shape (draws,)


class _Comparison(NamedTuple):
    """A point's position on the front, its draws, and the settings of its best known rate."""

    position: int
    table: DrawsTable
    settings: Simulation


@dataclass(frozen=True)
class StudyValidator:
    """Runs the checks of one search. A run that fails gives a message, and no values.

    Attributes:
        name: the study's name, for messages.
        config: the search's config. Its own values of the searched keys are the default setting.
        search: the `search` settings, which include the requirements.
        objectives: the direction of each objective, by name.
    """

    name: str
    config: Simulation
    search: Search
    objectives: Objectives

    def fresh_draws(self) -> SharedDraws | None:
        """Return as many draws as the search used, none of which it has seen.

        A channel model gives the next draws of the same seed. If a channel file has too few draws,
        tell the user and return None.
        """
        if not isinstance(self.config.channel, ChannelFile):
            return SharedDraws(self.config, first=self.config.draws)
        try:
            first = self.config.first_unreported_draw(self.config.draws)
        except InputError as error:
            say(f"{self.name}: the result is not checked on fresh draws: {error.problem}")
            return None
        return SharedDraws(self.config, first=first)

    def evaluate(self, points: Sequence[Simulation], fresh_draws: SharedDraws) -> list[Metrics]:
        """Return the metrics and objectives of each point on fresh draws.

        The entry "feasible" is 1 if the point ran and meets the search's requirements, else 0.
        """
        rows: list[Metrics] = []
        with progress(f"{self.name} on fresh draws", len(points), "points") as on_progress:
            for point in points:
                result = self._run(point, fresh_draws, "a point of the front failed on fresh draws")
                if result:
                    shortfalls = self.search.shortfalls(result, point)
                    is_feasible = max([0, *shortfalls.values()]) <= 0
                    rows.append(result.summary | {"feasible": int(is_feasible)})
                else:
                    rows.append({"feasible": 0})
                on_progress(len(rows))
        return rows

    def gaps_to_best_known(
        self,
        points: Sequence[Simulation],
        stored_tables: Iterable[DrawsTable | None],
        draws: SharedDraws,
    ) -> list[dict[str, Any]]:
        """Return, for each point, how much more rate is known at its mean error and leakage.

        Args:
            stored_tables: each point's table of draws, or None if it must be computed again.
            draws: the draws that the search used.
        """
        # `draws` rebuilds its problems whenever the algorithm changes. So all missing tables are
        # computed first.
        comparisons = []
        for index, (point, stored) in enumerate(zip(points, stored_tables, strict=True)):
            table = stored or self._compute_table(point, draws) or {}
            summary = summarise(table, point.user_metrics) if table else {}
            if ERROR in summary:  # if every draw is idle, there are no probabilities to match
                comparisons.append(_Comparison(index, table, best_known_settings(point, summary)))

        rows: list[dict[str, Any]] = [{} for _ in points]
        groups = neighbour_groups([comparison.settings for comparison in comparisons])
        with progress(f"{self.name}: best known rates", len(groups), "designs") as on_progress:
            for count, (centre, members) in enumerate(groups.items(), 1):
                settings = comparisons[centre].settings
                try:
                    precoders = draws.design(settings)
                except InputError as error:
                    algorithm = settings.algorithm.name
                    say(f"{self.name}: {algorithm} cannot run here, so a point has no gap: {error}")
                    continue
                for member in members:
                    index, table, settings = comparisons[member]
                    best_known = draws.score_at_caps(settings, precoders)
                    rows[index] |= self._gap(points[index], table, best_known)
                    rows[index][BEST_KNOWN_ALGORITHM] = settings.algorithm.name
                on_progress(count)
        return rows

    def gain_over_default(self, best: Simulation, draws: SharedDraws, prefix: str = "") -> Metrics:
        """Compare the best setting of a search that has one objective with the default setting.

        Returns:
            The gain with its paired 95% interval, and the objective at both settings. A positive
            gain is an improvement. Each name begins with `prefix`.
        """
        ((objective, direction),) = self.objectives.items()
        best_result = self._run(best, draws, "the best setting failed")
        default_result = self._run(
            self.config, draws, "the default failed, so there is no gain over it"
        )
        if not best_result or not default_result:
            return {}
        best_value = best_result.summary[objective]
        default_value = default_result.summary[objective]
        sign = 1 if direction == MAXIMIZE else -1
        gain = (best_value - default_value) * sign
        half_width = half_width_of_change(objective, best_result, default_result)

        metrics = _metric_with_interval(GAIN, (gain, gain - half_width, gain + half_width))
        metrics["best_objective"] = best_value
        metrics["default_objective"] = default_value
        return {prefix + name: value for name, value in metrics.items()}

    def _compute_table(self, point: Simulation, draws: SharedDraws) -> DrawsTable | None:
        """Run a point again and return its table of draws, or None if it fails."""
        result = self._run(point, draws, "a point of the front failed")
        return result.table if result else None

    def _gap(self, point: Simulation, table: DrawsTable, best_known: Result) -> Metrics:
        """Return the best known rate, and its paired difference from the point's."""
        metric = logged_name(str(gap_metric(point, self.objectives)), point, table)
        gap = paired_difference(best_known.table, table, metric)
        return {BEST_KNOWN: best_known.summary[metric], **_metric_with_interval(GAP, gap)}

    def _run(self, point: Simulation, draws: SharedDraws, failure_message: str) -> Result | None:
        """Run a point and add its objectives to its summary. Return None if that fails."""
        try:
            result = draws.run(point, curves=False)
            result.summary.update(objective_values(self.objectives, result.summary, point))
        except (Exception, SystemExit) as error:
            say(f"{self.name}: {failure_message}: {cause_of(error)}")
            return None
        return result


def _metric_with_interval(name: str, mean_low_high: Sequence[float]) -> Metrics:
    """Return a mean and the two ends of its interval under their metric names, without NaNs."""
    return {
        name + suffix: value
        for suffix, value in zip(CI_SUFFIXES, mean_low_high, strict=True)
        if not math.isnan(value)
    }
