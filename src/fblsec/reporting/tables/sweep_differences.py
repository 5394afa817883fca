"""The table `differences`: each point of a sweep minus its baseline, paired draw by draw."""

from typing import Any

import pandas as pd

from fblsec.evaluation.metric_names import (
    CI_SUFFIXES,
    HEADLINE,
    MIN_SECRECY_RATE,
    RATE,
    RATE_AT_CAPS,
)
from fblsec.reporting.data.baselines import UNKNOWN, Baselines, Interval
from fblsec.reporting.data.layout import Point
from fblsec.reporting.tables.cell_formats import fixed, general, significant
from fblsec.reporting.tables.point_columns import (
    extra_metrics,
    place_columns,
    points_in_table_order,
)
from fblsec.reporting.tables.table import Table


def differences_table(baselines: Baselines) -> Table | None:
    """Return a table with a row for each point that has a baseline, or None if no point has."""
    layout = baselines.layout
    if layout.has_plans:
        return None
    metrics = extra_metrics(layout)
    csv_rows = []
    shown_rows = []
    for point in points_in_table_order(layout):
        is_baseline = baselines.baseline_of.get(point) is point
        if not is_baseline and baselines.paired_draws(point, RATE):
            csv_row, shown_row = _rows(baselines, point, metrics)
            csv_rows.append(csv_row)
            shown_rows.append(shown_row)
    if not csv_rows:
        return None
    caption = "Differences draw by draw, with paired 95% intervals."
    if layout.compares_at_caps:
        caption += " The series differ in Phase II, so their precoders are scored at the caps."
    return Table("differences", caption, pd.DataFrame(csv_rows), shown_rows)


def _rows(
    baselines: Baselines, point: Point, metrics: list[str]
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return a point's row of the CSV file and its shown row. Both have these extra metrics."""
    layout = baselines.layout
    compared = layout.primary_rate(point.panel)
    differences = {
        metric: baselines.difference(point, metric)
        for metric in dict.fromkeys([compared, *HEADLINE, RATE_AT_CAPS, MIN_SECRECY_RATE, *metrics])
        if baselines.paired_draws(point, metric)
    }
    verdict = _verdict(differences.get(compared))
    place = place_columns(layout, point)
    place["minus"] = baselines.name(baselines.baseline_of[point])

    csv_row = dict(place)
    for metric, interval in differences.items():
        for suffix, value in zip(CI_SUFFIXES, interval, strict=True):
            csv_row[f"{metric}_difference{suffix}"] = value
    csv_row["compared"] = compared
    csv_row["verdict"] = verdict

    quantity = "rate" if compared in (RATE, RATE_AT_CAPS) else "objective"
    at_caps = " at the caps" if layout.compares_at_caps else ""
    primary = differences.get(compared, UNKNOWN)
    shown_row = {name: general(value) for name, value in place.items()}
    shown_row[f"{quantity} difference{at_caps} (bit/s/Hz)"] = fixed(
        primary.mean, primary.half_width
    )
    shown_row[f"{quantity} is"] = verdict
    for metric in metrics:
        if metric in differences:
            interval = differences[metric]
            shown_row[f"{metric} difference"] = significant(interval.mean, interval.half_width)
    return csv_row, shown_row


def _verdict(difference: Interval | None) -> str:
    """Return "higher" or "lower" if the whole interval is on one side of 0."""
    if difference is None:
        return "not comparable: run again to log the rate at the caps"
    if difference.low > 0:
        return "higher"
    return "lower" if difference.high < 0 else "not resolved"
