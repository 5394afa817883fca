"""Present the results of jobs in the terminal: as a table, or in a few words for one job."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fblsec.evaluation.metric_names import (
    CI_SUFFIXES,
    DRAWS_MET,
    ERROR,
    IDLE_SHARE,
    LEAKAGE,
    LOG10_PREFIX,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OUTAGE,
    PAYLOAD_ERROR,
    PAYLOAD_LEAKAGE,
    PAYLOAD_OUTAGE,
    PLANNED,
    PROMISED_RATE,
    PROVEN_RATE,
    RATE,
    RATE_BOUND,
    RELATIVE_GAP,
    THROUGHPUT,
    TUNED_VALUES,
)
from fblsec.evaluation.metric_specs import RATE_UNIT, metric_spec
from fblsec.evaluation.primary_metric import (
    differ_in_phase2,
    logged_name,
    primary_metric,
    sendable_rate,
)
from fblsec.evaluation.statistics import format_with_interval
from fblsec.jobs.job import Outcome
from fblsec.reporting.data.study_findings import format_hypervolume
from fblsec.results.job_settings import JobSettings
from fblsec.results.plan_answer import StoredAnswer
from fblsec.results.tuned_values import describe_tuned_values, parse_tuned_values
from fblsec.workflows.search_objectives import objectives_from_setting

Summary = Mapping[str, Any]  # the content of a job's `summary.json`
Row = dict[str, str]  # the text of each cell, by its column's heading

_UNLIMITED_WIDTH = 1000  # characters; a number must never be cut short to fit the window


def print_job_table(outcomes: list[Outcome]) -> None:
    """Print one row for each job. The first number in it is the primary metric."""
    # A job that failed has no settings.
    known_settings = [outcome.settings for outcome in outcomes if outcome.settings.algorithm]
    show_phase2 = differ_in_phase2(known_settings)
    show_status = any(outcome.status != "finished" for outcome in outcomes)
    rows = []
    for outcome in outcomes:
        settings = outcome.settings
        row = {}
        if show_phase2:
            row["Phase II"] = settings.get("algorithm.phase2", "")
        row |= _columns(outcome.summary, settings, known_settings)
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
    """Print a table at its full width, whatever the width of the terminal.

    Every heading and cell is plain text, so a user's `x[n]` or `:a:` is not read as Rich's markup.
    """
    Console(width=_UNLIMITED_WIDTH, markup=False, emoji=False).print(table)


def describe_outcome(outcome: Outcome) -> str:
    """Return a job's result in a few words, followed by its status unless that is "finished"."""
    if outcome.status == "failed":
        return "failed"
    text = describe_result(outcome.summary, outcome.settings)
    return text if outcome.status == "finished" else f"{text} ({outcome.status})"


def describe_result(summary: Summary, settings: JobSettings) -> str:
    """Return a finished job's result in a few words, such as "24.50 +- 0.31 bit/s/Hz"."""
    cells = _columns(summary, settings, [settings])
    if settings.is_study:
        headings = list(_search_columns(summary))
        if "best_trial" in summary:
            headings = list(cells)[: len(headings) + 1]  # and the value of the objective
        return ", ".join(_in_words(heading, cells[heading]) for heading in headings)
    heading, text = next(iter(cells.items()))
    return f"{text} {RATE_UNIT}" if heading == _heading(RATE) else _in_words(heading, text)


def _in_words(heading: str, text: str) -> str:
    """Return a cell with its heading, such as "rate 24.50 +- 0.31"."""
    return f"{heading.removesuffix(f', {RATE_UNIT}')} {text}"


def _columns(summary: Summary, settings: JobSettings, table: Sequence[JobSettings]) -> Row:
    """Return a job's cells. The first metric among them is the primary one.

    The other metrics of a plan are those at its answer. Those of a search are at its best trial,
    or at the knee of its front.

    Args:
        table: the settings of all the jobs in the table.
    """
    if not summary:
        return {}
    row = {}
    if settings.is_study:
        row = _search_columns(summary)
    elif settings.is_plan:
        row = _plan_columns(summary, settings)
    if RATE not in summary or not _has_answer(summary):
        return row

    prefix = "knee " if "knee_trial" in summary else ""
    leading = _leading_metric(settings, table)
    if leading in settings.user_metrics:
        row[leading] = ""  # this only reserves its place
    elif leading is not None:
        value = _with_interval(summary, logged_name(leading, settings, summary))
        row[prefix + _heading(leading)] = value
    row |= _metric_columns(summary, prefix)
    row |= _optional_metric_columns(summary, settings, prefix)
    row |= _user_metric_columns(summary, settings)
    if TUNED_VALUES in summary:
        row["tuned"] = describe_tuned_values(parse_tuned_values(summary[TUNED_VALUES]))
    return row


