"""Choose the baseline of each point, and compute paired differences and ratios to it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from fblsec.evaluation.statistics import counted_draws, mean_with_interval, paired_difference
from fblsec.report.data.job_selection import select_jobs
from fblsec.report.data.key_roles import ALGORITHM_NAME, ASSUMED_THREAT
from fblsec.report.data.labels import capitalise_first, describe_value, join_names
from fblsec.report.data.layout import Layout, Point
from fblsec.report.data.series_labels import join_phrases
from fblsec.support.errors import InputError
from fblsec.support.keys import keys_matching
from fblsec.support.settings import is_under
from fblsec.support.suggestions import invalid_choice


class Interval(NamedTuple):
    """A mean and the ends of its 95% confidence interval."""

    mean: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """The distance from the mean to the upper end."""
        return max(self.high - self.mean, self.mean - self.low)


UNKNOWN = Interval(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Baselines:
    """The baseline of each point that has one.

    Attributes:
        layout: the points.
        baseline_of: maps a point to its baseline, which is in the same panel. A baseline maps to
            itself.
        along_x: whether the baseline is one value of x, with which the other values are compared.
    """

    layout: Layout
    baseline_of: Mapping[Point, Point]
    along_x: bool = False

    def series_labels(self, panel: str) -> list[str]:
        """Return the labels of the series that are baselines in a panel."""
        return list(dict.fromkeys(baseline.series for baseline in self._baselines_in(panel)))

    def name(self, baseline: Point) -> str:
        """Return what a table calls a baseline."""
        if self.along_x:
            return f"{baseline.series} at {self._describe_x(baseline)}"
        return baseline.series

    def title(self, panel: str) -> str:
        """Return the words that follow "Gain over" in the title of a panel's plot of gains."""
        first_baseline = self._baselines_in(panel)[0]
        all_phrases = [self.layout.series[label].phrases for label in self.series_labels(panel)]
        if len(all_phrases) == 1:
            name = self.name(first_baseline)
            in_lower_case = join_phrases(all_phrases[0])
            return in_lower_case if name == capitalise_first(in_lower_case) else name
        if self.along_x:
            return f"the same series at {self._describe_x(first_baseline)}"
        return _describe_several_baselines(all_phrases)

    def notes(self, panel: str) -> list[str]:
        """Return a note that lists the baselines, if the panel has several."""
        labels = self.series_labels(panel)
        if len(labels) < 2 or self.along_x:
            return []
        return [
            "Each curve is compared with the baseline that has the same CSI and conditions: "
            f"{join_names(labels)}."
        ]

    def paired_draws(self, point: Point, metric: str) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """Return the draws of a point and its baseline, or None if they cannot be paired."""
        if point not in self.baseline_of:
            return None
        draws = point.draws
        baseline_draws = self.baseline_of[point].draws
        if metric in draws and metric in baseline_draws and len(draws) == len(baseline_draws):
            return draws, baseline_draws
        return None

    def difference(self, point: Point, metric: str) -> Interval:
        """Return a point's mean minus its baseline's mean, with the paired interval."""
        pair = self.paired_draws(point, metric)
        return Interval(*paired_difference(*pair, metric)) if pair else UNKNOWN

    def ratio(self, point: Point, metric: str) -> Interval:
        """Return a point's mean divided by its baseline's mean, with the paired interval.

        The interval comes from the delta method: with `r = mean(a) / mean(b)`, its half width is
        that of the mean of `a - r b`, divided by `mean(b)`.
        """
        pair = self.paired_draws(point, metric)
        if pair is None:
            return UNKNOWN
        draws, baseline_draws = pair
        baseline_mean = _mean(baseline_draws, metric)
        if not baseline_mean > 0:
            return UNKNOWN
        ratio = _mean(draws, metric) / baseline_mean
        scaled = baseline_draws.assign(**{metric: ratio * baseline_draws[metric]})
        residual = Interval(*paired_difference(draws, scaled, metric))
        half_width = residual.half_width / baseline_mean
        return Interval(ratio, ratio - half_width, ratio + half_width)

    def _baselines_in(self, panel: str) -> list[Point]:
        """Return the baselines of one panel, with repeats."""
        return [baseline for baseline in self.baseline_of.values() if baseline.panel == panel]

    def _describe_x(self, point: Point) -> str:
        """Return the words for a point's value of x."""
        key = str(self.layout.x_key)
        return describe_value(key, point.job.settings.text(key) or "")


def _mean(draws: pd.DataFrame, metric: str) -> float:
    """Return the mean of a metric over the draws that count for it."""
    return mean_with_interval(draws[metric].to_numpy()[counted_draws(draws, metric)])[0]


def _describe_several_baselines(all_phrases: list[dict[str, str]]) -> str:
    """Describe baselines by the phrases that they share, such as "RZF, with the same CSI"."""
    shared = {
        key: text
        for key, text in all_phrases[0].items()
        if all(phrases.get(key) == text for phrases in all_phrases)
    }
    if ALGORITHM_NAME not in shared:
        return "each curve's baseline"
    differing = {key for phrases in all_phrases for key in phrases if key not in shared}
    if all(is_under(key, "csi") for key in differing):
        return f"{join_phrases(shared)}, with the same CSI"
    return f"{join_phrases(shared)}, under the same conditions"


