"""Present the results of jobs in the terminal: as a table, or in a few words for one job."""

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fblsec.evaluation.metric_names import (
    DRAWS_MET,
    ERROR,
    IDLE_SHARE,
    LEAKAGE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OUTAGE,
    PLANNED,
    PROMISED_RATE,
    RATE,
    RATE_BOUND,
    RELATIVE_GAP,
)
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.evaluation.primary_metric import differ_in_phase2, primary_metric
from fblsec.evaluation.statistics import format_with_interval
from fblsec.jobs.job import Outcome
from fblsec.reporting.data.study_findings import format_hypervolume
from fblsec.results.job_settings import JobSettings
from fblsec.workflows.key_catalogue import key_spec

Summary = Mapping[str, Any]  # the content of a job's `summary.json`
Row = dict[str, str]  # the text of each cell, by its column's heading

_UNLIMITED_WIDTH = 1000  # characters; a number must never be cut short to fit the window


def print_job_table(outcomes: list[Outcome]) -> None:
    """Print one row for each job. Jobs that differ in Phase II also show their rate at the caps."""
    # A job that failed has no settings.
    known_settings = [outcome.settings for outcome in outcomes if outcome.settings.algorithm]
    compare_at_caps = differ_in_phase2(known_settings)
    show_status = any(outcome.status != "finished" for outcome in outcomes)
    rows = []
    for outcome in outcomes:
        settings = outcome.settings
        row = {}
        if compare_at_caps:
            row["Phase II"] = settings.get("algorithm.phase2", "")
        row |= _columns(outcome.summary, settings, compare_at_caps)
        row |= _user_metric_columns(outcome.summary, settings)
        if show_status:
            row["status"] = outcome.status
        rows.append(row)

    longest_first = sorted(rows, key=len, reverse=True)  # the fullest row sets the columns' order
    headings = list(dict.fromkeys(heading for row in longest_first for heading in row))
    table = new_table("job")
    for heading in headings:
        table.add_column(heading, justify="right")
    for outcome, row in zip(outcomes, rows, strict=True):
        table.add_row(Text(outcome.name), *(row.get(heading, "") for heading in headings))
    print_table(table)


def new_table(*headings: str) -> Table:
    """Return an empty table in the style of fblsec's commands."""
    return Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def print_table(table: Table) -> None:
    """Print a table at its full width, whatever the width of the terminal."""
    Console(width=_UNLIMITED_WIDTH).print(table)


def describe_outcome(outcome: Outcome) -> str:
    """Return a job's result in a few words, followed by its status unless that is "finished"."""
    if outcome.status == "failed":
        return "failed"
    text = describe_result(outcome.summary, outcome.settings)
    return text if outcome.status == "finished" else f"{text} ({outcome.status})"


def describe_result(summary: Summary, settings: JobSettings) -> str:
    """Return a finished job's result in a few words, such as "24.50 +- 0.31 bit/s/Hz"."""
    rate = metric_spec(RATE)
    if settings.is_study:
        cells = _search_columns(summary)
        if RATE in summary and "knee_trial" not in summary:
            cells[rate.heading] = _with_interval(summary, RATE)
        return ", ".join(f"{heading} {text}" for heading, text in cells.items())
    heading, text = next(iter(_columns(summary, settings).items()))
    return f"{text} {rate.unit}" if heading == _heading(RATE) else f"{heading} {text}"


def _columns(summary: Summary, settings: JobSettings, at_caps: bool = False) -> Row:
    """Return a job's cells. Except for a search, the first one is its primary metric.

    The other metrics of a plan are those at its answer. Those of a search are at its best trial,
    or at the knee of its front.

    Args:
        at_caps: whether the primary metric is taken with error and leakage at their caps.
    """
    if not summary:
        return {}
    primary = primary_metric([settings], at_caps=at_caps)
    row = {}
    if settings.is_study:
        row = _search_columns(summary)
    elif primary == PLANNED:
        row = _plan_columns(summary, settings)
    elif primary in summary:
        row[_heading(primary)] = _with_interval(summary, primary)
    if RATE in summary and _has_answer(summary):
        row |= _metric_columns(summary)
    return row


