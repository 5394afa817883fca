"""The table `differences`: each point of a sweep minus its baseline, paired draw by draw."""

import math
from typing import Any

import pandas as pd

from fblsec.evaluation.metric_names import (
    CI_SUFFIXES,
    HEADLINE,
    MIN_SECRECY_RATE,
    RATE,
    RATE_AT_CAPS,
)
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.evaluation.primary_metric import (
    is_at_caps,
    is_promised,
    metric_for_pair,
    on_equal_terms,
)
from fblsec.evaluation.statistics import partial_count
from fblsec.report.data.baselines import UNKNOWN, Baselines, Interval
from fblsec.report.data.headings import tuned_for
from fblsec.report.data.layout import Point
from fblsec.report.data.metric_notes import metric_noun
from fblsec.report.tables.cell_formats import fixed, significant
from fblsec.report.tables.metric_columns import outage_cell
from fblsec.report.tables.point_columns import (
    best_values,
    extra_metrics,
    identifying_columns,
    place_columns,
    points_in_table_order,
    shown_place_columns,
)
from fblsec.report.tables.table import Table
from fblsec.store.job_settings import JobSettings


def differences_table(baselines: Baselines) -> Table | None:
    """Return a table with a row for each point that shares its draws with its baseline.

    The result is None if there is no such point, or if the jobs are plans.
    """
    layout = baselines.layout
    if layout.has_plans:
        return None
    metrics = extra_metrics(layout)
    csv_rows = []
    shown_rows = []
    for point in points_in_table_order(layout):
        is_baseline = baselines.baseline_of.get(point) is point
        if not is_baseline and baselines.paired_draws(point, RATE):
            csv_rows.append(_csv_row(baselines, point, metrics))
            shown_rows.append(_shown_row(baselines, point, metrics))
    if not csv_rows:
        return None
    caption = "Differences draw by draw, with paired 95% intervals."
    compared = dict.fromkeys(row["compared"] for row in csv_rows)
    nouns = [metric_noun(layout, metric) for metric in compared]
    caption += f" The verdict is on the {' or the '.join(nouns)}."
    if any(map(is_at_caps, compared)):
        caption += " The series differ in Phase II, so their precoders are scored at the caps."
    return Table("differences", caption, pd.DataFrame(csv_rows), shown_rows)


def _csv_row(baselines: Baselines, point: Point, metrics: list[str]) -> dict[str, Any]:
    """Return a point's row of the CSV file, with the differences in these extra metrics too."""
    layout = baselines.layout
    baseline = baselines.baseline_of[point]
    compared = _compared_metric(baselines, point)
    row = place_columns(layout, point) | {"minus": baselines.name(baseline)}
    true_rate = layout.true_rate(point.panel)
    names = [
        true_rate,
        *HEADLINE,
        RATE_AT_CAPS,
        MIN_SECRECY_RATE,
        *metrics,
        layout.primary_metric(point.panel),
        compared,
    ]
    for metric in dict.fromkeys(names):
        if difference := _difference(baselines, point, metric):
            for suffix, value in zip(CI_SUFFIXES, difference, strict=True):
                row[f"{metric}_difference{suffix}"] = value
    row["compared"] = compared
    row["verdict"] = _verdict(baselines, point, compared)
    row["caveat"] = _caveat(baselines, point, compared)
    row |= identifying_columns(layout, point.job) | best_values(layout, point)
    for key, value in identifying_columns(layout, baseline.job).items():
        row[f"minus.{key}"] = value
    return row


