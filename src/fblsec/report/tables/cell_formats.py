"""Format numbers for the cells of a report's tables. A missing number gives an empty cell."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

_PLUS_MINUS = "\N{PLUS-MINUS SIGN}"


class NumberText(str):
    """A number that the report has formatted. LaTeX typesets it as maths, unlike a user's text."""


class KeptNumber(NumberText):
    """A number that keeps its column in LaTeX, even if every row has the same one."""


def fixed(value: float, half_width: float = math.nan) -> str:
    """Format a value with two decimals, and with the half width of its interval if it has one."""
    return _with_half_width(value, ".2f", half_width, ".2f")


def significant(value: float, half_width: float) -> str:
    """Format a value of any size with four significant digits, and its half width with two."""
    return _with_half_width(value, ".4g", half_width, ".2g")


def percent(fraction: float) -> str:
    """Format a fraction as a percentage with three significant digits."""
    return NumberText(f"{100 * fraction:.3g}%") if math.isfinite(fraction) else ""


def scientific(value: float) -> str:
    """Format a value such as `2.00e-06`."""
    if not math.isfinite(value):
        return ""
    return NumberText(f"{value:.2e}" if value else "0")


def general(value: Any) -> str:
    """Format a config value: a whole number in full, and another number with four digits."""
    if pd.isna(value):
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    is_whole = isinstance(value, int) or value.is_integer()
    text = f"{value:.0f}" if is_whole else f"{value:.4g}"
    return scientific(value) if "e" in text else NumberText(text)


def mean_and_half_width(scores: Mapping[Any, Any], metric: str) -> tuple[float, float]:
    """Return a metric's mean and the larger half of its interval. What is missing is NaN."""
    mean = scores.get(metric, math.nan)
    above = scores.get(f"{metric}_ci_high", math.nan) - mean
    return mean, max(above, mean - scores.get(f"{metric}_ci_low", mean))


def _with_half_width(value: float, digits: str, half_width: float, half_width_digits: str) -> str:
    """Format `value ± half_width`, or only the value if the half width is NaN."""
    if not math.isfinite(value):
        return ""
    text = format(value, digits)
    if not math.isnan(half_width):
        text += f" {_PLUS_MINUS} {half_width:{half_width_digits}}"
    return NumberText(text)