def _plan_columns(summary: Summary, settings: JobSettings) -> Row:
    """Return the least value that a plan found, and the requirement that decides it."""
    answer = "none in range"
    if _has_answer(summary):
        variable = key_spec(str(settings.planned_key))
        unit = variable.unit or variable.noun.removeprefix("number of ")
        answer = f"{_without_interval(summary, PLANNED)} {unit}"
    return {_heading(PLANNED): answer, "binds": summary["binding"]}


def _search_columns(summary: Summary) -> Row:
    """Return a search's number of trials, its best setting or front size, and its hypervolume."""
    row = {"trials": str(summary["trials"])}
    if summary["failed_trials"]:
        row["trials"] += f" ({summary['failed_trials']} failed)"
    if not summary["front_size"]:
        row["front"] = "none meets the requirements"
    elif "best_setting" in summary:
        row["best"] = summary["best_setting"]
    else:
        row["front"] = str(summary["front_size"])
    if "hypervolume" in summary:
        row["hypervolume"] = format_hypervolume(summary["hypervolume"])
    return row


def _metric_columns(summary: Summary) -> Row:
    """Return the rates, the error and leakage probabilities, and the other metrics that apply."""
    prefix = "knee " if "knee_trial" in summary else ""
    row = {}
    for metric in (OBJECTIVE, RATE):
        if metric in summary:
            row[prefix + _heading(metric)] = _with_interval(summary, metric)
    if OBJECTIVE in summary or DRAWS_MET in summary:
        row[_heading(MIN_SECRECY_RATE)] = _with_interval(summary, MIN_SECRECY_RATE)
    if RATE_BOUND in summary:
        row[f"{_heading(RATE_BOUND)} at the caps"] = _without_interval(summary, RATE_BOUND)
        row[_heading(RELATIVE_GAP)] = _small_percentage(summary[RELATIVE_GAP], digits=2)
    for metric in (ERROR, LEAKAGE):
        row[_heading(metric)] = _without_interval(summary, metric)
    if summary.get(IDLE_SHARE):
        row[_heading(IDLE_SHARE)] = _small_percentage(summary[IDLE_SHARE], digits=3)
    if PROMISED_RATE in summary:
        for metric in (PROMISED_RATE, OUTAGE):
            row[_heading(metric)] = _without_interval(summary, metric)
    return row


def _user_metric_columns(summary: Summary, settings: JobSettings) -> Row:
    """Return a cell for each of the user's own metrics."""
    if not _has_answer(summary):
        return {}
    specs = [metric_spec(name, settings.user_metrics) for name in settings.user_metrics]
    return {
        spec.heading: format_with_interval(summary, spec.name, spec.number_format) for spec in specs
    }


def _has_answer(summary: Summary) -> bool:
    """Return False for a plan that found no value which meets its requirements, else True."""
    return bool(summary.get("feasible", True))


def _heading(metric: str) -> str:
    """Return the heading of a metric's column. All rates have one unit, so it is shown once."""
    spec = metric_spec(metric)
    return f"{spec.heading}, {spec.unit}" if metric == RATE else spec.heading


def _with_interval(summary: Summary, metric: str) -> str:
    """Return a metric's value and the half-width of its 95% interval, as text."""
    return format_with_interval(summary, metric, metric_spec(metric).number_format)


def _without_interval(summary: Summary, metric: str) -> str:
    """Return a metric's value as text, or "undefined" if the job has none."""
    value = summary.get(metric)
    return "undefined" if value is None else format(value, metric_spec(metric).number_format)


def _small_percentage(fraction: float, digits: int) -> str:
    """Return a fraction as a percentage with significant digits, so that a small one is not 0."""
    return f"{100 * fraction:.{digits}g}%"
