"""Place each job of a sweep in a panel, in a series and at a value of x."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from fblsec.evaluation.metric_names import RATE
from fblsec.evaluation.primary_metric import (
    automatic_rate,
    better_direction,
    differ_in_phase2,
    is_promised,
    primary_metric,
    true_counterpart,
    without_caps,
)
from fblsec.report.data.caveats import breaks_promise
from fblsec.report.data.headings import Headings
from fblsec.report.data.job_selection import number_of, select_jobs, value_of, values_of
from fblsec.report.data.key_roles import (
    ALGORITHM_NAME,
    PHASE2,
    Roles,
    find_roles,
    is_method_key,
    varied_keys,
)
from fblsec.report.data.series_labels import Labeller, Series, join_phrases
from fblsec.report.settings import Request
from fblsec.store.job_result import JobResult
from fblsec.store.job_settings import JobSettings
from fblsec.store.own_names import short_algorithm_names
from fblsec.studies.key_catalogue import has_role, key_spec
from fblsec.support.errors import InputError
from fblsec.support.keys import Role


@dataclass(frozen=True, eq=False)
class Point:
    """A job at its place in a figure.

    Attributes:
        job: the job.
        panel: the title of its panel.
        series: the label of its series.
        x: its value of the key along x: a number, a text, or None if there is no such key.
        candidates: with `report.best`, the jobs among which it was the best, itself included.
        chosen: its values of the keys of `report.best`. It is empty if all candidates tie.
    """

    job: JobResult
    panel: str
    series: str
    x: Any
    candidates: tuple[JobResult, ...] = ()
    chosen: dict[str, str] = field(default_factory=dict)

    @cached_property
    def scores(self) -> dict[str, float]:
        """The job's scores, and those of its chosen values that are numbers."""
        if not self.job.has_answer:
            return {}
        scores = dict(self.job.scores)
        for key in self.chosen:
            if (number := number_of(self.job, key)) is not None:
                scores[key] = number
        return scores

    @property
    def draws(self) -> pd.DataFrame:
        """The job's table of draws, which is empty if it has no results."""
        return self.job.draws

    @property
    def breaks_promise(self) -> bool:
        """Whether the job's measured outage is clearly above the allowed one."""
        return breaks_promise(self.job.settings, self.job.metrics)


