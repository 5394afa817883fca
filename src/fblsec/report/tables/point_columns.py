"""The order of a sweep's rows, and the columns that say which point a row is."""

from collections.abc import Callable, Sequence
from typing import Any

from fblsec.evaluation.metric_names import (
    HEADLINE,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    OUTAGE,
    PAYLOAD_OUTAGE,
    PLANNED,
    PROMISED_RATE,
    PROVEN_RATE,
    RATE,
    RATE_AT_CAPS,
    THROUGHPUT,
)
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.report.data.job_selection import value_of
from fblsec.report.data.labels import key_heading
from fblsec.report.data.layout import Layout, Point
from fblsec.report.tables.cell_formats import general
from fblsec.store.job_result import JobResult
from fblsec.support.config_text import parse_value

# Labels may change between releases, so programs identify a series by these columns.
_SERIES_KEYS = ("algorithm.name", "algorithm.phase2", "csi.mode", "threat", "objective")
_ALWAYS_SHOWN = (*HEADLINE, PROMISED_RATE, OUTAGE, PLANNED)


def points_in_table_order(layout: Layout) -> list[Point]:
    """Return the points sorted by panel, then by x, then by series."""
    series = list(layout.series)

    def position(point: Point) -> tuple[int, int, int]:
        panel = layout.panels.index(point.panel)
        return panel, layout.xs.index(point.x), series.index(point.series)

    return sorted(layout.points, key=position)


def place_columns(layout: Layout, point: Point) -> dict[str, Any]:
    """Return a point's panel, its x, the keys that follow x, and its series."""
    columns: dict[str, Any] = {}
    if len(layout.panels) > 1:
        columns["case"] = point.panel
    if layout.x_key:
        columns[layout.x_key.removeprefix("system.")] = point.x
    for key in layout.followers:
        columns[key.removeprefix("system.")] = _typed_value(point.job, key)
    columns["algorithm"] = point.series
    return columns


def shown_place_columns(layout: Layout, point: Point) -> dict[str, str]:
    """Return the cells of `place_columns` as texts, under headings that have words and units."""
    keys = [key for key in (layout.x_key, *layout.followers) if key]
    headings = {
        key.removeprefix("system."): heading
        for key, heading in key_headings(keys, key_heading).items()
    }
    columns = place_columns(layout, point)
    return {headings.get(name, name): general(value) for name, value in columns.items()}


def identifying_columns(layout: Layout, job: JobResult) -> dict[str, Any]:
    """Return the config values by which a program can tell the series and panels apart."""
    columns: dict[str, Any] = {key: value_of(job, key) or "" for key in _SERIES_KEYS}
    columns["algorithm.name"] = layout.algorithm_names[job.settings.algorithm]
    for key in sorted([*layout.roles.panels, *layout.roles.series]):
        if key not in columns and ("." in key or key == "seed"):
            columns[key] = _typed_value(job, key)
    return columns


def best_values(layout: Layout, point: Point) -> dict[str, Any]:
    """Return the value that `report.best` chose for each of its keys, or None."""
    return {
        key: parse_value(point.chosen[key]) if key in point.chosen else None
        for key in layout.roles.best
    }


def key_headings(keys: Sequence[str], name_of: Callable[[str], str]) -> dict[str, str]:
    """Return a short heading for each key. Keys that would share one keep their full names."""
    names = [name_of(key) for key in keys]
    return {
        key: name if names.count(name) == 1 else key for key, name in zip(keys, names, strict=True)
    }


def extra_metrics(layout: Layout) -> list[str]:
    """Return the user's own metrics, and other requested ones that no table shows anyway."""
    logged = {name for job in layout.jobs for name in job.metrics}
    shown = {*_ALWAYS_SHOWN, *leading_rates(layout)}
    requested = [*layout.primary_metrics, *(layout.request.settings.metrics or ())]
    requested += [PROVEN_RATE, THROUGHPUT, PAYLOAD_OUTAGE]  # jobs log these only on request
    extra = [name for name in requested if name in logged and name not in shown]
    return list(dict.fromkeys([*layout.user_metrics, *extra]))


def leading_rates(layout: Layout) -> list[str]:
    """Return the rates that a table shows before the sum rate, starting with the primary one."""
    rates = [
        metric
        for metric in layout.primary_metrics
        if metric_spec(metric, layout.user_metrics).is_rate
    ]
    if layout.headings.has_promise:
        rates.append(PROMISED_RATE)
    if has_other_objective(layout):
        rates.append(OBJECTIVE_AT_CAPS if layout.compares_at_caps else OBJECTIVE)
    if layout.compares_at_caps and not layout.has_plans:
        rates.append(RATE_AT_CAPS)
    return [rate for rate in dict.fromkeys(rates) if rate != RATE]


def has_other_objective(layout: Layout) -> bool:
    """Return whether any job maximises something other than the unweighted sum rate."""
    return not all(job.settings.objective.is_unweighted_sum for job in layout.jobs)


def _typed_value(job: JobResult, key: str) -> Any:
    """Return a job's value for a CSV cell, or None if it has no such key. A list stays text."""
    text = value_of(job, key)
    return parse_value(text) if text else None
