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
from fblsec.support.settings import Settings, flatten
from fblsec.workflows.requirements import Requirements

if TYPE_CHECKING:
    import optuna

# The parameters of all built-in algorithms, without the prefix `algorithm.`.
ALGORITHM_KEYS = {key for cls in ALGORITHMS.values() for key in cls.model_fields} - {
    "name",
    "tunable",
}
# `search.space` holds the parameters of the algorithm and of Phase II under their short names.
_SHORT_NAMES = {
    **{f"algorithm.{key}": key for key in ALGORITHM_KEYS},
    **{f"tradeoff.{key}": key for key in Tradeoff.model_fields},
}
# The grid's points, in tenths of a range. In this order, the first few already cover the range.
_GRID_ORDER = [5, 0, 10, 3, 7, 1, 9, 4, 6, 2, 8]
# A sampled value is rounded to this many digits, so that a command can give it exactly.
_SIGNIFICANT_DIGITS = 6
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
    """

    low: float | None = None
    high: float | None = None
    scale: Literal["linear", "log", "logit", "integer"] = "linear"
    choices: Annotated[tuple[Any, ...], Field(min_length=1)] | None = Field(
        default=None, description="a list"
    )
    only_if: dict[str, Any] = Field(default={}, description="a mapping such as {init: random}")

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

    def optuna_name(self, name: str) -> str:
        """Return the parameter's name in Optuna: `logit_<name>` if Optuna samples its logit."""
        if self.scale == "logit" and not self.choices:
            return f"logit_{name}"
        return name

    def optuna_value(self, value: Any) -> Any:
        """Return the dimension's value that is nearest to this one, as Optuna stores it.

        On the logit scale that is `ln(x / (1 - x))`. A value that has no nearest one, such as
        None, gives the first choice or the low end.
        """
        if self.choices:
            return value if value in self.choices else self.choices[0]
        low, high = self.extremes
        clipped = min(max(value, low), high) if isinstance(value, int | float) else low
        if self.scale == "logit":
            return math.log(clipped / (1 - clipped))
        return round(clipped) if self.is_integer else clipped

    def grid(self) -> list[Any]:
        """Return all choices, or 11 values evenly spaced on the scale, as Optuna stores them."""
        if self.choices:
            return list(self.choices)
        spacing = np.geomspace if self.scale == "log" else np.linspace
        low, high = map(self.optuna_value, self.extremes)
        values = spacing(low, high, len(_GRID_ORDER))[_GRID_ORDER].tolist()
        if self.scale == "logit":
            return values
        return [self.optuna_value(value) for value in values]

    def suggest(self, trial: "optuna.Trial", name: str) -> Any:
        """Let Optuna sample the parameter for a trial, and return its value for the config."""
        if self.choices:
            return trial.suggest_categorical(name, self.choices)
        low, high = map(self.optuna_value, self.extremes)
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


def _as_objectives(value: Any) -> tuple[str, ...] | None:
    """Return the config's `search.objectives` as a tuple of `name` or `name:direction`.

    The value may be one such text, a mapping from names to directions, or a list of either.
    """
    if value is None:
        return None
    items = value if isinstance(value, list | tuple) else [value]
    entries = []
    for item in items:
        if not isinstance(item, Mapping):
            entries.append(str(item))
            continue
        for name, direction in flatten(item).items():
            if direction is not None:
                entries.append(f"{name}:{direction}")
    if not entries:
        raise InputError("is empty; allowed: a name, [name,name:min], or {name:max}")
    return tuple(entries)


class Search(Requirements):
    """The `search` group of the config. Its requirements are constraints on the trials.

    Attributes:
        objectives: each as `name` or `name:direction`; None for the primary metric, the error
            and the leakage.
        trials: the total number of trials, including those that the study already has.
        name: the study's name; None derives one from the settings.
        sampler: Optuna's sampler.
        seed: the sampler's seed.
        ends: whether to try the ends of the ranges of Phase II's weights on purpose.
        workers: the number of processes.
        node: only tells apart the jobs of a sweep that work on the same study.
        reference: the point from which the hypervolume is measured; None chooses it.
        gap: whether to compare each point of the front with `direct`, or with `robust` if
            links are uncertain.
        space: the searched parameters, by their dotted keys or the last parts of these.
    """

    objectives: Annotated[tuple[str, ...] | None, BeforeValidator(_as_objectives)] = None
    trials: int = Field(default=100, ge=1, le=1_000_000)
    name: Annotated[str, Field(min_length=1, max_length=120)] | None = None
    sampler: Literal["tpe", "nsga2", "random"] = "tpe"
    seed: Seed = 0
    ends: bool = True
    workers: int = Field(default=1, ge=1, le=256)
    node: int = 0
    reference: tuple[float, ...] | None = Field(
        default=None, description="a list with a value for each objective, or null"
    )
    gap: bool = True
    space: dict[str, Dimension] = Field(description="a mapping; start from search=pareto")

    @field_validator("space", mode="before")
    @classmethod
    def _parse_space(cls, space: Any) -> Any:
        """Build each dimension, so that an error names its parameter. Null removes a parameter."""
        if not isinstance(space, Mapping):
            return space
        dimensions = {}
        for name, value in _merge_by_name(space).items():
            if value is None:
                continue
            if not isinstance(value, Mapping | Dimension):
                raise InputError(f"got {value!r}; allowed: low and high, choices, or null", name)
            try:
                dimensions[name] = Dimension(**value) if isinstance(value, Mapping) else value
            except InputError as error:
                raise InputError(error.problem, f"{name}.{error.key}".rstrip(".")) from None
        return dimensions


def _merge_by_name(space: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of `search.space` by name, merging those that name the same parameter.

    For example, an override of `algorithm.alpha` edits the existing entry `alpha`.
    """
    entries: dict[str, Any] = {}
    for key, value in _dotted_entries(space):
        name = _SHORT_NAMES.get(key, key)
        if isinstance(value, Mapping) and isinstance(entries.get(name), Mapping):
            entries[name] = {**entries[name], **value}
        else:
            entries[name] = value
    return entries


def _dotted_entries(space: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and the settings of each parameter. An override nests such a name."""
    for name, value in space.items():
        if _is_group_of_parameters(value):
            yield from _dotted_entries(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _is_group_of_parameters(value: Any) -> bool:
    """Return whether a value in `search.space` holds parameters, not one parameter's settings."""
    if not isinstance(value, Mapping) or not value:
        return False
    if any(key in Dimension.model_fields for key in value):
        return False
    return all(isinstance(item, Mapping | None) for item in value.values())


class SearchWithAutomaticMetric(Search):
    """A search whose `objectives` have been filled in with the automatic primary metric.

    Unlike objectives that the user has named, these give way to those of an existing study.
    """
