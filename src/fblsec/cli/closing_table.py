"""Present the results of jobs in the terminal: as a table, or in a few words for one job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
    automatic_rate,
    differ_in_phase2,
    is_at_caps,
    is_promised,
    logged_name,
    primary_metric,
    sendable_rate,
)
from fblsec.evaluation.statistics import format_with_interval
from fblsec.report.data.headings import NO_PROMISE, NOT_IN_PROBABILITIES, Headings
from fblsec.report.data.study_findings import format_hypervolume
from fblsec.store.job_settings import JobSettings
from fblsec.store.plan_answer import StoredAnswer
from fblsec.store.tuned_values import (
    FAILED_TUNING_TRIALS,
    describe_tuned_values,
    parse_tuned_values,
)
from fblsec.studies.job import Outcome
from fblsec.studies.searches.search_objectives import objectives_from_setting

Summary = Mapping[str, Any]  # the content of a job's `summary.json`
Row = dict[str, str]  # the text of each cell, by its column's heading

_UNLIMITED_WIDTH = 1000  # characters; a number must never be cut short to fit the window
_RATE_HEADING = f"{metric_spec(RATE).heading}, {RATE_UNIT}"
_OPTIONAL_METRICS = (PROVEN_RATE, THROUGHPUT, PAYLOAD_ERROR, PAYLOAD_LEAKAGE, PAYLOAD_OUTAGE)


def print_job_table(outcomes: list[Outcome]) -> None:
    """Print one row for each job. The first number in it is the primary metric."""
    # A job that failed has no settings.
    headings = Headings([outcome.settings for outcome in outcomes if outcome.settings.algorithm])
    show_phase2 = differ_in_phase2(headings.jobs)
    show_status = any(outcome.status != "finished" for outcome in outcomes)
    show_hypervolumes = _share_reference_point([outcome.summary for outcome in outcomes])
    rows = []
    for outcome in outcomes:
        settings = outcome.settings
        row = {}
        if show_phase2:
            row["Phase II"] = settings.get("algorithm.phase2", "")
        row |= _Cells(outcome.summary, settings, headings).row()
        if not show_hypervolumes:
            row.pop("hypervolume", None)
        if show_status:
            row["status"] = outcome.status
        rows.append(row)

    longest_first = sorted(rows, key=len, reverse=True)  # the fullest row sets the columns' order
    columns = list(dict.fromkeys(heading for row in longest_first for heading in row))
    # Rich aligns headings at the bottom. The padding puts the names of all columns on one line.
    padding = "\n" if any("\n" in heading for heading in columns) else ""
    table = new_table("job" + padding)
    for heading in columns:
        table.add_column(heading if "\n" in heading else heading + padding, justify="right")
    for outcome, row in zip(outcomes, rows, strict=True):
        table.add_row(Text(outcome.name), *(row.get(heading, "") for heading in columns))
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
    cells = _Cells(summary, settings, Headings([settings])).row()
    if settings.is_study:
        count = len(_search_columns(summary))
        if "best_trial" in summary:
            count += 1  # the value of the objective
        return ", ".join(_in_words(*cell) for cell in list(cells.items())[:count])
    heading, text = next(iter(cells.items()))
    if heading == _RATE_HEADING:
        return f"{text} {RATE_UNIT}"
    words = _in_words(heading, text)
    if settings.has_promise and OUTAGE in summary and _has_answer(summary):
        words += f", outage {_without_interval(summary, OUTAGE)}"
    return words


def _in_words(heading: str, text: str) -> str:
    """Return a cell with its heading, such as "rate 24.50 +- 0.31"."""
    words = " ".join(heading.removesuffix(RATE_UNIT).split())
    return f"{words.removesuffix(',')} {text}"


def _share_reference_point(summaries: Sequence[Summary]) -> bool:
    """Return whether all hypervolumes are measured from one point, so that they can be compared."""
    points = [
        {name: value for name, value in summary.items() if name.startswith("reference_")}
        for summary in summaries
        if "hypervolume" in summary
    ]
    return all(point == points[0] for point in points)


@dataclass(frozen=True)
class _Cells:
    """The cells of one job.

    The metrics of a plan are those at its answer. Those of a search are at its best trial, or at
    the knee of its front.

    Attributes:
        summary: the job's results. It is empty if the job failed.
        settings: its settings.
        headings: the names of the metrics of all the jobs in the table.
    """

    summary: Summary
    settings: JobSettings
    headings: Headings

    def row(self) -> Row:
        """Return all cells. The first metric among them is the primary one."""
        summary, settings = self.summary, self.settings
        if not summary:
            return {}
        row = {}
        if settings.is_study:
            row = _search_columns(summary)
        elif settings.is_plan:
            row = _plan_columns(summary, settings)
        if RATE not in summary or not _has_answer(summary):
            return row
        for metric in self._leading_metrics():
            row |= self._mean(metric)
        row |= self._bound_columns() | self._probability_columns()
        for metric in _OPTIONAL_METRICS:
            if metric in summary and metric not in settings.user_metrics:
                row |= self._mean(metric)
        for metric in settings.user_metrics:
            row |= self._mean(metric)
        return row | self._tuning_columns()

    def _leading_metrics(self) -> list[str]:
        """Return the metrics that come before the error and the leakage."""
        metrics = self._primary_metrics()
        if self.headings.has_promise:
            metrics.append(PROMISED_RATE)
        if OBJECTIVE in self.summary:
            metrics.append(OBJECTIVE)
        metrics.append(RATE)
        if OBJECTIVE in self.summary or DRAWS_MET in self.summary:
            metrics.append(sendable_rate(MIN_SECRECY_RATE, self.settings))
        return metrics

    def _primary_metrics(self) -> list[str]:
        """Return the metric by which the job is compared, and a rate at the caps if one is needed.

        That is the first objective of a search. Jobs with different objectives are not compared
        with each other, as in the panels of a report.
        """
        settings = self.settings
        if settings.is_study:
            objective = next(iter(objectives_from_setting(settings["search.objectives"])))
            return [] if "." in objective else [objective.removeprefix(LOG10_PREFIX)]
        if settings.is_plan:
            return []
        simulations = [other for other in self.headings.jobs if not other.is_plan]
        compared = [other for other in simulations if other.objective == settings.objective]
        at_caps = differ_in_phase2(self.headings.jobs)
        metric = primary_metric(compared, at_caps=at_caps)
        if at_caps and not is_at_caps(metric):
            return [metric, automatic_rate(compared, at_caps=True)]
        return [metric]

    def _mean(self, metric: str) -> Row:
        """Return the cell of a metric's mean and interval."""
        summary, settings = self.summary, self.settings
        if metric in settings.user_metrics:
            number_format = metric_spec(metric, settings.user_metrics).number_format
            return {metric: format_with_interval(summary, metric, number_format, settings["draws"])}
        if is_promised(metric) and settings.promises_nothing:
            return {self._heading(metric): NO_PROMISE}
        text = _with_interval(summary, logged_name(metric, settings, summary))
        return {self._heading(metric): text}

    def _bound_columns(self) -> Row:
        """Return the upper bound and the gap to it, if the job has them."""
        if RATE_BOUND not in self.summary:
            return {}
        heading = self.headings.qualified(RATE_BOUND, "upper bound at the caps", separator="\n")
        return {
            heading: _without_interval(self.summary, RATE_BOUND),
            self._heading(RELATIVE_GAP): _small_percentage(self.summary[RELATIVE_GAP], digits=2),
        }

    def _probability_columns(self) -> Row:
        """Return the error and the leakage, and the outage and the idle draws that they exclude."""
        summary = self.summary
        row = {self._heading(name): _without_interval(summary, name) for name in (ERROR, LEAKAGE)}
        if self.settings.has_promise:
            text = _without_interval(summary, OUTAGE)
            if f"{OUTAGE}_ci_high" in summary:
                low, high = (f"{summary[OUTAGE + suffix]:.1%}" for suffix in CI_SUFFIXES[1:])
                text += f" ({low} to {high})"
            row[self._heading(OUTAGE)] = text
        if summary.get(IDLE_SHARE):
            heading = f"idle draws\n{NOT_IN_PROBABILITIES}"
            row[heading] = _small_percentage(summary[IDLE_SHARE], digits=3)
        return row

    def _tuning_columns(self) -> Row:
        """Return what the job was tuned for, the number of failed trials, and the chosen values."""
        if TUNED_VALUES not in self.summary:
            return {}
        values = parse_tuned_values(self.summary[TUNED_VALUES])
        row = {
            "tuned for": str(self.settings.tuning_metric),
            "tuned values": describe_tuned_values(values, self.settings),
        }
        if failed := self.summary.get(FAILED_TUNING_TRIALS):
            row["failed trials"] = f"{failed} of {self.settings['tuning.trials']}"
        return row

    def _heading(self, metric: str) -> str:
        """Return the heading of a metric's column. All rates have one unit, so it is shown once."""
        spec = metric_spec(metric)
        is_at_knee = "knee_trial" in self.summary and (spec.is_rate or spec.is_rare_failure)
        prefix = "knee " if is_at_knee else ""
        if metric == RATE and not self.headings.has_promise:
            return prefix + _RATE_HEADING
        if metric == PROMISED_RATE:
            return f"{prefix}promised rate\n{RATE_UNIT}"
        return self.headings.qualified(metric, prefix + spec.heading, separator="\n")


def _plan_columns(summary: Summary, settings: JobSettings) -> Row:
    """Return the least value that a plan found, and the requirement that decides it."""
    answer = StoredAnswer(settings, summary).text_with_unit()
    row = {metric_spec(PLANNED).heading: answer, "binds": summary["binding"]}
    if DRAWS_MET in summary:
        row["draws with\nleast_user_rate"] = _small_percentage(summary[DRAWS_MET], digits=3)
    return row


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


def _has_answer(summary: Summary) -> bool:
    """Return False for a plan that found no value which meets its requirements, else True."""
    return bool(summary.get("feasible", True))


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
