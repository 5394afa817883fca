"""The space and the objectives of a search, resolved against the simulation that it varies."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product, zip_longest
from typing import TYPE_CHECKING, Any

from fblsec.evaluation.metric_specs import built_in_metrics
from fblsec.evaluation.user_metrics import check_metrics
from fblsec.model.scenario import Tradeoff
from fblsec.studies.declared_ranges import algorithm_dimensions, parameter_name, phase2_dimensions
from fblsec.studies.dimension import Dimension, IntegerDimension, Params
from fblsec.studies.key_catalogue import declared_keys, has_role, key_spec
from fblsec.studies.searches.search import ALGORITHM_KEYS, Search
from fblsec.studies.searches.search_objectives import (
    MAXIMIZE,
    Objectives,
    log10_of_cap,
    resolve_objectives,
)
from fblsec.studies.simulation import SIZE_KEYS, Simulation
from fblsec.studies.tuner import SCAN_POINTS
from fblsec.support.errors import InputError, NotApplicableError
from fblsec.support.keys import Role, keys_matching
from fblsec.support.settings import flatten, is_under
from fblsec.support.suggestions import did_you_mean

if TYPE_CHECKING:
    import optuna

# The groups of the config whose keys a search can vary.
_SEARCHABLE_GROUPS = {
    name
    for name in Simulation.model_fields
    if has_role(name, Role.CONDITION, Role.METHOD) and key_spec(name).searchable
}


@dataclass(frozen=True)
class SearchSpace:
    """The parameters that a search varies in one simulation, and what it optimises.

    Attributes:
        simulation: the settings from which every trial starts.
        dimensions: the range or the choices of each parameter, by its name in `search.space`.
        keys: the dotted config key of each parameter, by the same name.
        extreme_simulations: the simulation itself, and a copy for each end of each range and
            for each choice.
        objectives: the direction of each objective.
    """

    simulation: Simulation
    dimensions: dict[str, Dimension]
    keys: dict[str, str]
    extreme_simulations: list[Simulation]
    objectives: Objectives

    @classmethod
    def build(cls, search: Search, simulation: Simulation) -> "SearchSpace":
        """Resolve a search's settings, leaving out the parameters that the algorithm lacks.

        Raise an error if the simulation would not accept a range, or an objective is impossible.
        """
        search = complete_space(search, simulation)
        settings = flatten(simulation.model_dump(include=_SEARCHABLE_GROUPS))
        keys = _config_keys(search, simulation, settings)
        dimensions = {}
        extreme_simulations = [simulation]
        for name, key in keys.items():
            dimension_class = IntegerDimension if _is_integer(key, settings[key]) else Dimension
            dimensions[name] = dimension_class(**dict(search.space[name]))
            extreme_simulations += _simulations_at_extremes(name, dimensions[name], key, simulation)
            _check_only_if(name, search)

        all_sizes = [extreme.sizes for extreme in extreme_simulations]
        starts = dimensions.get("init")
        if starts and starts.choices and any(sizes.users > sizes.antennas for sizes in all_sizes):
            # Zero forcing needs at least as many antennas as users.
            possible_starts = [start for start in starts.choices if start != "zf"]
            dimensions["init"] = starts.replace(choices=possible_starts)

        objectives = resolve_objectives(search.objectives, keys, extreme_simulations)
        for extreme in extreme_simulations[1:]:
            search.check_payload_outage(extreme, "search")
            check_metrics(extreme.metrics, extreme.system.blocklength)
        space = cls(simulation, dimensions, keys, extreme_simulations, objectives)
        space._check_objectives(search, all(sizes.eavesdroppers for sizes in all_sizes))
        return space

    @property
    def phase2_weights(self) -> dict[str, Dimension]:
        """The dimensions that are continuous ranges of Phase II's weights."""
        return {
            name: dimension
            for name, dimension in self.dimensions.items()
            if name in Tradeoff.model_fields and dimension.is_continuous
        }

    def initial_trials(self, ends: bool) -> list[Params]:
        """Return the parameters, as Optuna stores them, of the trials that precede the sampler's.

        The first trial is the config's own setting. With `search.ends`, these follow:

        - each corner of the ranges of Phase II's weights, since these give the ends of the front;
        - each start of the algorithm, at the corner with the lowest error and leakage;
        - with one objective, a scan of each parameter alone, so that no part of a range is missed.
        """
        settings = flatten(self.simulation.model_dump())
        configured = {name: settings[key] for name, key in self.keys.items()}
        changes: list[dict[str, Any]] = [{}]
        if ends:
            changes += self._ends_of_front() + self._scans()
        trials = [self._params(configured | change) for change in changes]

        distinct_trials = []
        for trial in trials:
            if trial not in distinct_trials:
                distinct_trials.append(trial)
        return distinct_trials

    def _ends_of_front(self) -> list[dict[str, Any]]:
        """Return the corners of Phase II's weights, and each start at the strictest corner."""
        limits = {name: dimension.extremes for name, dimension in self.phase2_weights.items()}
        changes = [dict(zip(limits, corner, strict=True)) for corner in product(*limits.values())]
        if "init" in self.dimensions:
            strictest_corner = {
                name: high if name == "leakage_weight" else low
                for name, (low, high) in limits.items()
            }
            starts = self.dimensions["init"].extremes
            changes += [strictest_corner | {"init": start} for start in starts]
        return changes

    def _scans(self) -> list[dict[str, Any]]:
        """Return values of one parameter at a time, if there is one objective.

        The parameters take turns, so that a small budget reaches all of them.
        """
        if len(self.objectives) > 1:
            return []
        is_alone = len(self.dimensions) == 1
        scans = [
            [{name: value} for value in (span.grid() if is_alone else span.grid(SCAN_POINTS))]
            for name, span in self.dimensions.items()
            if not span.only_if
        ]
        return [change for turn in zip_longest(*scans) for change in turn if change]

    def _params(self, values: Mapping[str, Any]) -> Params:
        """Return the parameters of the trial that has these values, by their names."""
        params: Params = {}
        for name, dimension in self.dimensions.items():
            params |= dimension.params(name, values[name])
        return params

    def suggest(self, trial: "optuna.Trial") -> dict[str, Any]:
        """Let Optuna sample a trial's parameters, and return their values by dotted key."""
        values: dict[str, Any] = {}
        for name, dimension in self.dimensions.items():
            if self._only_if_holds(dimension, values):
                values[name] = dimension.suggest(trial, name)
        return {self.keys[name]: value for name, value in values.items()}

    def describe_keys_at_limits(self, values: Mapping[str, Any]) -> str:
        """Return the dotted keys whose values are at an end of their range, joined by "and".

        An end of 0 is left out unless it is in decibels, because no range can go beyond it.
        """
        ranges = {
            self.keys[name]: [
                end for end in dimension.extremes if end or "dB" in key_spec(self.keys[name]).unit
            ]
            for name, dimension in self.dimensions.items()
            if not dimension.choices
        }
        return " and ".join(key for key, value in values.items() if value in ranges.get(key, ()))

    def reference_point(
        self, search: Search, seen: Mapping[str, Any] | None = None
    ) -> tuple[float, ...]:
        """Return the point from which the hypervolume is measured.

        It is `search.reference` if that is given, and otherwise each objective's worst value.

        Args:
            search: the settings of the search.
            seen: the values that each objective had in the trials.
        """
        if search.reference:
            return search.reference
        return tuple(self._worst_value(name, seen or {}) for name in self.objectives)

    def _worst_value(self, objective: str, seen: Mapping[str, Any]) -> float:
        """Return the worst value of an objective.

        That is 0 for a rate, the largest cap for a probability, and the worse end of a searched
        key's range. Any other objective has no natural worst value, and takes the worst one seen.
        """
        maximised = self.objectives[objective] == MAXIMIZE
        if maximised and _is_clipped_rate(objective, self.simulation.user_metrics):
            return 0.0
        caps = [log10_of_cap(objective, extreme) for extreme in self.extreme_simulations]
        known_caps = [cap for cap in caps if cap is not None]
        if known_caps and not maximised:
            return max(known_caps)
        values = self._extremes_by_key().get(objective) or seen[objective]
        return float(min(values) if maximised else max(values))

    def _extremes_by_key(self) -> dict[str, tuple[Any, ...]]:
        """Return the ends of the range, or the choices, of each searched dotted key."""
        return {self.keys[name]: dimension.extremes for name, dimension in self.dimensions.items()}

    def _only_if_holds(self, dimension: Dimension, sampled: Mapping[str, Any]) -> bool:
        """Return whether a dimension applies, given the values sampled so far.

        A parameter that was not sampled has the algorithm's setting. If the algorithm has no such
        setting, the condition on it is ignored.
        """
        for name, required in dimension.only_if.items():
            configured = getattr(self.simulation.algorithm, name, required)
            if sampled.get(name, configured) != required:
                return False
        return True

    def _check_objectives(self, search: Search, has_eavesdroppers: bool) -> None:
        """Raise an error if an objective cannot be optimised, or the reference does not fit."""
        optimises_leakage = any("_information_leakage" in name for name in self.objectives)
        if optimises_leakage and not has_eavesdroppers:
            raise InputError(
                "this search needs an eavesdropper, because without one there is no leakage to "
                "optimise; add one, or leave the leakage out of search.objectives"
            )
        for key, values in self._extremes_by_key().items():
            is_numeric = all(type(value) in (int, float) for value in values)
            if key in self.objectives and not is_numeric:
                problem = f"{key} is not a number, so it cannot be an objective"
                raise InputError(problem, "search.objectives")
        if search.reference and len(search.reference) != len(self.objectives):
            allowed = f"one for each objective: [{', '.join(self.objectives)}]"
            problem = f"got {len(search.reference)} values; allowed: {allowed}"
            raise InputError(problem, "search.reference")


