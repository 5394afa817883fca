"""The tests that the claims are made of. Each puts one question to a sweep.

A test uses 95% confidence intervals, so its finding may be "not resolved". A plan is a job that
finds the least power at which given requirements on the rate, error and leakage are met.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from fblsec.evaluation.metric_names import CI_SUFFIXES, ERROR, LEAKAGE, PLANNED, RATE
from fblsec.evaluation.statistics import mean_with_interval
from fblsec.report.paper.evidence import (
    Evidence,
    Finding,
    NoResultError,
    above,
    all_of,
    all_positive,
    any_of,
    below,
    majority_of,
)
from fblsec.report.paper.sweep_evidence import Sweep, XFilter, every_x
from fblsec.store.file_names import CURVES, DRAWS

_CAP_KEYS = {ERROR: "system.error_caps", LEAKAGE: "system.leakage_caps"}
_NOUNS = {RATE: "rate", ERROR: "error", LEAKAGE: "leakage"}
_POWER_TOLERANCE_DB = 1  # the paper's value is a Monte Carlo estimate too


def beats_all(
    sweep: Sweep, series: str, rivals: Sequence[str], metric: str = RATE, keep: XFilter = every_x
) -> Finding:
    """Test that a series beats every rival at every x that is kept."""
    points = product(sweep.xs(keep), rivals)
    return all_positive(sweep.lead(series, rival, x, metric) for x, rival in points)


def wins_mostly(sweep: Sweep, pairs: Sequence[tuple[str, str]]) -> Finding:
    """Test that the first series of every pair has the higher rate at a majority of the x."""
    findings = []
    for x in sweep.xs():
        findings.append(all_positive(sweep.lead(series, rival, x) for series, rival in pairs))
    return majority_of(findings)


def lowest_mostly(
    sweep: Sweep, candidates: Sequence[str], all_series: Sequence[str], metric: str
) -> Finding:
    """Test that, at a majority of the values of x, some candidate is below all non-candidates."""
    rivals = [series for series in all_series if series not in candidates]

    def is_lowest(series: str, x: Any) -> Finding:
        return all_positive(sweep.lead(series, rival, x, metric) for rival in rivals)

    return majority_of([any_of(is_lowest(series, x) for series in candidates) for x in sweep.xs()])


def under_caps(sweep: Sweep, all_series: Sequence[str], fraction: float) -> Finding:
    """Test that each mean error and leakage is below `fraction` times the job's largest cap.

    A job in which no user ever has a positive rate has neither mean, and is skipped.
    """
    fractions = []
    for series, x, metric in product(all_series, sweep.xs(), _CAP_KEYS):
        job = sweep.job_at(series, x)
        if metric not in job.metrics:
            continue
        cap = max(job.settings[_CAP_KEYS[metric]])
        mean = sweep.mean(series, x, metric)
        place = f"{_NOUNS[metric]} of {sweep.describe_point(x, series)}"
        fractions.append(Evidence(mean.value / cap, mean.low / cap, mean.high / cap, place))
    if not fractions:
        raise NoResultError
    return below(max(fractions, key=lambda evidence: evidence.high), fraction)


def rises_steadily(sweep: Sweep, all_series: Sequence[str]) -> Finding:
    """Test that the rate of each series rises from every x to the next."""
    return all_positive(rise for series in all_series for rise in sweep.rises(series))


def falls_somewhere(sweep: Sweep, all_series: Sequence[str]) -> Finding:
    """Test that the rate of each series falls between some x and the next."""
    return all_of(any_of(above(-rise) for rise in sweep.rises(series)) for series in all_series)


def peaks_inside(sweep: Sweep, series: str) -> Finding:
    """Test that some x between the first and the last has a higher rate than both."""
    ends = sweep.first_and_last_x()
    inner_xs = sweep.xs(lambda x: x not in ends)
    return any_of(all_positive(sweep.rise(series, end, x) for end in ends) for x in inner_xs)


def meets_bounds(sweep: Sweep, series: str, x: Any, bounds: Mapping[str, float]) -> Finding:
    """Test that the rate is above its bound, and that error and leakage are below theirs."""
    findings = []
    for metric, bound in bounds.items():
        mean = replace(sweep.mean(series, x, metric), place=_NOUNS[metric])
        findings.append(above(mean, bound) if metric == RATE else below(mean, bound))
    return all_of(findings)


def least_power_matches(sweep: Sweep, series: str, x: Any, stated_dbm: float) -> Finding:
    """Test that the least power that meets the requirements is within 1 dB of `stated_dbm`."""
    power = _least_power(sweep, series, x)
    lowest = stated_dbm - _POWER_TOLERANCE_DB
    highest = stated_dbm + _POWER_TOLERANCE_DB
    return all_of([above(power, lowest), below(power, highest)])


def no_rival_feasible(sweep: Sweep, series: str, rivals: Sequence[str], x: Any) -> Finding:
    """Test that no rival meets the requirements at any power in the searched range.

    The finding is "not resolved" if `series` cannot meet them either.
    """
    nearest = min(rivals, key=lambda rival: _least_power(sweep, rival, x).low)
    power = replace(_least_power(sweep, nearest, x), place=sweep.describe_point(x, nearest))
    surely_feasible = math.isfinite(power.high)
    maybe_feasible = math.isfinite(power.low)
    if maybe_feasible:
        return Finding("does not hold" if surely_feasible else "not resolved", power)
    if math.isinf(_least_power(sweep, series, x).high):
        place = f"as is {sweep.describe_point(x, series)}"  # this follows "beyond the range"
        return Finding("not resolved", replace(power, place=place))
    return Finding("holds", replace(power, place=""))


def _least_power(sweep: Sweep, series: str, x: Any) -> Evidence:
    """Return the least power in dBm that meets the requirements, or infinity if none does.

    Its `place` names the requirement that decides it.
    """
    job = sweep.job_at(series, x)
    value, low, high = (job.metrics.get(PLANNED + suffix, math.inf) for suffix in CI_SUFFIXES)
    if math.isfinite(value) and math.isinf(low):  # the least searched power has no interval
        low = high = value
    return Evidence(value, low, high, f"{job.binding} binds")


def converges_within(sweep: Sweep, series: str, steps: int, keep: XFilter = every_x) -> Finding:
    """Test that most draws meet the algorithm's tolerance within these steps, at every kept x."""
    findings = []
    for x in sweep.xs(keep):
        draws = sweep.job_at(series, x).table(DRAWS)
        in_time = (draws["converged"] == 1) & (draws["iterations"] <= steps)
        fraction = mean_with_interval(in_time.to_numpy(float))
        findings.append(above(Evidence(*fraction, sweep.describe_point(x)), 0.5))
    return all_of(findings)


def flat_after(sweep: Sweep, series: str, steps: int, bound: float) -> Finding:
    """Test that the mean convergence curve is flat after `steps` steps, at every x.

    The curve is `log2 lambda`, the objective that Algorithm 1 maximises. It is flat if its maximum
    minus its minimum is below the bound. Only the mean curve is stored, so there is no interval.
    """
    moves = []
    for x in sweep.xs():
        curves = sweep.job_at(series, x).table(CURVES)
        curve = curves.loc[curves["curve"] == "inner/log2_lambda", "mean"]
        tail = curve.iloc[min(steps, len(curve) - 1) :]
        move = float(tail.max() - tail.min())
        moves.append(Evidence(move, math.nan, math.nan, sweep.describe_point(x)))
    largest = max(moves, key=lambda evidence: evidence.value)
    return Finding("holds" if largest.value < bound else "does not hold", largest)
