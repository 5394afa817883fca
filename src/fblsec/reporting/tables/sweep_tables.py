"""The tables of a sweep and of a study."""

import math
from typing import Any

import pandas as pd

from fblsec.evaluation.statistics import (
    CI_SUFFIXES,
    ERROR,
    GAP_TO_BOUND,
    HEADLINE,
    IDLE_SHARE,
    LEAKAGE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PROMISED_MIN_RATE,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
    RATE_BOUND,
    RELATIVE_GAP,
)
from fblsec.reporting.data.baselines import UNKNOWN, Baselines
from fblsec.reporting.data.job_selection import value_of
from fblsec.reporting.data.labels import OUTAGE, PLANNED, noun
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.tables.table import Table, fixed, general, percent, scientific, significant
from fblsec.support.config_text import parse_value
from fblsec.tracking.reading import JobResult
from fblsec.tracking.tags import CAUSE

_KEPT = [
    *(f"planned_value{end}" for end in CI_SUFFIXES),
    "closest_value",
    *(f"{metric}{end}" for metric in HEADLINE for end in CI_SUFFIXES),
    PROMISED_RATE,
    "secrecy_outage",
    "converged_share",
    "draws",
    *(f"{RATE_AT_CAPS}{end}" for end in CI_SUFFIXES),
    IDLE_SHARE,
    "power_used",
    *(PROMISED_RATE + end for end in CI_SUFFIXES[1:]),
    *(
        metric + end
        for metric in (MIN_SECRECY_RATE, PROMISED_MIN_RATE, OBJECTIVE, OBJECTIVE_AT_CAPS)
        for end in CI_SUFFIXES
    ),
    *(metric + end for metric in (RATE_BOUND, GAP_TO_BOUND, RELATIVE_GAP) for end in CI_SUFFIXES),
]
# For programs, as labels may change.
_SERIES_KEYS = ("algorithm.name", "algorithm.phase2", "csi.mode", "threat", "objective")


def _place(layout: Layout, cell: Point) -> dict[str, Any]:
    place = {"case": cell.panel} if len(layout.panels) > 1 else {}
    along = {layout.x_key: cell.x} if layout.x_key else {}
    along |= {key: parse_value(value_of(cell.entry, key) or "null") for key in layout.followers}
    return place | {key.removeprefix("system."): value for key, value in along.items()}


def _in_order(layout: Layout) -> list[Point]:
    series, xs = list(layout.series), layout.xs
    return sorted(
        layout.cells,
        key=lambda c: (layout.panels.index(c.panel), xs.index(c.x), series.index(c.series)),
    )


def _with_interval(scores: Any, metric: str) -> str:
    mean, high = (scores.get(metric + end, math.nan) for end in ("", "_ci_high"))
    return fixed(mean, high - mean)


def _headline(scores: Any, prefix: str = "") -> dict[str, str]:
    words = prefix.replace("_", " ")
    return {
        f"{words}rate (bit/s/Hz)": _with_interval(scores, prefix + RATE),
        f"{words}max. error": scientific(scores.get(prefix + ERROR, math.nan)),
        f"{words}max. leakage": scientific(scores.get(prefix + LEAKAGE, math.nan)),
    }


def _asides(scores: Any, idle: bool, own: list[str]) -> dict[str, str]:
    """The idle draws if any row has some, the promise if there is one, and the user's metrics."""
    row = {"idle": percent(scores.get(IDLE_SHARE, math.nan))} if idle else {}
    if PROMISED_RATE in scores:
        row["promised rate"] = fixed(scores[PROMISED_RATE])
        row["outage"] = fixed(scores.get(OUTAGE, math.nan))
    if RATE_BOUND in scores:
        row["upper bound"] = fixed(scores[RATE_BOUND])
    for name in own:
        mean, high = (scores.get(name + end, math.nan) for end in ("", "_ci_high"))
        row[name] = significant(mean, high - mean)
    return row


def _asked_for(layout: Layout) -> list[str]:
    """The metrics of `report.metrics` that the tables do not show anyway."""
    anyway = (*HEADLINE, RATE_AT_CAPS, OBJECTIVE, OBJECTIVE_AT_CAPS, PROMISED_RATE, OUTAGE, PLANNED)
    logged = {name for entry in layout.entries for name in entry.metrics}
    return [n for n in layout.request.settings.metrics or () if n in logged and n not in anyway]


