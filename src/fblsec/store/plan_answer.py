"""The answer of a stored plan, and how it is written.

A plan tries no value below `plan.low`. If the requirements are met there, it has found only an
upper bound on the least value.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fblsec.evaluation.metric_names import PLANNED
from fblsec.store.job_settings import JobSettings

PLANNED_INTERVAL = (f"{PLANNED}_ci_low", f"{PLANNED}_ci_high")
_UNITS = {"power_dbm": "dBm", "antennas": "antennas", "blocklength": "channel uses"}
NO_ANSWER = "none in range"

_LEAST_POSSIBLE = {"antennas": 1, "blocklength": 1}
_GRID_ROUNDING = 1e-9  # the values of a plan's grid are rounded to this


def is_open_below(value: float, variable: str, low: float) -> bool:
    """Return whether a value is the low end of a plan's range, and lower values are possible."""
    is_low_end = abs(value - low) <= _GRID_ROUNDING
    return is_low_end and low != _LEAST_POSSIBLE.get(variable)


@dataclass(frozen=True)
class StoredAnswer:
    """What a job found as the least value of its plan's variable.

    Attributes:
        settings: the job's settings.
        metrics: its summary or its logged metrics.
    """

    settings: JobSettings
    metrics: Mapping[str, Any]

    @property
    def is_open_below(self) -> bool:
        """Whether the job is a plan whose least value may lie below its range."""
        return PLANNED in self.metrics and self._is_open_below(self.metrics[PLANNED])

    def text(self, digits: str = "g", unit: str = "") -> str:
        """Return the answer, such as "16.6" or "0 or less". `digits` is the format of a number."""
        if PLANNED not in self.metrics:
            return NO_ANSWER
        return self._value_text(self.metrics[PLANNED], digits, unit)

    def text_with_unit(self) -> str:
        """Return the answer with its unit, such as "12 antennas" or "0 dBm or less"."""
        return self.text(unit=_UNITS[self.settings["plan.variable"]])

    def interval_text(self, digits: str = "g") -> str:
        """Return the 95% interval, such as "0 or less to 1.2" or "58.1 to over 60"; "" if none."""
        low, high = (self.metrics.get(name) for name in PLANNED_INTERVAL)
        if PLANNED not in self.metrics or self.is_open_below or low is None:
            return ""
        if high is None:
            high_text = f"over {self.settings['plan.high']:{digits}}"
        else:
            high_text = format(high, digits)
        return f"{self._value_text(low, digits)} to {high_text}"

    def _value_text(self, value: float, digits: str, unit: str = "") -> str:
        """Return a value of the variable, followed by "or less" at the open end of the range."""
        text = f"{value:{digits}} {unit}".rstrip()
        return f"{text} or less" if self._is_open_below(value) else text

    def _is_open_below(self, value: float) -> bool:
        """Return whether a value is the open low end of this plan's range."""
        return is_open_below(value, self.settings["plan.variable"], self.settings["plan.low"])
