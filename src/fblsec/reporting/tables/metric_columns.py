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
from fblsec.reporting.data.labels import metric_heading
from fblsec.reporting.tables.cell_formats import (
    NumberText,
    fixed,
    mean_and_half_width,
    percent,
    scientific,
    significant,
)

Scores = Mapping[Any, Any]


def rate_heading(metric: str) -> str:
    """Return the heading of a built-in rate, such as `rate at the caps (bit/s/Hz)`."""
    spec = METRICS[metric]
    name = spec.heading if metric == RATE else spec.label.lower()
    return f"{name} ({spec.unit})"


def rate_cell(scores: Scores, metric: str) -> str:
    """Format a rate with the half width of its interval."""
    return fixed(*mean_and_half_width(scores, metric))


def rate_columns(scores: Scores, rates: Iterable[str], prefix: str = "") -> dict[str, str]:
    """Return the cells of some built-in rates. A prefix is one such as `fresh_`."""
    heading_prefix = prefix.replace("_", " ")
    return {heading_prefix + rate_heading(rate): rate_cell(scores, prefix + rate) for rate in rates}


def headline_columns(scores: Scores, prefix: str = "") -> dict[str, str]:
    """Return the cells of the rate, the error and the leakage. A prefix is one such as `fresh_`."""
    heading_prefix = prefix.replace("_", " ")
    return rate_columns(scores, [RATE], prefix) | {
        heading_prefix + "max. error": scientific(scores.get(prefix + ERROR, math.nan)),
        heading_prefix + "max. leakage": scientific(scores.get(prefix + LEAKAGE, math.nan)),
    }


def optional_columns(
    scores: Scores, show_idle: bool, metrics: Sequence[str], draws: int | None
) -> dict[str, str]:
    """Return the cells of the idle draws, of any outage or bound, and of more metrics.

    Args:
        draws: the number of draws. A mean over fewer draws is followed by its count.
    """
    row = {}
    if show_idle:
        row["idle"] = percent(scores.get(IDLE_SHARE, math.nan))
    if OUTAGE in scores:
        row["outage"] = percent(scores[OUTAGE])
        if f"{OUTAGE}_ci_high" in scores:
            low, high = (percent(scores[OUTAGE + suffix]) for suffix in CI_SUFFIXES[1:])
            row["outage"] = NumberText(f"{row['outage']} ({low} to {high})")
    if RATE_BOUND in scores:
        row["upper bound (bit/s/Hz)"] = fixed(scores[RATE_BOUND])
    for metric in metrics:
        is_users = metric + COUNT_SUFFIX in scores
        cell = significant(*mean_and_half_width(scores, metric))
        upper_end = scores.get(f"{metric}_ci_high")
        if metric_spec(metric).is_rare_failure and upper_end is not None and not is_users:
            cell = NumberText(f"{scientific(scores[metric])} (up to {scientific(upper_end)})")
        count = partial_count(scores, metric, draws)
        if count is not None:
            cell = NumberText(f"{cell} ({count} of {draws} draws)".strip())
        row[metric if is_users else metric_heading(metric)] = cell
    return row
