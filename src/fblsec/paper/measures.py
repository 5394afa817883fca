"""The ways in which a claim is measured. Each puts one question to a sweep."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import yaml

from fblsec.evaluation.statistics import CI_SUFFIXES, ERROR, LEAKAGE, RATE, mean_with_interval
from fblsec.paper.evidence import (
    Evidence,
    Finding,
    NoResultError,
    above,
    all_of,
    always,
    any_of,
    below,
    mostly,
)
from fblsec.paper.sweep_evidence import Sweep
from fblsec.tracking.records import CURVES, DRAWS

_CAPS = {ERROR: "system.error_caps", LEAKAGE: "system.leakage_caps"}
_WORDS = {RATE: "rate", ERROR: "error", LEAKAGE: "leakage"}


def best(
    sweep: Sweep,
    series: str,
    rivals: Sequence[str],
    metric: str = RATE,
    keep: Callable[[Any], bool] = lambda _: True,
) -> Finding:
    """The series beats every rival at every x that is kept."""
    return always(sweep.lead(series, rival, x, metric) for x in sweep.xs(keep) for rival in rivals)


def wins_mostly(sweep: Sweep, pairs: Sequence[tuple[str, str]]) -> Finding:
    """At most x, the first of each pair has a higher rate than the second."""
    return mostly([always(sweep.lead(*pair, x) for pair in pairs) for x in sweep.xs()])


def lowest_mostly(
    sweep: Sweep, either: Sequence[str], field: Sequence[str], metric: str
) -> Finding:
    """At most x, one of `either` has a level under those of all the rest of the field."""
    rivals = [name for name in field if name not in either]
    return mostly(
        [
            any_of(
                always(sweep.lead(name, rival, x, metric) for rival in rivals) for name in either
            )
            for x in sweep.xs()
        ]
    )


def under_caps(sweep: Sweep, series: Sequence[str], share: float) -> Finding:
    """Every mean level is under this share of its largest cap. A run that is all idle has none."""
    shares = []
    for name, x, metric in product(series, sweep.xs(), _CAPS):
        entry = sweep.at(name, x)
        if metric in entry.metrics:
            cap = max(map(float, yaml.safe_load(entry.cell.params[_CAPS[metric]])))
            level, place = (
                sweep.mean(name, x, metric),
                f"{_WORDS[metric]} of {sweep.place(x, name)}",
            )
            shares.append(Evidence(level.value / cap, level.low / cap, level.high / cap, place))
    if not shares:
        raise NoResultError
    return below(max(shares, key=lambda each: each.high), share)


def rising(sweep: Sweep, series: Sequence[str]) -> Finding:
    return always(rise for name in series for rise in sweep.rises(name))


def falls_somewhere(sweep: Sweep, series: Sequence[str]) -> Finding:
    return all_of(any_of(above(-rise) for rise in sweep.rises(name)) for name in series)


def peaks_inside(sweep: Sweep, series: str) -> Finding:
    """Some x between the ends has a higher rate than both."""
    ends = sweep.ends()
    inner = sweep.xs(lambda x: x not in ends)
    return any_of(always(sweep.rise(series, end, x) for end in ends) for x in inner)


def meets(sweep: Sweep, series: str, x: Any, bounds: Mapping[str, float]) -> Finding:
    """The rate is above its bound, and each level under its own."""
    return all_of(
        (above if metric == RATE else below)(
            replace(sweep.mean(series, x, metric), place=_WORDS[metric]), bound
        )
        for metric, bound in bounds.items()
    )


def _least_power(sweep: Sweep, series: str, x: Any) -> Evidence:
    """Infinite where no power in the plan's range is enough."""
    entry = sweep.at(series, x)
    value, low, high = (entry.metrics.get(f"planned_value{end}", math.inf) for end in CI_SUFFIXES)
    return Evidence(value, low, high, f"{entry.tags['fblsec.binding']} binds")


def needs_power(sweep: Sweep, series: str, x: Any, stated: float) -> Finding:
    """Within 1 dB, since the paper's value is a Monte Carlo estimate too."""
    found = _least_power(sweep, series, x)
    return all_of([above(found, stated - 1), below(found, stated + 1)])


def only_one_can(sweep: Sweep, series: str, rivals: Sequence[str], x: Any) -> Finding:
    """No rival meets a plan. That says nothing about them unless the series does meet it."""
    name = min(rivals, key=lambda each: _least_power(sweep, each, x).low)
    nearest = replace(_least_power(sweep, name, x), place=sweep.place(x, name))
    if math.isfinite(nearest.low):
        return Finding("does not hold" if math.isfinite(nearest.high) else "not resolved", nearest)
    if math.isinf(_least_power(sweep, series, x).high):
        return Finding("not resolved", replace(nearest, place=f"as is {sweep.place(x, series)}"))
    return Finding("holds", replace(nearest, place=""))


def stops_within(
    sweep: Sweep, series: str, steps: int, keep: Callable[[Any], bool] = lambda _: True
) -> Finding:
    """Most draws meet the algorithm's own tolerance within these steps, at every x that is kept."""
    findings = []
    for x in sweep.xs(keep):
        draws = sweep.at(series, x).table(DRAWS)
        soon = ((draws["converged"] == 1) & (draws["iterations"] <= steps)).to_numpy(float)
        findings.append(above(Evidence(*mean_with_interval(soon), sweep.place(x)), 0.5))
    return all_of(findings)


def flat_after(sweep: Sweep, series: str, steps: int, bound: float) -> Finding:
    """From this step on, the mean `log2 lambda` stays within the bound.

    The draws' own curves are not stored, so there is no interval.
    """
    moves = []
    for x in sweep.xs():
        curve = sweep.at(series, x).table(CURVES).query("curve == 'inner/log2_lambda'")["mean"]
        tail = curve.iloc[min(steps, len(curve) - 1) :]
        moves.append(Evidence(float(tail.max() - tail.min()), math.nan, math.nan, sweep.place(x)))
    worst = max(moves, key=lambda each: each.value)
    return Finding("holds" if worst.value < bound else "does not hold", worst)
