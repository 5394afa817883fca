"""Means with 95% intervals, and the summary of a table of draws."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import stdtrit

RATE, ERROR, LEAKAGE = "sum_secrecy_rate", "max_error_probability", "max_information_leakage"
HEADLINE = (RATE, ERROR, LEAKAGE)
RATE_AT_CAPS, PROMISED_RATE = f"{RATE}_at_caps", f"promised_{RATE}"
MIN_SECRECY_RATE = "min_secrecy_rate"
PROMISED_MIN_RATE = f"promised_{MIN_SECRECY_RATE}"
DRAWS_MET = "planned_share_of_draws"  # in which every user gets a plan's least_user_rate
OBJECTIVE, OBJECTIVE_AT_CAPS = "objective_value", "objective_value_at_caps"
RATE_BOUND, GAP_TO_BOUND, RELATIVE_GAP = "rate_bound", "rate_gap_to_bound", "relative_gap_to_bound"
# The columns whose means have intervals, besides a user's own. None is ever negative.
WITH_INTERVALS = (
    *(
        *HEADLINE,
        RATE_AT_CAPS,
        PROMISED_RATE,
        MIN_SECRECY_RATE,
        PROMISED_MIN_RATE,
        OBJECTIVE,
        OBJECTIVE_AT_CAPS,
    ),
    *(RATE_BOUND, GAP_TO_BOUND, RELATIVE_GAP),
)
IDLE, IDLE_SHARE = "idle", "idle_share"  # a column of the draws, and its mean
CI_SUFFIXES = (
    "",
    "_ci_low",
    "_ci_high",
)  # after a metric's name: its mean, and its interval's ends

WORST = {ERROR: "worst_error_probability", LEAKAGE: "worst_information_leakage"}
RENAMED = {
    "converged": "converged_share",
    "outer_converged": "outer_converged_share",
    IDLE: IDLE_SHARE,
}
_NOT_AVERAGED = ("draw", "users_promised", "users_in_outage")
_BUILT_IN = re.compile(
    rf"(log10_|promised_)?({'|'.join((*WITH_INTERVALS, *WORST.values()))})\w*|\w+_ci_(low|high)"
    r"|(seconds|outer|planned|closest|reference|fresh|knee)(_\w+)?|median_\w+_snr_db"
    r"|users(_promised|_in_outage)?"
    r"|draws?|antennas|eavesdroppers|served_users|iterations|converged(_share)?|idle(_share)?"
    r"|rate_infinite|weighted_objective|power_used|secrecy_outage|format_version|feasible|binding"
    r"|trials?|failed_trials|front_size|on_front|hypervolume|name|status|failure|run_id|command"
    r"|best_(trial|command|setting|at_limit|so_far|known_rate|objective)|(mean_|max_)?rate_gap"
    r"|gain_over_default|default_objective|sweep|study"
    r"|algorithm|csi|system|channel|seed|threads|chunk|store|project|label|resume|export|case"
    r"|threat|objective"
)


def is_built_in(name: str) -> bool:
    """Whether a summary or a table of results may have an entry of its own by this name."""
    return bool(_BUILT_IN.fullmatch(name))


def half_width(deviation: np.ndarray | float, count: int) -> np.ndarray | float:
    """Of Student's 95% interval for a mean; NaN for a single draw."""
    return stdtrit(count - 1, 0.975) * deviation / math.sqrt(count)


def mean_with_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, and the low and high ends of its 95% interval; NaN for too few values."""
    if len(values) < 2:
        return float(values[0]) if len(values) else math.nan, math.nan, math.nan
    mean = float(values[0] + np.mean(values - values[0]))  # exact where all are equal
    half = float(half_width(np.std(values - values[0], ddof=1), len(values)))
    return mean, mean - half, mean + half


def with_interval(summary: Mapping[str, Any], metric: str, digits: str = ".2f") -> str:
    """As `24.50 +- 0.31`, for a terminal."""
    if metric not in summary:
        return "undefined"
    mean, high = summary[metric], summary.get(f"{metric}_ci_high")
    half = "" if high is None else f" +- {high - mean:{digits if digits[-1] == 'f' else '.2g'}}"
    return f"{mean:{digits}}{half}"


def counted(table: Any, metric: str) -> np.ndarray:
    """Which draws a metric is averaged over. An idle draw sends nothing, so it has no levels."""
    if metric in WORST and IDLE in table:
        return np.asarray(table[IDLE]) == 0
    return ~np.isnan(np.asarray(table[metric], float))


def paired_difference(first: Any, second: Any, metric: str) -> tuple[float, float, float]:
    """One table's mean less another's on the same draws, with the paired 95% interval.

    Where the two leave out different draws, each mean is a ratio of sums, and the interval is
    that of each draw's first-order part in it. The difference is always that of the two means.
    """
    parts = []
    for table in (first, second):
        values, kept = np.asarray(table[metric], float), counted(table, metric)
        if not kept.all():
            if kept.sum() < 2:
                return math.nan, math.nan, math.nan
            mean = mean_with_interval(values[kept])[0]
            values = mean + np.where(kept, values - mean, 0) / kept.mean()
        parts.append(values)
    return mean_with_interval(parts[0] - parts[1])


def summarise(table: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The metrics of a run, from its columns for each draw. What is undefined is left out."""
    summary = {}
    for name, values in table.items():
        if name in WITH_INTERVALS:
            summary[name], low, high = mean_with_interval(values[counted(table, name)])
            summary |= {f"{name}_ci_low": max(low, 0.0), f"{name}_ci_high": high}
        elif not is_built_in(name):
            names = (name + end for end in CI_SUFFIXES)
            summary |= zip(names, mean_with_interval(values[counted(table, name)]), strict=True)
        elif name not in _NOT_AVERAGED:
            summary[RENAMED.get(name, name)] = float(np.mean(values))
    for name, worst in WORST.items():
        levels = table[name][counted(table, name)]
        summary[worst] = float(levels.max()) if len(levels) else math.nan
        summary |= {f"log10_{n}": math.log10(summary[n]) for n in (name, worst) if summary[n] > 0}
    if "users_promised" in table and (promised := int(table["users_promised"].sum())):
        summary["secrecy_outage"] = int(table["users_in_outage"].sum()) / promised
    return {name: value for name, value in summary.items() if not math.isnan(value)}
