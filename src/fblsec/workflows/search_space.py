"""A search's space and objectives, as far as one simulation has them."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

from fblsec.evaluation.statistics import MIN_SECRECY_RATE, OBJECTIVE, RATE
from fblsec.model.scenario import Tradeoff
from fblsec.support.errors import InputError
from fblsec.support.settings import flatten
from fblsec.workflows.search import ALGORITHM_KEYS, Dimension, Search, WholeDimension
from fblsec.workflows.search_objectives import UP, Objectives, level_at_caps, resolve
from fblsec.workflows.simulation import SIZE_KEYS, Simulation

if TYPE_CHECKING:
    import optuna

_GROUPS = {"system", "csi", "threat", "objective", "algorithm", "tradeoff", "channel", "metrics"}
_RATES = (RATE, MIN_SECRECY_RATE, OBJECTIVE)
_OF_THE_SAMPLE = ("seed", "draws", "channel.draws")
_COUNTS = ("system.blocklength", "csi.pilots")  # whose values need not show it
_OF_THE_INPUTS = ("path", "function")


@dataclass(frozen=True)
class Space:
    """`keys` are the config's dotted keys, and `ends` the simulation at each end of each range."""

    simulation: Simulation
    dimensions: dict[str, Dimension]
    keys: dict[str, str]
    ends: list[Simulation]
    objectives: Objectives

    @classmethod
    def of(cls, search: Search, simulation: Simulation) -> "Space":
        """Leave out what the algorithm lacks, and refuse a range that it would not accept."""
        own = flatten(simulation.model_dump(include=_GROUPS))
        found = {name: _config_key(name, own) for name in search.space}
        keys = {name: key for name, key in found.items() if key}
        if not keys:
            problem = f"{simulation.algorithm.name} has none of {', '.join(found) or 'its keys'}"
            example = "search.space.power_dbm={low:0,high:30}"
            raise InputError(f"{problem}; name what to search, as in {example}", "search.space")
        if len(set(keys.values())) < len(keys):
            raise InputError("names a key twice, in full and in short", "search.space")
        dimensions, ends = {}, [simulation]
        for name, key in keys.items():
            whole = key in _COUNTS or (type(own[key]) is int and "options" not in key)
            dimensions[name] = (WholeDimension if whole else Dimension)(**dict(search.space[name]))
            ends += _ends_of(name, dimensions[name], key, simulation)
            _check_conditions(name, search)
        sizes, start = [end.sizes for end in ends], dimensions.get("init")
        if start and start.choices and any(each.users > each.antennas for each in sizes):
            dimensions["init"] = start.replace(choices=[c for c in start.choices if c != "zf"])
        objectives = resolve(search.objectives, keys, ends)
        space = cls(simulation, dimensions, keys, ends, objectives)
        space._check_objectives(search, all(each.eavesdroppers for each in sizes))
        return space

    def _check_objectives(self, search: Search, overheard: bool) -> None:
        if not overheard and any("_information_leakage" in name for name in self.objectives):
            raise InputError(
                "a search needs an eavesdropper: with none there is no leakage to trade. "
                "search.objectives can leave it out"
            )
        for key, values in self._ranges().items():
            if key in self.objectives and not all(type(v) in (int, float) for v in values):
                raise InputError(f"{key} is no number, so it has no best", "search.objectives")
        if search.reference and len(search.reference) != len(self.objectives):
            allowed = f"one for each objective: [{', '.join(self.objectives)}]"
            problem = f"got {len(search.reference)} values; allowed: {allowed}"
            raise InputError(problem, "search.reference")

    def _ranges(self) -> dict[str, tuple[Any, ...]]:
        return {self.keys[name]: each.extremes for name, each in self.dimensions.items()}

    @property
    def weights(self) -> dict[str, Dimension]:
        """The ranges of Phase II's weights."""
        found = self.dimensions.items()
        return {name: d for name, d in found if name in Tradeoff.model_fields and d.continuous}

    def opening(self, ends: bool) -> list[dict[str, Any]]:
        """The first trials: the config's own setting, which by default is the paper's.

        With `ends`, the same follows at each corner of the weights, which are the ends of the
        front; then each start, at the corner with the lowest levels. A lone range has a grid
        instead, so that no part of it goes unseen.
        """
        own = flatten(self.simulation.model_dump())
        first = {d.label(n): d.encoded(own[self.keys[n]]) for n, d in self.dimensions.items()}
        if not ends:
            return [first]
        limits = {d.label(n): list(map(d.encoded, d.extremes)) for n, d in self.weights.items()}
        trials = [first | dict(zip(limits, end, strict=True)) for end in product(*limits.values())]
        strictest = first | {n: pair[n == "leakage_weight"] for n, pair in limits.items()}
        starts = self.dimensions["init"].extremes if "init" in self.dimensions else ()
        trials = [first, *trials, *(strictest | {"init": start} for start in starts)]
        if len(self.dimensions) == len(self.objectives) == 1:
            ((name, dimension),) = self.dimensions.items()
            trials += [{dimension.label(name): value} for value in dimension.grid()]
        return [each for index, each in enumerate(trials) if each not in trials[:index]]

    def suggest(self, trial: "optuna.Trial") -> dict[str, Any]:
        """Values under their dotted keys."""
        values: dict[str, Any] = {}
        for name, dimension in self.dimensions.items():
            conditions = dimension.only_if.items()
            if all(
                values.get(k, getattr(self.simulation.algorithm, k, v)) == v for k, v in conditions
            ):
                values[name] = dimension.suggest(trial, name)
        return {self.keys[name]: value for name, value in values.items()}

    def at_limits(self, values: Mapping[str, Any]) -> str:
        """The keys among these values that are at an end of their range, in words."""
        ranges = {self.keys[n]: d.extremes for n, d in self.dimensions.items() if not d.choices}
        return " and ".join(key for key, value in values.items() if value in ranges.get(key, ()))

    def reference(self, search: Search, seen: Mapping[str, Any] | None = None) -> tuple[float, ...]:
        """The corner that hypervolume is measured from, unless the search gives one.

        It has no rate, the largest caps, and the worse end of a key's range. Any other objective
        has no natural worst, and takes the worst of its `seen` values.
        """

        def worst(name: str, direction: str) -> float:
            caps = [cap for end in self.ends if (cap := level_at_caps(name, end)) is not None]
            if direction == UP and any(rate in name for rate in _RATES) and "unclipped" not in name:
                return 0.0
            if direction != UP and caps:
                return max(caps)
            values = self._ranges().get(name) or (seen or {})[name]
            return float(min(values) if direction == UP else max(values))

        return search.reference or tuple(worst(*each) for each in self.objectives.items())