def find_baselines(layout: Layout) -> Baselines:
    """Return the baselines that `report.baseline` names, or else the default ones.

    By default, a series is compared with the first series that has the same CSI and conditions. A
    single series along a key of its algorithm is compared with its own first value.
    """
    requested = layout.request.settings.baseline
    if requested:
        try:
            return _requested_baselines(layout, requested)
        except InputError as error:
            layout.request.reject_or_ignore("baseline", error.problem)
    if len(layout.series) == 1 and is_under(layout.x_key or "", "algorithm"):
        first_points = [point for point in layout.points if point.x == layout.xs[0]]
        return _match_to_baselines(layout, first_points, along_x=True)

    baseline_of = {}
    for panel in layout.panels:
        points = layout.points_in(panel)
        baseline_labels = _default_baseline_labels(layout, points)
        point_at = {(point.series, point.x): point for point in points}
        for point in points:
            baseline = point_at.get((baseline_labels.get(point.series, ""), point.x))
            if baseline:
                baseline_of[point] = baseline
    return Baselines(layout, baseline_of)


def _default_baseline_labels(layout: Layout, points: list[Point]) -> dict[str, str]:
    """Map the label of each series among the points to the label of its default baseline.

    The assumed threat is a choice of the design, so it does not count as a condition. If at most
    one set of conditions has several series, there is one baseline for all series.
    """
    labels = list(dict.fromkeys(point.series for point in points))
    labels_by_conditions: dict[tuple[str, ...], list[str]] = {}
    for label in labels:
        conditions = layout.series[label].conditions
        conditions = tuple(text for text in conditions if not text.startswith(ASSUMED_THREAT))
        labels_by_conditions.setdefault(conditions, []).append(label)
    groups = [group for group in labels_by_conditions.values() if len(group) > 1]
    if len(groups) < 2:
        first = groups[0][0] if groups else labels[0]
        return dict.fromkeys(labels, first)
    return {label: group[0] for group in groups for label in group}


def _requested_baselines(
    layout: Layout, requested: str | Mapping[str, tuple[str, ...]]
) -> Baselines:
    """Return the baselines for a series' label, an algorithm's name, or keys with values."""
    if isinstance(requested, str):
        candidates = _points_named(layout, requested)
        along_x = False
    else:
        jobs = select_jobs(layout.jobs, requested)
        candidates = [point for point in layout.points if point.job in jobs]
        along_x = any(keys_matching(name, [layout.x_key or ""]) for name in requested)
    if along_x:
        # A job that lacks the key along x is at every x, so it cannot be the baseline.
        candidates = [
            point for point in candidates if len(layout.points_of(point.job, point.panel)) == 1
        ]
        if len({point.x for point in candidates}) > 1:
            raise InputError(f"has several values of {layout.x_key}; allowed: one")

    baselines = _match_to_baselines(layout, candidates, along_x)
    labels = list(dict.fromkeys(point.series for point in candidates))
    compares_nothing = all(point is baseline for point, baseline in baselines.baseline_of.items())
    if len(labels) > 1 and compares_nothing:
        raise InputError(
            f"fits {join_names(labels)}; allowed: one of these labels, or keys with values"
        )
    return baselines


def _points_named(layout: Layout, name: str) -> list[Point]:
    """Return the points of the series with this label, or else of the algorithm with this name."""
    points = [point for point in layout.points if point.series == name]
    points = points or [point for point in layout.points if name in _algorithm_names(layout, point)]
    if not points:
        algorithms = [known for point in layout.points for known in _algorithm_names(layout, point)]
        raise InputError(invalid_choice(name, [*algorithms, *layout.series]))
    return points


def _algorithm_names(layout: Layout, point: Point) -> list[str]:
    """Return the name of a point's algorithm, and the name of the config file that chose it."""
    name = layout.algorithm_names[point.job.settings.algorithm]
    return [name, point.job.overrides.get("algorithm", name)]


def _match_to_baselines(layout: Layout, baselines: list[Point], along_x: bool) -> Baselines:
    """Give each point the baseline that agrees with it in the keys in which baselines differ."""

    def signature(point: Point, keys: list[str]) -> tuple[object, ...]:
        values = layout.series[point.series].values
        x = None if along_x else point.x
        return (x, *(values.get(key) for key in keys))

    baseline_of = {}
    for panel in layout.panels:
        candidates = [point for point in baselines if point.panel == panel]
        keys = _keys_that_differ([layout.series[point.series].values for point in candidates])
        by_signature = {signature(point, keys): point for point in candidates}
        for point in layout.points_in(panel):
            if baseline := by_signature.get(signature(point, keys)):
                baseline_of[point] = baseline
    return Baselines(layout, baseline_of, along_x)


def _keys_that_differ(mappings: list[dict[str, str]]) -> list[str]:
    """Return the keys whose values differ between the mappings, or that only some of them have."""
    keys = dict.fromkeys(key for mapping in mappings for key in mapping)
    return [key for key in keys if len({mapping.get(key) for mapping in mappings}) > 1]