def _shown_row(baselines: Baselines, point: Point, metrics: list[str]) -> dict[str, str]:
    """Return a point's rounded row. Its headings name the metric that is compared.

    A difference that Phase II alone could cause is left out.
    """
    layout = baselines.layout
    pair = _pair(baselines, point)
    compared = _compared_metric(baselines, point)
    row = shown_place_columns(layout, point)
    row["minus"] = baselines.name(baselines.baseline_of[point])

    spec = metric_spec(compared, layout.user_metrics)
    noun = metric_noun(layout, compared)
    difference = _difference(baselines, point, compared)
    if difference is None or not on_equal_terms(compared, pair):
        difference = UNKNOWN
    format_cell = fixed if spec.is_rate else significant
    unit = f" ({spec.unit})" if spec.unit else ""
    row[f"difference in {noun}{unit}"] = format_cell(difference.mean, difference.half_width)
    row[f"{noun} is"] = _verdict(baselines, point, compared)
    if layout.headings.has_promise:
        row["its outage"] = outage_cell(point.scores)
        row["the baseline's outage"] = outage_cell(baselines.baseline_of[point].scores)
    if goals := dict.fromkeys(tuned_for(job) for job in pair if job["tune"]):
        row["tuned for"] = " and ".join(goals)
    if caveat := _caveat(baselines, point, compared):
        row["caveat"] = caveat
    for metric in metrics:
        other = _difference(baselines, point, metric)
        if other and metric != compared and on_equal_terms(metric, pair):
            heading = f"difference in {layout.headings.column(metric)}"
            row[heading] = significant(other.mean, other.half_width)
    return row


def _pair(baselines: Baselines, point: Point) -> list[JobSettings]:
    """Return the settings of a point and of its baseline."""
    return [point.job.settings, baselines.baseline_of[point].job.settings]


def _compared_metric(baselines: Baselines, point: Point) -> str:
    """Return the metric of a point's verdict: the form of the primary one that suits the pair."""
    return metric_for_pair(baselines.layout.primary_metric(point.panel), _pair(baselines, point))


def _difference(baselines: Baselines, point: Point, metric: str) -> Interval | None:
    """Return a point's metric minus its baseline's, or None if one of them lacks it.

    A metric that is not a mean over the draws, such as a running time, has no paired interval.
    """
    if baselines.paired_draws(point, metric):
        return baselines.difference(point, metric)
    baseline = baselines.baseline_of[point]
    if metric in point.scores and metric in baseline.scores:
        return Interval(point.scores[metric] - baseline.scores[metric], math.nan, math.nan)
    return None


def _verdict(baselines: Baselines, point: Point, metric: str) -> str:
    """Return how a point's metric compares with its baseline's.

    It is "higher" or "lower" if the whole interval of the difference is on one side of 0, and
    otherwise "not resolved". It begins with "not comparable" if the metric cannot rank the two.
    """
    if not on_equal_terms(metric, _pair(baselines, point)):
        return "not comparable: they differ in Phase II"
    if is_promised(metric) and _series_that_break_promises(baselines, point):
        return "not comparable: a promise is not kept"
    difference = _difference(baselines, point, metric)
    if difference is None:
        if is_at_caps(metric):
            return "not comparable: run again to log the rate at the caps"
        return f"not comparable: {metric} is missing"
    if difference.low > 0:
        return "higher"
    return "lower" if difference.high < 0 else "not resolved"


def _caveat(baselines: Baselines, point: Point, metric: str) -> str:
    """Return what limits the comparison of a point with its baseline, or "" if nothing does."""
    pair = (point, baselines.baseline_of[point])
    if is_promised(metric) and (broken := _series_that_break_promises(baselines, point)):
        return f"the outage is above the target for {' and '.join(broken)}"
    counts = [partial_count(side.scores, metric, len(side.draws)) for side in pair]
    if any(count is not None for count in counts):
        return "the means leave out the draws that have no value"
    if not baselines.paired_draws(point, metric) and _difference(baselines, point, metric):
        return "this metric has no paired interval"
    return ""


def _series_that_break_promises(baselines: Baselines, point: Point) -> list[str]:
    """Return the labels of those of a point and its baseline whose outage is too high."""
    pair = (point, baselines.baseline_of[point])
    return list(dict.fromkeys(side.series for side in pair if side.breaks_promise))