def _config_key(name: str, own: Mapping[str, Any]) -> str | None:
    """From a dotted key or its last part. None for one that only other algorithms have."""
    place = f"search.space.{name}"
    if name in Tradeoff.model_fields:
        return f"tradeoff.{name}" if own["algorithm.phase2"] != "none" else None
    if f"algorithm.options.{name}" in own:
        return f"algorithm.options.{name}"
    if name in _OF_THE_SAMPLE:
        raise InputError("cannot be searched: all trials share their draws", place)
    if name in _GROUPS or (name.rpartition(".")[2] in _OF_THE_INPUTS and "options" not in name):
        raise InputError("cannot be searched; sweep over it with -m, for a study of each", place)
    if name in ALGORITHM_KEYS:
        return f"algorithm.{name}" if f"algorithm.{name}" in own else None
    matches = [key for key in own if f".{key}".endswith(f".{name}")]
    if len(matches) > 1:
        raise InputError(f"is ambiguous; allowed: {', '.join(matches)}", place)
    if not matches:
        names = [*own, *(key.rpartition(".")[2] for key in own), *ALGORITHM_KEYS]
        near = "".join(f" (did you mean {n}?)" for n in difflib.get_close_matches(name, names, n=1))
        allowed = f"a key of {', '.join(sorted(_GROUPS))}, in full or by its last part"
        raise InputError(f"unknown parameter{near}; allowed: {allowed}", place)
    return matches[0]


def _ends_of(name: str, dimension: Dimension, key: str, simulation: Simulation) -> list[Simulation]:
    try:
        ends = [simulation.with_values({key: value}) for value in dimension.extremes]
        if key in SIZE_KEYS and len({end.sizes for end in [simulation, *ends]}) == 1 < len(ends):
            raise InputError("cannot be searched: the channel file gives this size")
    except InputError as error:
        raise InputError(error.problem, f"search.space.{name}") from None
    return ends


def _check_conditions(name: str, search: Search) -> None:
    later = list(search.space)[list(search.space).index(name) :]
    for other in search.space[name].only_if:
        if other in later or other not in ALGORITHM_KEYS | set(search.space):
            problem = f"names {other}; allowed: a parameter that comes before {name}"
            raise InputError(problem, f"search.space.{name}.only_if")
