"""The range of one parameter that is searched or tuned, and how Optuna samples it."""

import math
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import expit

from fblsec.support.errors import InputError
from fblsec.support.settings import Settings

if TYPE_CHECKING:
    import optuna

# Some parameters of a trial, by name, as Optuna stores them.
Params = dict[str, Any]

# The grid's points, in tenths of a range. In this order, the first few already cover the range.
_GRID_ORDER = [5, 0, 10, 3, 7, 1, 9, 4, 6, 2, 8]
# A sampled value is rounded to this many digits, so that a command can give it exactly.
_SIGNIFICANT_DIGITS = 6
# If a range has further values, Optuna first chooses between them and this word.
_IN_RANGE = "number"
# The open interval of the values that a scale allows, if it does not allow all.
_DOMAINS = {"log": (0, math.inf), "logit": (0, 1)}


class Dimension(Settings):
    """One searched parameter: a range of numbers, or a list of choices.

    Attributes:
        low: the low end of the range.
        high: its high end.
        scale: the scale on which the range is sampled evenly.
        choices: the values to choose from, in place of a range.
        only_if: the values that earlier parameters must have for this one to be searched.
        also: values that are tried besides a range, because they are not numbers.
    """

    low: float | None = None
    high: float | None = None
    scale: Literal["linear", "log", "logit", "integer"] = "linear"
    choices: Annotated[tuple[Any, ...], Field(min_length=1)] | None = Field(
        default=None, description="a list"
    )
    only_if: dict[str, Any] = Field(default={}, description="a mapping such as {init: random}")
    also: tuple[str | None, ...] = Field(
        default=(), description="a list such as [null]", exclude_if=lambda values: not values
    )

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        """Raise an error unless there are choices, or a range that the scale allows."""
        if self.choices is not None:
            return self
        floor, ceiling = _DOMAINS.get(self.scale, (-math.inf, math.inf))
        if self.low is None or self.high is None or not floor < self.low < self.high < ceiling:
            allowed = f"{floor:g} < low < high < {ceiling:g} on the {self.scale} scale, or choices"
            raise InputError(f"got low={self.low}, high={self.high}; allowed: {allowed}")
        return self

    @property
    def extremes(self) -> tuple[Any, ...]:
        """The two ends of the range, or all the choices."""
        return self.choices or (self.low, self.high)

    @property
    def is_integer(self) -> bool:
        """Whether only whole numbers are sampled from the range."""
        return self.scale == "integer"

    @property
    def is_continuous(self) -> bool:
        """Whether it is a range of real numbers."""
        return not self.choices and not self.is_integer

    def including(self, value: Any) -> Self:
        """Return the dimension, widened so that it holds this value if its scale allows that."""
        if self.choices:
            return self if value in self.choices else self.replace(choices=(*self.choices, value))
        if not isinstance(value, int | float):
            return self.replace(also=(value,))
        floor, ceiling = _DOMAINS.get(self.scale, (-math.inf, math.inf))
        if not floor < value < ceiling:
            return self
        return self.replace(low=min(value, *self.extremes), high=max(value, *self.extremes))

    def optuna_name(self, name: str) -> str:
        """Return the parameter's name in Optuna: `logit_<name>` if Optuna samples its logit."""
        if self.scale == "logit" and not self.choices:
            return f"logit_{name}"
        return name

    def params(self, name: str, value: Any) -> Params:
        """Return the parameters of a trial that has the dimension's nearest value to this one."""
        if self.choices or not self.also:
            return {self.optuna_name(name): self._optuna_value(value)}
        if value in self.also:
            return {f"{name}_is": value}
        return {f"{name}_is": _IN_RANGE, self.optuna_name(name): self._optuna_value(value)}

    def grid(self, points: int = len(_GRID_ORDER)) -> list[Any]:
        """Return all choices, or some of 11 values that are evenly spaced on the scale."""
        if self.choices:
            return list(self.choices)
        spacing = np.geomspace if self.scale == "log" else np.linspace
        low, high = map(self._optuna_value, self.extremes)
        values = spacing(low, high, len(_GRID_ORDER))[_GRID_ORDER[:points]]
        if self.scale == "logit":
            values = expit(values)
        return [*values.tolist(), *self.also]

    def nearest(self, value: Any) -> Any:
        """Return the choice or the number of the range that is nearest to a value.

        A value that has no nearest one, such as None, gives the first choice or the low end.
        """
        if self.choices:
            return value if value in self.choices else self.choices[0]
        low, high = self.extremes
        clipped = min(max(value, low), high) if isinstance(value, int | float) else low
        return round(clipped) if self.is_integer else clipped

    def _optuna_value(self, value: Any) -> Any:
        """Return the nearest value as Optuna stores it: on the logit scale, `ln(x / (1 - x))`."""
        nearest = self.nearest(value)
        if self.scale == "logit" and not self.choices:
            return math.log(nearest / (1 - nearest))
        return nearest

    def suggest(self, trial: "optuna.Trial", name: str) -> Any:
        """Let Optuna sample the parameter for a trial, and return its value for the config."""
        if self.choices:
            return trial.suggest_categorical(name, self.choices)
        if self.also:
            kind = trial.suggest_categorical(f"{name}_is", (*self.also, _IN_RANGE))
            if kind != _IN_RANGE:
                return kind
        low, high = map(self._optuna_value, self.extremes)
        log = self.scale == "log"
        if self.is_integer:
            return trial.suggest_int(name, low, high, log=log)
        value = trial.suggest_float(self.optuna_name(name), low, high, log=log)
        if self.scale == "logit":
            value = 1 / (1 + math.exp(-value))
        return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")


class IntegerDimension(Dimension):
    """The dimension of a key that takes only whole numbers, on whichever scale."""

    @property
    def is_integer(self) -> bool:
        """Always true."""
        return True
