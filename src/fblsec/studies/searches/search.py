"""The settings of a search: its ranges, objectives and sampler."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fblsec.algorithms.base import Phase2
from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.algorithms.starts import Seed
from fblsec.model.scenario import Tradeoff
from fblsec.studies.dimension import Dimension
from fblsec.studies.requirements import Requirements
from fblsec.support.errors import InputError
from fblsec.support.settings import flatten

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
        gap: whether to compare each point of the front with `direct`.
        phase2: the Phase II for an algorithm that has none. Without Phase II, the error and
            leakage probabilities stay at their caps.
        free_parameters: whether to search all that `tune=true` would choose, besides `space`.
            It has no effect if `space` has a key of the problem, such as the power.
        space: the searched parameters, by their dotted keys or the last parts of these.
        open_ranges: the given entries of `space` that are null, or that lack an end of their
            range. `with_declared_ranges` completes them, and moves them into `space`.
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
    phase2: Phase2 = "paper"
    free_parameters: bool = Field(default=False, exclude=True)
    space: dict[str, Dimension] = Field(description="a mapping; start from search=pareto")
    open_ranges: dict[str, dict[str, Any] | None] = Field(default={}, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _parse_space(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Build each dimension, and set aside the entries that need a declared range."""
        if not isinstance(values.get("space"), Mapping):
            return values
        space = {}
        open_ranges = dict(values.get("open_ranges", {}))
        for name, entry in _merge_by_name(values["space"]).items():
            if not isinstance(entry, Mapping | Dimension | None):
                allowed = "low and high, choices, or null"
                raise InputError(f"got {entry!r}; allowed: {allowed}", f"space.{name}")
            if isinstance(entry, Dimension):
                space[name] = entry
            elif entry is None or not ("choices" in entry or {"low", "high"} <= entry.keys()):
                open_ranges[name] = entry
            else:
                space[name] = _dimension(entry, f"space.{name}")
        return values | {"space": space, "open_ranges": open_ranges}

    def with_declared_ranges(
        self, declared: Mapping[str, Dimension], free: Collection[str]
    ) -> Self:
        """Return the settings with a complete `space`.

        Args:
            declared: the ranges of the algorithm and of Phase II, by name.
            free: the names of the parameters that `tune=true` would choose.
        """
        added = free if self.free_parameters else ()
        entries: dict[str, Any] = {name: {} for name in added} | self.open_ranges
        completed = {}
        for name, entry in entries.items():
            is_absent = name in _SHORT_NAMES.values() and name not in declared
            if entry is None or is_absent or name in self.space:
                continue
            settings = dict(declared.get(name, {})) | entry
            completed[name] = _dimension(settings, f"search.space.{name}")
        nulls = {name: entry for name, entry in self.open_ranges.items() if entry is None}
        return self.replace(space=completed | self.space, open_ranges=nulls, free_parameters=False)


def _dimension(entry: Mapping[str, Any], key: str) -> Dimension:
    """Return the dimension that an entry describes, or raise an error that names its key."""
    try:
        return Dimension(**entry)
    except InputError as error:
        raise InputError(error.problem, f"{key}.{error.key}".rstrip(".")) from None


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