@dataclass(frozen=True)
class Layout:
    """The points of a figure or a table. Panels and series keep the order of the sweep.

    Attributes:
        roles: how each varied key is shown.
        points: every job at each of its places.
        series: the series, by label.
        request: the report settings.
        default_labels: the names of the algorithms, series and panels, which `report.labels` can
            replace.
    """

    roles: Roles
    points: list[Point]
    series: dict[str, Series]
    request: Request
    default_labels: list[str]

    @property
    def x_key(self) -> str | None:
        """The key along the horizontal axis, if any."""
        return self.roles.x

    @property
    def is_discrete(self) -> bool:
        """Whether nothing lies between the values of x, so that no line should join them."""
        return not (self.x_key and self.roles.numeric) or key_spec(self.x_key).count

    @property
    def followers(self) -> list[str]:
        """The keys that only change together with x."""
        return [key for key, leader in self.roles.follows.items() if leader == self.x_key]

    @cached_property
    def jobs(self) -> list[JobResult]:
        """Each job that is shown, once."""
        return list(dict.fromkeys(point.job for point in self.points))

    @cached_property
    def algorithm_names(self) -> dict[str, str]:
        """For each job's `settings.algorithm`, the name by which the user refers to it."""
        return short_algorithm_names(job.settings.algorithm for job in self.jobs)

    @cached_property
    def panels(self) -> list[str]:
        """The titles of the panels."""
        return list(dict.fromkeys(point.panel for point in self.points))

    @cached_property
    def xs(self) -> list[Any]:
        """The values of x: numbers in rising order, and others in the order of the sweep."""
        values = dict.fromkeys(point.x for point in self.points)
        return sorted(values) if self.roles.numeric else list(values)

    @cached_property
    def compares_at_caps(self) -> bool:
        """Whether the series differ in Phase II, so that only their rates at the caps compare."""
        if PHASE2 in (self.x_key, *self.roles.panels):
            return False
        return differ_in_phase2(job.settings for job in self.jobs)

    @cached_property
    def headings(self) -> Headings:
        """What the metrics of these jobs are called."""
        return Headings([job.settings for job in self.jobs])

    @property
    def user_metrics(self) -> list[str]:
        """The names of the user's own metrics in any of the jobs."""
        return self.headings.user_metrics

    @cached_property
    def has_plans(self) -> bool:
        """Whether the jobs are plans."""
        return any(job.settings.is_plan for job in self.jobs)

    def points_in(self, *panels: str) -> list[Point]:
        """Return the points of one or more panels."""
        return [point for point in self.points if point.panel in panels]

    def curve(self, panel: str, series: str) -> list[Point]:
        """Return the points of one series in one panel, in the order of x."""
        points = [point for point in self.points_in(panel) if point.series == series]
        return sorted(points, key=lambda point: self.xs.index(point.x))

    def points_of(self, job: JobResult, panel: str) -> list[Point]:
        """Return a job's points in one panel. A job that lacks the key along x is at every x."""
        return [point for point in self.points_in(panel) if point.job is job]

    def primary_metric(self, panel: str) -> str:
        """Return the metric by which the figures, the tables and `report.best` compare a panel."""
        return self._primary_metrics[panel]

    @cached_property
    def _primary_metrics(self) -> dict[str, str]:
        """The primary metric of each panel."""
        requested = next(iter(self.request.settings.metrics or ()), None)
        if requested is not None and not any(requested in job.scores for job in self.jobs):
            requested = None
        return {
            panel: primary_metric(
                self._settings_in(panel), requested=requested, at_caps=self.compares_at_caps
            )
            for panel in self.panels
        }

    @property
    def primary_metrics(self) -> list[str]:
        """The primary metrics of all panels, each once. An objective comes before a sum rate."""
        return sorted(set(self._primary_metrics.values()), key=lambda name: (RATE in name, name))

    def true_rate(self, panel: str) -> str:
        """Return the rate on the true channels that suits the jobs of a panel."""
        jobs = self._settings_in(panel)
        return automatic_rate(jobs, at_caps=self.compares_at_caps, promised=False)

    def better_direction(self, metric: str) -> str | None:
        """Return whether a "higher" or a "lower" value of a metric is better, if either is."""
        return better_direction(metric, [job.settings for job in self.jobs])

    def _settings_in(self, panel: str) -> list[JobSettings]:
        """Return the settings of the jobs in one panel."""
        return [point.job.settings for point in self.points_in(panel)]


def find_layout(jobs: Sequence[JobResult], request: Request | None = None) -> Layout:
    """Arrange the jobs of a sweep as the report settings ask, and by default where they do not."""
    request = request or Request()
    shown = jobs_to_show(jobs, request)
    roles = find_roles(jobs, shown, request)
    layout = _place_without_overlap(shown, roles, request)
    return _keep_best_points(layout) if roles.best else layout


def one_series_per_job(jobs: Sequence[JobResult], request: Request) -> Layout:
    """Make each job a series of its own, labelled with every key that distinguishes it."""
    return _place_without_overlap(jobs, Roles(series=varied_keys(jobs)), request)


def without_key(layout: Layout, key: str) -> Layout:
    """Return the layout in which a key makes no series or panel. Its values then share a place."""
    roles = layout.roles
    roles = replace(
        roles,
        series=[other for other in roles.series if other != key],
        panels=[other for other in roles.panels if other != key],
    )
    return _place(layout.jobs, roles, layout.request)


def jobs_to_show(jobs: Sequence[JobResult], request: Request) -> list[JobResult]:
    """Return the jobs that `report.only` keeps."""
    shown = list(jobs)
    applied: dict[str, tuple[str, ...]] = {}
    for key, values in request.settings.only.items():
        try:
            shown = select_jobs(jobs, applied | {key: values})
            applied[key] = values
        except InputError as error:
            request.reject_or_ignore("only", error.problem, key)
    return shown


def _place_without_overlap(jobs: Sequence[JobResult], roles: Roles, request: Request) -> Layout:
    """Place the jobs. If some share a place, make series of the keys in which they differ."""
    layout = _place(jobs, roles, request)
    jobs_by_place: dict[tuple[Any, ...], list[JobResult]] = {}
    for point in layout.points:
        best_values = [value_of(point.job, key) for key in roles.best]
        place = (point.panel, point.series, point.x, *best_values)
        jobs_by_place.setdefault(place, []).append(point.job)

    series_keys = list(roles.series)
    for group in jobs_by_place.values():
        series_keys += [key for key in _differing_keys(group) if key not in series_keys]
    if series_keys == roles.series:
        return layout
    return _place(jobs, replace(roles, series=series_keys), request)


