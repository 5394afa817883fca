"""Means with 95% intervals, and the summary of a table of draws."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import stdtrit

RATE, ERROR, LEAKAGE = "sum_secrecy_rate", "max_error_probability", "max_information_leakage"
HEADLINE = (RATE, ERROR, LEAKAGE)
ENDS = ("", "_ci_low", "_ci_high")  # after a metric's name: its mean, and its interval's ends

_WORST = {ERROR: "worst_error_probability", LEAKAGE: "worst_information_leakage"}
_RENAMED = {"converged": "converged_share", "outer_converged": "outer_converged_share"}
_NOT_AVERAGED = ("draw", "users_promised", "users_in_outage")


def half_width(deviation: np.ndarray | float, count: int) -> np.ndarray | float:
    """Of Student's 95% interval for a mean; NaN for a single draw."""
    return stdtrit(count - 1, 0.975) * deviation / math.sqrt(count)


def mean_with_interval(values: np.ndarray) -> tuple[float, float, float]:
    """The mean, and the low and high ends of its 95% interval (NaN for a single draw)."""
    if len(values) < 2:
        return float(values[0]), math.nan, math.nan
    mean = float(values[0] + np.mean(values - values[0]))  # exact where all are equal
    half = float(half_width(np.std(values - values[0], ddof=1), len(values)))
    return mean, mean - half, mean + half


def summarise(table: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The metrics of a run, from its columns for each draw. What is undefined is left out."""
    summary = {}
    for name, values in table.items():
        if name in (*HEADLINE, f"promised_{RATE}"):
            summary[name], low, high = mean_with_interval(values)
            summary |= {f"{name}_ci_low": max(low, 0.0), f"{name}_ci_high": high}
        elif name not in _NOT_AVERAGED:
            summary[_RENAMED.get(name, name)] = float(np.mean(values))
    for name, worst in _WORST.items():
        summary[worst] = float(table[name].max())
        summary |= {f"log10_{n}": math.log10(summary[n]) for n in (name, worst) if summary[n] > 0}
    if "users_promised" in table:
        promised = max(int(table["users_promised"].sum()), 1)
        summary["secrecy_outage"] = int(table["users_in_outage"].sum()) / promised
    return {name: value for name, value in summary.items() if not math.isnan(value)}
