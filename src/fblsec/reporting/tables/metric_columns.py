"""The shown columns of metrics, which the tables of sweeps and of studies have in common."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from fblsec.evaluation.metric_names import (
    ERROR,
    IDLE_SHARE,
    LEAKAGE,
    OUTAGE,
    PROMISED_RATE,
    RATE,
    RATE_BOUND,
)
from fblsec.evaluation.metric_specs import METRICS
from fblsec.reporting.tables.cell_formats import (
    fixed,
    mean_and_half_width,
    percent,
    scientific,
    significant,
)

Scores = Mapping[Any, Any]


def rate_heading(metric: str) -> str:
    """Return the heading of a built-in rate, such as `rate at the caps (bit/s/Hz)`."""
    return f"{METRICS[metric].heading} ({METRICS[metric].unit})"


def rate_cell(scores: Scores, metric: str) -> str:
    """Format a rate with the half width of its interval."""
    return fixed(*mean_and_half_width(scores, metric))


def headline_columns(scores: Scores, prefix: str = "") -> dict[str, str]:
    """Return the cells of the rate, the error and the leakage. A prefix is one such as `fresh_`."""
    heading_prefix = prefix.replace("_", " ")
    return {
        heading_prefix + rate_heading(RATE): rate_cell(scores, prefix + RATE),
        heading_prefix + "max. error": scientific(scores.get(prefix + ERROR, math.nan)),
        heading_prefix + "max. leakage": scientific(scores.get(prefix + LEAKAGE, math.nan)),
    }


def optional_columns(scores: Scores, show_idle: bool, metrics: Sequence[str]) -> dict[str, str]:
    """Return the cells of the idle draws, of any promised rate or bound, and of more metrics."""
    row = {}
    if show_idle:
        row["idle"] = percent(scores.get(IDLE_SHARE, math.nan))
    if PROMISED_RATE in scores:
        row["promised rate"] = fixed(scores[PROMISED_RATE])
        row["outage"] = fixed(scores.get(OUTAGE, math.nan))
    if RATE_BOUND in scores:
        row["upper bound"] = fixed(scores[RATE_BOUND])
    for metric in metrics:
        row[metric] = significant(*mean_and_half_width(scores, metric))
    return row