def complete_space(search: Search, simulation: Simulation) -> Search:
    """Return a search whose space has the ranges that the algorithm and Phase II declare.

    A search that varies the problem, such as its power, gets no further parameters. They would take
    most of its trials.
    """
    if not search.free_parameters and all(entry is None for entry in search.open_ranges.values()):
        return search
    declared = {parameter_name(key): span for key, span in algorithm_dimensions(simulation).items()}
    free = []
    if not _varies_the_problem(search, simulation):
        free_names = map(parameter_name, simulation.algorithm.free_names())
        free = [name for name in free_names if name in declared]
    return search.with_declared_ranges(declared | phase2_dimensions(simulation), free)


def _varies_the_problem(search: Search, simulation: Simulation) -> bool:
    """Return whether a search varies a key that belongs to neither the algorithm nor Phase II."""
    options = getattr(simulation.algorithm, "options", {})
    own_names = {*ALGORITHM_KEYS, *Tradeoff.model_fields, *options}
    return any(parameter_name(name) not in own_names for name in search.space)


def _is_clipped_rate(objective: str, user_metrics: Collection[str]) -> bool:
    """Return whether an objective is a rate that cannot be negative, judging by its name.

    That includes the ends of a rate's interval, and a user's metric that is named after a rate.
    """
    rates = [spec.name for spec in built_in_metrics(user_metrics) if spec.is_rate]
    return any(rate in objective for rate in rates) and "unclipped" not in objective


