"""The shown columns of metrics, which the tables of sweeps and of studies have in common."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from fblsec.evaluation.metric_names import (
    CI_SUFFIXES,
    COUNT_SUFFIX,
    ERROR,
    IDLE_SHARE,
    LEAKAGE,
    OUTAGE,
    RATE,
    RATE_BOUND,
)
from fblsec.evaluation.metric_specs import METRICS, metric_spec
from fblsec.evaluation.statistics import partial_count
from fblsec.report.data.headings import NOT_IN_PROBABILITIES, Headings
from fblsec.report.tables.cell_formats import (
    KeptNumber,
    NumberText,
    fixed,
    mean_and_half_width,
    percent,
    scientific,
    significant,
)

Scores = Mapping[Any, Any]


def rate_heading(metric: str, headings: Headings) -> str:
    """Return the heading of a built-in rate, such as `rate at the caps (bit/s/Hz)`."""
    spec = METRICS[metric]
    name = spec.heading if metric == RATE else spec.label.lower()
    return headings.qualified(metric, name, spec.unit)


def rate_cell(scores: Scores, metric: str) -> str:
    """Format a rate with the half width of its interval."""
    return fixed(*mean_and_half_width(scores, metric))


def rate_columns(
    scores: Scores, rates: Iterable[str], headings: Headings, prefix: str = ""
) -> dict[str, str]:
    """Return the cells of some built-in rates. A prefix is one such as `fresh_`."""
    words = prefix.replace("_", " ")
    return {
        words + rate_heading(rate, headings): rate_cell(scores, prefix + rate) for rate in rates
    }


def headline_columns(scores: Scores, headings: Headings, prefix: str = "") -> dict[str, str]:
    """Return the cells of the rate, the error and the leakage, and of the outage that they exclude.

    Args:
        prefix: one such as `fresh_`.
    """
    words = prefix.replace("_", " ")
    row = rate_columns(scores, [RATE], headings, prefix)
    for metric, name in ((ERROR, "max. error"), (LEAKAGE, "max. leakage")):
        cell = scientific(scores.get(prefix + metric, math.nan))
        row[words + headings.qualified(metric, name)] = (
            KeptNumber(cell) if headings.has_promise else cell
        )
    if headings.has_promise:
        row[words + "outage"] = outage_cell(scores, prefix)
    return row


def outage_cell(scores: Scores, prefix: str = "") -> str:
    """Format the outage with the ends of its interval. It is empty if nothing was promised."""
    mean, low, high = (percent(scores.get(prefix + OUTAGE + end, math.nan)) for end in CI_SUFFIXES)
    return KeptNumber(f"{mean} ({low} to {high})" if mean and high else mean)


def optional_columns(
    scores: Scores, headings: Headings, show_idle: bool, metrics: Sequence[str], draws: int | None
) -> dict[str, str]:
    """Return the cells of the idle draws, of any bound, and of more metrics.

    Args:
        draws: the number of draws. A mean over fewer draws is followed by its count.
    """
    row = {}
    if show_idle:
        row[f"idle ({NOT_IN_PROBABILITIES})"] = percent(scores.get(IDLE_SHARE, math.nan))
    if RATE_BOUND in scores:
        row[headings.column(RATE_BOUND)] = fixed(scores[RATE_BOUND])
    for metric in metrics:
        is_users = metric + COUNT_SUFFIX in scores
        cell = significant(*mean_and_half_width(scores, metric))
        upper_end = scores.get(f"{metric}_ci_high")
        if metric_spec(metric).is_rare_failure and upper_end is not None and not is_users:
            cell = NumberText(f"{scientific(scores[metric])} (up to {scientific(upper_end)})")
        count = partial_count(scores, metric, draws)
        if count is not None:
            cell = NumberText(f"{cell} ({count} of {draws} draws)".strip())
        row[metric if is_users else headings.column(metric)] = cell
    return row