def results_table(layout: Layout) -> Table:
    data, shown, unequal = [], [], layout.unequal
    own = list(dict.fromkeys([*layout.own_metrics, *_asked_for(layout)]))
    kept = dict.fromkeys([*_KEPT, *(name + end for name in own for end in CI_SUFFIXES)])
    troubled = any(cell.entry.status != "finished" for cell in layout.cells)
    idle = any(cell.entry.metrics.get(IDLE_SHARE) for cell in layout.cells)
    sought = not all(entry.objective.plain for entry in layout.entries)
    swept = sorted(
        k for k in (*layout.roles.panels, *layout.roles.series) if "." in k or k == "seed"
    )
    for cell in _in_order(layout):
        entry, metrics, scores = cell.entry, cell.entry.metrics, cell.scores
        place = _place(layout, cell) | {"algorithm": cell.series}
        chosen = {key: parse_value(cell.chosen.get(key, "null")) for key in layout.roles.best}
        state = {"status": entry.status, "failure": "" if metrics else entry.tags.get(CAUSE, "")}
        row = {key: general(value) for key, value in place.items()}
        row |= {f"best {noun(key)}": general(value) for key, value in chosen.items()}
        if "feasible" in metrics:
            state["binds"] = entry.tags["fblsec.binding"]
            row |= _plan_columns(entry)
        if sought:
            name = OBJECTIVE_AT_CAPS if unequal else OBJECTIVE
            row[f"objective{' at the caps' * unequal} (bit/s/Hz)"] = _with_interval(scores, name)
        if unequal and "feasible" not in metrics:
            row["rate at the caps (bit/s/Hz)"] = _with_interval(scores, RATE_AT_CAPS)
        row |= _headline(scores) | _asides(scores, idle, own)
        shown.append(row | ({"status": entry.status} if troubled else {}))
        state |= {key: value_of(entry, key) or "" for key in _SERIES_KEYS}
        state |= {
            key: parse_value(value_of(entry, key) or "null") for key in swept if key not in state
        }
        numbers = scores | metrics if sought else metrics
        data.append(place | {name: numbers.get(name, math.nan) for name in kept} | state | chosen)
    frame = pd.DataFrame(data).replace({"failure": {"": None}}).dropna(axis=1, how="all")
    caption = "Means over draws, the rate with its 95% interval."
    if unequal:
        caption += " The series differ in Phase II: only their rates at the caps compare."
    if layout.roles.best:
        caption += " Each best value was chosen on these same draws."
    return Table("results", caption, frame, shown)


def _plan_columns(entry: JobResult) -> dict[str, str]:
    value, low, high = (entry.metrics.get(f"planned_value{end}") for end in CI_SUFFIXES)
    ends = " to ".join("out of range" if end is None else f"{end:g}" for end in (low, high))
    return {
        f"least {entry.cell.params['plan.variable']}": "none in range"
        if value is None
        else general(value),
        "95% interval": "" if value is None else ends,
        "binds": entry.tags["fblsec.binding"],
    }


def differences_table(against: Baselines) -> Table | None:
    """Each series against its baseline. Cells that differ in their series alone share draws."""
    layout, data, shown = against.layout, [], []
    own = list(dict.fromkeys([*layout.own_metrics, *_asked_for(layout)]))
    for cell in _in_order(layout) if not layout.planned else ():
        base = against.of.get(cell, cell)
        if base is cell or not against.tables(cell, RATE):
            continue
        compared = layout.lead(cell.panel)
        place = _place(layout, cell) | {"algorithm": cell.series, "minus": against.name(base)}
        found = {
            metric: against.difference(cell, metric)
            for metric in dict.fromkeys([compared, *HEADLINE, RATE_AT_CAPS, MIN_SECRECY_RATE, *own])
            if against.tables(cell, metric)
        }
        values = {
            f"{m}_difference{end}": v
            for m in found
            for end, v in zip(CI_SUFFIXES, found[m], strict=True)
        }
        mean, low, high = found.get(compared, UNKNOWN)
        verdict = "higher" if low > 0 else "lower" if high < 0 else "not resolved"
        if compared not in found:
            verdict = "not comparable: run again to log the rate at the caps"
        data.append(place | values | {"compared": compared, "verdict": verdict})
        what = "rate" if compared in (RATE, RATE_AT_CAPS) else "objective"
        where = " at the caps" * layout.unequal
        shown.append(
            {key: general(value) for key, value in place.items()}
            | {f"{what} difference{where} (bit/s/Hz)": fixed(mean, high - mean)}
            | {f"{what} is": verdict}
            | {
                f"{m} difference": significant(found[m][0], found[m][2] - found[m][0])
                for m in own
                if m in found
            }
        )
    caption = "Differences draw by draw, with paired 95% intervals."
    if layout.unequal:
        caption += " The series differ in Phase II, so their precoders are scored at the caps."
    return Table("differences", caption, pd.DataFrame(data), shown) if data else None