def _is_integer(key: str, value: Any) -> bool:
    """Return whether a key is searched in whole numbers. `value` is the one that it has now."""
    # A user's own option may be written as 1 although it takes any real number.
    return key_spec(key).integer or (type(value) is int and "options" not in key)


def searched_keys(search: Search, simulation: Simulation) -> dict[str, str]:
    """Return the dotted key of each parameter that a search varies, without checking its range."""
    settings = flatten(simulation.model_dump(include=_SEARCHABLE_GROUPS))
    return _config_keys(search, simulation, settings)


def _config_keys(
    search: Search, simulation: Simulation, settings: Mapping[str, Any]
) -> dict[str, str]:
    """Return the dotted key of each parameter in `search.space` that this simulation has."""
    keys = {}
    for name in search.space:
        key = _config_key(name, settings)
        if key is not None:
            keys[name] = key
    if not keys:
        problem = f"has no parameter of {simulation.algorithm.name}"
        example = "search.space.power_dbm={low:0,high:30}"
        raise InputError(f"{problem}; name what to search, as in {example}", "search.space")
    if len(set(keys.values())) < len(keys):
        raise InputError("names a key twice, by its full name and its short name", "search.space")
    return keys


def _config_key(name: str, settings: Mapping[str, Any]) -> str | None:
    """Return the dotted key for a name in `search.space`, which may be the key's last part.

    Return None for a parameter that only other algorithms have.

    Args:
        name: the parameter's name.
        settings: the simulation's settings by dotted key.
    """
    if name in Tradeoff.model_fields:
        return f"tradeoff.{name}" if settings["algorithm.phase2"] != "none" else None
    if f"algorithm.options.{name}" in settings:
        return f"algorithm.options.{name}"
    _check_searchable(name, name)
    if name in ALGORITHM_KEYS:
        matches = [f"algorithm.{name}"]
        if matches[0] not in settings:
            return None
    else:
        matches = [key for key in settings if f".{key}".endswith(f".{name}")]
    if len(matches) > 1:
        raise InputError(f"is ambiguous; allowed: {', '.join(matches)}", f"search.space.{name}")
    if not matches:
        last_parts = [key.rpartition(".")[2] for key in settings]
        hint = did_you_mean(name, [*settings, *last_parts, *ALGORITHM_KEYS], cutoff=0.6)
        allowed = f"a key of {', '.join(sorted(_SEARCHABLE_GROUPS))}, in full or by its last part"
        problem = f"unknown parameter{hint}; allowed: {allowed}"
        raise NotApplicableError(problem, f"search.space.{name}")
    _check_searchable(name, matches[0])
    return matches[0]