def _leading_metric(settings: JobSettings, table: Sequence[JobSettings]) -> str | None:
    """Return the metric that a row shows first, or None if the usual order will do.

    It is the first objective of a search, and the rate that a plan requires. Jobs with different
    objectives are not compared with each other, as in the panels of a report.
    """
    if settings.is_study:
        objective = next(iter(objectives_from_setting(settings["search.objectives"])))
        return None if "." in objective else objective.removeprefix(LOG10_PREFIX)
    if settings.is_plan:
        return sendable_rate(RATE, settings) if settings.outage_target else None
    simulations = [other for other in table if not other.is_plan]
    same_objective = [other for other in simulations if other.objective == settings.objective]
    return primary_metric(same_objective, at_caps=differ_in_phase2(table))


def _plan_columns(summary: Summary, settings: JobSettings) -> Row:
    """Return the least value that a plan found, and the requirement that decides it."""
    answer = StoredAnswer(settings, summary).text_with_unit()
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


def _metric_columns(summary: Summary, prefix: str) -> Row:
    """Return the rates, the error and leakage probabilities, and the other metrics that apply.

    The prefix goes before the headings of the rates.
    """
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
        row[prefix + _heading(PROMISED_RATE)] = _with_interval(summary, PROMISED_RATE)
        row[_heading(OUTAGE)] = _without_interval(summary, OUTAGE)
        if f"{OUTAGE}_ci_high" in summary:
            low, high = (f"{summary[OUTAGE + suffix]:.1%}" for suffix in CI_SUFFIXES[1:])
            row[_heading(OUTAGE)] += f" ({low} to {high})"
    return row


def _optional_metric_columns(summary: Summary, settings: JobSettings, prefix: str) -> Row:
    """Return the proven rate and the metrics of a fixed payload, if the job has them."""
    logged = summary.keys() - set(settings.user_metrics)
    row = {}
    for metric in (PROVEN_RATE, THROUGHPUT):
        if metric in logged:
            row[prefix + _heading(metric)] = _with_interval(summary, metric)
    for metric in (PAYLOAD_ERROR, PAYLOAD_LEAKAGE, PAYLOAD_OUTAGE):
        if metric in logged:
            row[prefix + _heading(metric)] = _with_interval(summary, metric)
    return row


def _user_metric_columns(summary: Summary, settings: JobSettings) -> Row:
    """Return a cell for each of the user's own metrics, with the count if draws are left out."""
    row = {}
    for name in settings.user_metrics:
        number_format = metric_spec(name, settings.user_metrics).number_format
        row[name] = format_with_interval(summary, name, number_format, settings["draws"])
    return row


def _has_answer(summary: Summary) -> bool:
    """Return False for a plan that found no value which meets its requirements, else True."""
    return bool(summary.get("feasible", True))


def _heading(metric: str) -> str:
    """Return the heading of a metric's column. All rates have one unit, so it is shown once."""
    spec = metric_spec(metric)
    return f"{spec.heading}, {spec.unit}" if metric == RATE else spec.heading


def _with_interval(summary: Summary, metric: str) -> str:
    """Return a metric's value and the half-width of its 95% interval, as text.

    The interval of a rare failure is far from symmetric, so its upper end is given instead.
    """
    spec = metric_spec(metric)
    high = summary.get(f"{metric}_ci_high")
    if spec.is_rare_failure and high is not None:
        return f"{_without_interval(summary, metric)} (up to {high:.1e})"
    return format_with_interval(summary, metric, spec.number_format)


def _without_interval(summary: Summary, metric: str) -> str:
    """Return a metric's value as text, or "undefined" if the job has none."""
    value = summary.get(metric)
    return "undefined" if value is None else format(value, metric_spec(metric).number_format)


def _small_percentage(fraction: float, digits: int) -> str:
    """Return a fraction as a percentage with significant digits, so that a small one is not 0."""
    return f"{100 * fraction:.{digits}g}%"
