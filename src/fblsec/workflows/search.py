"""The settings of a search: its ranges, objectives and sampler."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.algorithms.starts import Seed
from fblsec.model.scenario import Tradeoff
from fblsec.support.errors import InputError
from fblsec.support.settings import Settings
from fblsec.workflows.requirements import Requirements
from fblsec.workflows.search_objectives import as_objectives

if TYPE_CHECKING:
    import optuna

ALGORITHM_KEYS = {key for kind in ALGORITHMS.values() for key in kind.model_fields} - {"name"}
_SHORT = {f"algorithm.{key}": key for key in ALGORITHM_KEYS} | {
    f"tradeoff.{key}": key for key in Tradeoff.model_fields
}
_GRID = [
    5,
    0,
    10,
    3,
    7,
    1,
    9,
    4,
    6,
    2,
    8,
]  # tenths of a range, so ordered that any first few span it
_DIGITS = 6  # of a sampled value, so that a command can spell it exactly


class Dimension(Settings):
    """A range on a scale, or a list of choices. `only_if` ties it to an earlier one's value."""

    low: float | None = None
    high: float | None = None
    scale: Literal["linear", "log", "logit", "integer"] = "linear"
    choices: Annotated[tuple[Any, ...], Field(min_length=1)] | None = Field(
        default=None, description="a list"
    )
    only_if: dict[str, Any] = Field(default={}, description="a mapping such as {init: random}")

    @model_validator(mode="after")
    def _is_a_range_or_choices(self) -> Self:
        if self.choices is not None:
            return self
        least, most = {"log": (0, math.inf), "logit": (0, 1)}.get(self.scale, (-math.inf, math.inf))
        if self.low is None or self.high is None or not least < self.low < self.high < most:
            allowed = f"{least:g} < low < high < {most:g} on the {self.scale} scale, or choices"
            raise InputError(f"got low={self.low}, high={self.high}; allowed: {allowed}")
        return self

    @property
    def extremes(self) -> tuple[Any, ...]:
        return self.choices or (self.low, self.high)

    @property
    def continuous(self) -> bool:
        return not self.choices and not self.whole

    @property
    def whole(self) -> bool:
        return self.scale == "integer"

    def label(self, name: str) -> str:
        """The parameter's name in Optuna, which holds a logit as such."""
        return f"logit_{name}" if self.scale == "logit" and not self.choices else name

    def encoded(self, value: Any) -> Any:
        """The nearest value in the dimension, as Optuna holds it."""
        if self.choices:
            return value if value in self.choices else self.choices[0]
        low, high = self.extremes
        value = min(max(value, low), high) if isinstance(value, int | float) else low
        if self.scale == "logit":
            return math.log(value / (1 - value))
        return round(value) if self.whole else value

    def grid(self) -> list[Any]:
        """Values that are even on the scale, as Optuna holds them."""
        if self.choices:
            return list(self.choices)
        spaced = np.geomspace if self.scale == "log" else np.linspace
        low, high = map(self.encoded, self.extremes)
        values = spaced(low, high, len(_GRID))[_GRID].tolist()
        return values if self.scale == "logit" else list(map(self.encoded, values))

    def suggest(self, trial: "optuna.Trial", name: str) -> Any:
        if self.choices:
            return trial.suggest_categorical(name, self.choices)
        low, high = map(self.encoded, self.extremes)
        if self.whole:
            return trial.suggest_int(name, low, high, log=self.scale == "log")
        value = trial.suggest_float(self.label(name), low, high, log=self.scale == "log")
        return float(
            f"{1 / (1 + math.exp(-value)) if self.scale == 'logit' else value:.{_DIGITS}g}"
        )


class WholeDimension(Dimension):
    """Of a key that counts something."""

    @property
    def whole(self) -> bool:
        return True


class Search(Requirements):
    """The `search` group of the config."""

    objectives: Annotated[tuple[str, ...] | None, BeforeValidator(as_objectives)] = None
    trials: int = Field(default=100, ge=1, le=1_000_000)
    name: Annotated[str, Field(min_length=1, max_length=120)] | None = None
    sampler: Literal["tpe", "nsga2", "random"] = "tpe"
    seed: Seed = 0
    ends: bool = True
    workers: int = Field(default=1, ge=1, le=256)
    node: int = 0  # only tells apart the jobs of a sweep that join one study
    reference: tuple[float, ...] | None = Field(
        default=None, description="a list with a value for each objective, or null"
    )
    gap: bool = True
    space: dict[str, Dimension] = Field(description="a mapping; start from search=pareto")

    @field_validator("space", mode="before")
    @classmethod
    def _named_faults(cls, space: Any) -> Any:
        if not isinstance(space, Mapping):
            return space
        checked = {}
        for name, value in _by_name(space).items():
            if not isinstance(value, Mapping | Dimension | None):
                raise InputError(f"got {value!r}; allowed: low and high, choices, or null", name)
            try:
                checked[name] = Dimension(**value) if isinstance(value, Mapping) else value
            except InputError as error:
                raise InputError(error.problem, f"{name}.{error.key}".rstrip(".")) from None
        return {name: each for name, each in checked.items() if each is not None}


def _by_name(space: Mapping[str, Any]) -> dict[str, Any]:
    """An override nests a dotted key. One that the space has by its short name edits that entry."""
    found: dict[str, Any] = {}
    for key, value in _dotted(space):
        name = _SHORT.get(key, key)
        both = isinstance(value, Mapping) and isinstance(found.get(name), Mapping)
        found[name] = {**found[name], **value} if both else value
    return found


def _dotted(space: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in space.items():
        inner = value if isinstance(value, Mapping) else {}
        nested = all(isinstance(each, Mapping | None) for each in inner.values())
        if inner and nested and not set(inner) & set(Dimension.model_fields):
            yield from _dotted(inner, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