def _check_searchable(name: str, key: str) -> None:
    """Raise an error if a search cannot vary a key. `name` is its name in `search.space`."""
    if has_role(key, Role.SAMPLING):
        problem = "cannot be searched, because all trials share their draws"
    elif key in _SEARCHABLE_GROUPS or _names_an_input_file(key):
        problem = "cannot be searched; sweep over it with -m, which gives a study for each value"
    elif not key_spec(key).searchable:
        problem = "cannot be searched"
    else:
        return
    raise InputError(problem, f"search.space.{name}")


def _names_an_input_file(key: str) -> bool:
    """Return whether a key, full or short, is the path or the function of a user's file."""
    if "options" in key:
        return False
    last_part = key.rpartition(".")[2]
    return any(key_spec(match).input_file for match in keys_matching(last_part, declared_keys()))


def _simulations_at_extremes(
    name: str, dimension: Dimension, key: str, simulation: Simulation
) -> list[Simulation]:
    """Return the simulation at each end of a range or at each choice, which checks these values."""
    values = list(dimension.extremes)
    if dimension.is_integer and not dimension.choices:
        # A tied key must see the same type as in a trial: 4, and not 4.0.
        values = [int(value) if float(value).is_integer() else value for value in values]
    try:
        extremes = [simulation.with_values({key: value}) for value in values]
        if key in SIZE_KEYS:
            distinct_sizes = {other.sizes for other in [simulation, *extremes]}
            if len(extremes) > 1 and len(distinct_sizes) == 1:
                raise InputError("cannot be searched, because the channel file gives this size")
    except InputError as error:
        problem = str(error) if _is_about_other_key(error, key) else error.problem
        raise InputError(problem, f"search.space.{name}") from None
    return extremes


def _is_about_other_key(error: InputError, key: str) -> bool:
    """Return whether an error names a key other than the searched one, such as a tied key."""
    return bool(error.key) and not is_under(key, error.key)


def _check_only_if(name: str, search: Search) -> None:
    """Raise an error if a parameter's `only_if` names an unknown parameter or a later one."""
    names = list(search.space)
    not_yet_sampled = names[names.index(name) :]
    for other in search.space[name].only_if:
        is_known = other in ALGORITHM_KEYS or other in names
        if other in not_yet_sampled or not is_known:
            problem = f"names {other}; allowed: a parameter that comes before {name}"
            raise InputError(problem, f"search.space.{name}.only_if")