def _differing_keys(jobs: list[JobResult]) -> list[str]:
    """Return the first job's keys in which the jobs differ, except where and how they ran."""
    if len(jobs) < 2:
        return []
    keys = [key for key in jobs[0].settings if not has_role(key, Role.EXECUTION)]
    return [key for key in keys if len(values_of(jobs, key)) > 1]


def _place(jobs: Sequence[JobResult], roles: Roles, request: Request) -> Layout:
    """Give each job its series, its panels and its values of x."""
    user_labels = request.settings.labels
    labeller = Labeller(jobs, roles, user_labels)
    panel_phrases = {job: labeller.panel_phrases(job) for job in jobs}
    x_of_job = {job: _x_value(job, labeller) for job in jobs}
    all_xs = [x for x in dict.fromkeys(x_of_job.values()) if x is not None] or [None]

    points = []
    series_by_label: dict[str, Series] = {}
    default_labels = []
    for job in jobs:
        series = labeller.series(job)
        label = user_labels.get(series.label, series.label)
        if series_by_label.setdefault(label, replace(series, label=label)).values != series.values:
            raise InputError(f"two series would both be called {label!r}", "report.labels")
        chosen = {
            key: str(value_of(job, key)) for key in roles.best if labeller.is_candidate(job, key)
        }
        xs = all_xs if x_of_job[job] is None else [x_of_job[job]]
        for title in _panel_titles(job, panel_phrases, roles):
            algorithm = labeller.algorithm_names[job.settings.algorithm]
            default_labels += [algorithm, series.label, title]
            panel = user_labels.get(title, title)
            points += [Point(job, panel, label, x, chosen=chosen) for x in xs]
    default_labels = [label for label in dict.fromkeys(default_labels) if label]
    return Layout(roles, points, series_by_label, request, default_labels)


def _x_value(job: JobResult, labeller: Labeller) -> Any:
    """Return a job's value of x, or None if it is the same at every x."""
    key = labeller.roles.x
    if key is None or labeller.is_unaffected_by(job, key):
        return None
    return number_of(job, key) if labeller.roles.numeric else value_of(job, key)


def _panel_titles(
    job: JobResult, panel_phrases: dict[JobResult, dict[str, str]], roles: Roles
) -> list[str]:
    """Return the titles of a job's panels.

    If the panels differ in a key of another algorithm or CSI mode, the job is in each of them.
    """
    phrases = panel_phrases[job]
    lacking = {key for key in roles.panels if is_method_key(key) and key not in phrases}
    if not lacking or ALGORITHM_NAME in phrases:
        return [join_phrases(phrases)]
    titles = [
        join_phrases(other)
        for other in panel_phrases.values()
        if phrases.items() < other.items() and other.keys() - phrases.keys() <= lacking
    ]
    return list(dict.fromkeys(titles)) or [join_phrases(phrases)]


def _keep_best_points(layout: Layout) -> Layout:
    """Apply `report.best`: keep only the best of the points that share a place."""
    points_by_place: dict[tuple[str, str, Any], list[Point]] = {}
    for point in layout.points:
        points_by_place.setdefault((point.panel, point.series, point.x), []).append(point)
    best = [_best_point(layout, points) for points in points_by_place.values()]
    return replace(layout, points=best)


def _best_point(layout: Layout, points: list[Point]) -> Point:
    """Return the point with the best primary metric, or the first if none has a value.

    The points have the same Phase II, because that always makes a series, a panel or an x. A
    promise that is not kept wins only if no promise is kept.
    """
    metric = layout.primary_metric(points[0].panel)
    if all(point.job.settings.promises_nothing for point in points):
        metric = true_counterpart(metric)
    if not any(metric in point.scores for point in points):
        metric = without_caps(metric)  # with one Phase II, this is as good a measure
    values = {point: point.scores[metric] for point in points if metric in point.scores}
    if is_promised(metric):
        values = {point: values[point] for point in values if not point.breaks_promise} or values
    choose = min if layout.better_direction(metric) == "lower" else max
    best = choose(values, key=lambda point: values[point], default=points[0])
    has_winner = len(values) == 1 or len(set(values.values())) > 1
    return replace(
        best,
        candidates=tuple(point.job for point in points) if best.chosen else (),
        chosen=best.chosen if has_winner else {},
    )
