"""What `tune=true` chose for a job, and how tables show it."""

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from fblsec.store.job_settings import NOISE_KEYS, TUNING_RANGES, JobSettings, as_number
from fblsec.support.config_text import format_value

FAILED_TUNING_TRIALS = "tuning.failed_trials"  # a job logs this only if it is above 0

_NEAR_END = 0.01  # as a fraction of a range, on its scale


def parse_tuned_values(stored: str | None) -> dict[str, Any]:
    """Return the chosen values by the last part of their keys, from the text in a summary."""
    values = json.loads(stored or "{}")
    return {key.rpartition(".")[2]: value for key, value in values.items()}


def describe_tuned_value(name: str, value: Any) -> str:
    """Return a text such as "alpha=2.51", with three significant digits."""
    text = f"{value:.3g}" if isinstance(value, float) else format_value(value)
    return f"{name}={text}"


def describe_tuned_values(values: Mapping[str, Any], settings: JobSettings) -> str:
    """Return a text such as "alpha=1e+03 (end of range) init=best"."""
    at_ends = names_at_range_ends(values, settings)
    texts = [
        describe_tuned_value(name, value) + (" (end of range)" if name in at_ends else "")
        for name, value in values.items()
    ]
    return " ".join(texts) or "nothing to tune"


def chose_noise(values: Mapping[str, Any]) -> bool:
    """Return whether the chosen values turn artificial noise on."""
    return any(values.get(key.rpartition(".")[2]) for key in NOISE_KEYS)


def names_at_range_ends(values: Mapping[str, Any], settings: JobSettings) -> list[str]:
    """Return the names of the chosen values beyond whose range a better value may lie."""
    return [
        name
        for name, value in values.items()
        if as_number(value) is not None
        and _is_at_open_end(name, value, settings.text(f"{TUNING_RANGES}.{name}") or "")
    ]


def _is_at_open_end(name: str, value: float, stored_range: str) -> bool:
    """Return whether a value is at an end of a range such as "low=0.1 high=10 scale=log".

    A low end of 0, such as no noise, is a natural limit unless it is in decibels.
    """
    entries = dict(re.findall(r"(\w+)=(\S+)", stored_range))
    if "choices" in entries or "low" not in entries:
        return False
    low, high = float(entries["low"]), float(entries["high"])
    if not low <= value <= high:  # a further value that was tried besides the range
        return False
    if entries.get("scale") == "log":
        position = math.log(value / low) / math.log(high / low)
    else:
        position = (value - low) / (high - low)
    low_end_is_open = low != 0 or name.endswith(("db", "dbm"))
    return position >= 1 - _NEAR_END or (low_end_is_open and position <= _NEAR_END)
