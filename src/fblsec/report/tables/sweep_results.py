"""The table `results`: the metrics of each point of a sweep."""

import math
from typing import Any

import pandas as pd

from fblsec.evaluation.metric_names import (
    CI_SUFFIXES,
    CLOSEST_VALUE,
    COUNT_SUFFIX,
    DRAWS_MET,
    IDLE_SHARE,
    PLANNED,
    TUNED_PREFIX,
)
from fblsec.evaluation.metric_specs import METRICS, source_metric
from fblsec.evaluation.primary_metric import is_promised
from fblsec.report.data.headings import NO_PROMISE, tuned_for
from fblsec.report.data.labels import key_heading, key_noun
from fblsec.report.data.layout import Layout, Point
from fblsec.report.data.metric_notes import describe_best
from fblsec.report.tables.cell_formats import KeptNumber, general, percent
from fblsec.report.tables.metric_columns import (
    headline_columns,
    optional_columns,
    rate_columns,
    rate_heading,
)
from fblsec.report.tables.point_columns import (
    best_values,
    extra_metrics,
    has_other_objective,
    identifying_columns,
    key_headings,
    leading_rates,
    place_columns,
    points_in_table_order,
    shown_place_columns,
)
from fblsec.report.tables.table import Table
from fblsec.store.job_result import JobResult
from fblsec.store.plan_answer import StoredAnswer
from fblsec.store.tuned_values import FAILED_TUNING_TRIALS, describe_tuned_values


def results_table(layout: Layout) -> Table:
    """Return a table with a row for each point. Columns that are empty throughout are left out."""
    points = points_in_table_order(layout)
    data = pd.DataFrame(_csv_rows(layout, points)).dropna(axis=1, how="all")
    caption = "Means over the draws, with the half widths of their 95% intervals."
    if layout.compares_at_caps:
        caption += (
            " The series differ in Phase II, so only their rates at the caps can be compared."
        )
    if layout.roles.best:
        criteria = dict.fromkeys(describe_best(layout, panel) for panel in layout.panels)
        caption += f" Each best value has the {' or '.join(criteria)} on these same draws."
    return Table("results", caption, data, _shown_rows(layout, points))


def _metric_columns(layout: Layout) -> list[str]:
    """Return the names of the CSV columns that hold metrics."""
    columns = [*METRICS[PLANNED].summary_names, CLOSEST_VALUE]
    for spec in METRICS.values():
        if spec.in_results:
            columns += spec.summary_names
    for metric in [*extra_metrics(layout), *layout.primary_metrics]:
        columns += [metric + suffix for suffix in CI_SUFFIXES]
    columns += [metric + COUNT_SUFFIX for metric in layout.user_metrics]
    return list(dict.fromkeys([*columns, "draws", DRAWS_MET, FAILED_TUNING_TRIALS]))


def _csv_numbers(layout: Layout, point: Point) -> dict[str, float]:
    """Return a job's logged metrics, and the other scores by which it is compared."""
    numbers = dict(point.job.metrics)
    with_objectives = has_other_objective(layout)
    compared = (*layout.primary_metrics, *layout.user_metrics)
    for name, value in point.scores.items():
        metric = source_metric(name).removesuffix(COUNT_SUFFIX)
        if metric in compared or (with_objectives and not is_promised(metric)):
            numbers.setdefault(name, value)
    return numbers


def _csv_rows(layout: Layout, points: list[Point]) -> list[dict[str, Any]]:
    """Return the rows of `results.csv`."""
    metric_columns = _metric_columns(layout)
    rows = []
    for point in points:
        job = point.job
        numbers = _csv_numbers(layout, point)
        row = place_columns(layout, point)
        row |= {name: numbers.get(name, math.nan) for name in metric_columns}
        row["status"] = job.status
        row["failure"] = job.failure or None
        if "feasible" in job.metrics:
            row["binds"] = job.binding
        row |= identifying_columns(layout, job) | best_values(layout, point)
        row |= {TUNED_PREFIX + name: value for name, value in job.tuned_values.items()}
        if "feasible" in job.metrics:
            row["planned_or_less"] = int(StoredAnswer(job.settings, job.metrics).is_open_below)
        rows.append(row)
    return rows


def _shown_rows(layout: Layout, points: list[Point]) -> list[dict[str, str]]:
    """Return the rounded rows of the page and of `results.tex`."""
    metrics = extra_metrics(layout)
    show_status = any(job.status != "finished" for job in layout.jobs)
    show_idle = any(job.metrics.get(IDLE_SHARE) for job in layout.jobs)
    rates = leading_rates(layout)
    headings = layout.headings
    best_headings = key_headings(layout.roles.best, key_noun)
    rows = []
    for point in points:
        job = point.job
        row = shown_place_columns(layout, point)
        for key, value in best_values(layout, point).items():
            row[f"best {best_headings[key]}"] = general(value)
        if "feasible" in job.metrics:
            row |= _plan_columns(job)
        row |= rate_columns(point.scores, rates, headings)
        if point.scores and job.settings.promises_nothing:
            row |= {rate_heading(rate, headings): NO_PROMISE for rate in rates if is_promised(rate)}
        row |= headline_columns(point.scores, headings)
        draws = job.settings.get("draws")
        row |= optional_columns(point.scores, headings, show_idle, metrics, draws)
        if job.settings["tune"] and job.metrics:
            row |= _tuning_columns(job)
        if show_status:
            row["status"] = point.job.status
        rows.append(row)
    return rows


def _plan_columns(job: JobResult) -> dict[str, str]:
    """Return the cells of a plan's answer, of its interval, and of the binding requirement."""
    answer = StoredAnswer(job.settings, job.metrics)
    is_plain_number = job.has_answer and not answer.is_open_below
    text = general(job.metrics[PLANNED]) if is_plain_number else answer.text_with_unit()
    row = {
        f"least {key_heading(str(job.settings.planned_key))}": text,
        "95% interval": answer.interval_text(),
        "binds": job.binding,
    }
    if job.settings["plan.least_user_rate"]:
        share = percent(job.metrics.get(DRAWS_MET, math.nan))
        row["draws in which every user gets the required rate"] = KeptNumber(share)
    return row


def _tuning_columns(job: JobResult) -> dict[str, str]:
    """Return the cells of the metric that was tuned for, of the chosen values and of failures."""
    row = {
        "tuned for": tuned_for(job.settings),
        "tuned values": describe_tuned_values(job.tuned_values, job.settings),
    }
    if failed := job.metrics.get(FAILED_TUNING_TRIALS):
        row["failed tuning trials"] = f"{failed:.0f} of {job.settings['tuning.trials']}"
    return row
