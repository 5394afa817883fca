"""The objectives of a search: logged metrics or searched keys, each with a direction."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fblsec.evaluation.metric_names import (
    ERROR,
    LEAKAGE,
    LOG10_PREFIX,
    RATE,
    WORST_ERROR,
    WORST_LEAKAGE,
)
from fblsec.evaluation.metric_specs import built_in_metrics, metric_spec
from fblsec.evaluation.primary_metric import better_direction, logged_name, search_metric
from fblsec.evaluation.statistics import paired_difference
from fblsec.studies.key_catalogue import key_spec
from fblsec.studies.simulation import Result, Simulation
from fblsec.support.errors import InputError
from fblsec.support.settings import flatten
from fblsec.support.suggestions import did_you_mean

# The direction of each objective by its name, in the order of a trial's values.
Objectives = dict[str, str]

MAXIMIZE = "maximize"
MINIMIZE = "minimize"
_LOG10_PROBABILITIES = [LOG10_PREFIX + ERROR, LOG10_PREFIX + LEAKAGE]
# What a stored study optimised if its `search.objectives` is null.
DEFAULT_OBJECTIVES = {RATE: MAXIMIZE, **dict.fromkeys(_LOG10_PROBABILITIES, MINIMIZE)}

_KEY = "search.objectives"
_DIRECTION_OF_WORD = {
    **dict.fromkeys(["max", "maximise", MAXIMIZE], MAXIMIZE),
    **dict.fromkeys(["min", "minimise", MINIMIZE], MINIMIZE),
}
_DIRECTION_OF_BETTER = {"higher": MAXIMIZE, "lower": MINIMIZE, None: None}
_WORD_OF_BETTER = {"higher": "max", "lower": "min", None: ""}
_PRIMARY = "primary_metric"  # as an objective, it stands for the primary metric


def objectives_from_setting(entries: Sequence[str] | None) -> Objectives:
    """Return the objectives of a stored search from its `search.objectives`.

    Examples:
        >>> objectives_from_setting(("system.power_dbm:minimize",))
        {'system.power_dbm': 'minimize'}
    """
    if entries is None:
        return dict(DEFAULT_OBJECTIVES)
    objectives = {}
    for entry in entries:
        name, _, direction = entry.rpartition(":")
        objectives[name] = direction
    return objectives


def objective_entries(objectives: Objectives) -> tuple[str, ...]:
    """Return each objective as `name:direction`."""
    return tuple(f"{name}:{direction}" for name, direction in objectives.items())


def resolve_objectives(
    requested: Sequence[str] | None, keys: Mapping[str, str], simulations: Sequence[Simulation]
) -> Objectives:
    """Return the full name and the direction of each objective that the user requested.

    An error or leakage probability is replaced by its logarithm, because on a linear scale all
    values below its largest decade would look equal. `objective_value` is replaced by the sum
    rate if that is the objective of every trial.

    Args:
        requested: `search.objectives`. None gives the primary metric, the error and the leakage.
        keys: the dotted key of each searched parameter, by its name in `search.space`.
        simulations: some settings that a trial may have, which together span the search space.
    """
    metrics: dict[str, str | None] = {}
    for simulation in simulations:
        metrics |= _logged_metrics(simulation)
    # A searched key may be named by its last part, as in `search.space`, or in full.
    full_keys = {key.rpartition(".")[2]: key for key in keys.values()}
    full_keys |= keys
    full_keys |= {key: key for key in keys.values()}

    objectives: Objectives = {}
    for entry in requested or _default_entries(simulations):
        name, _, word = entry.partition(":")
        if name == _PRIMARY and name not in metrics:
            name = search_metric(simulations)
            word = word or _WORD_OF_BETTER[better_direction(name, simulations)]
        name = _full_name(name, metrics, full_keys, simulations[0])
        if name not in metrics and name not in full_keys:
            raise _unknown_objective(name, list(metrics), list(keys.values()))
        direction = _DIRECTION_OF_WORD.get(word) if word else _default_direction(name, metrics)
        if not direction:
            problem = f"got {entry}" if word else f"{name} needs a direction"
            raise InputError(f"{problem}; allowed: {name}:max or {name}:min", _KEY)
        if name in objectives:
            raise InputError(f"names {name} twice", _KEY)
        objectives[name] = direction
    return objectives


def _default_entries(simulations: Sequence[Simulation]) -> list[str]:
    """Return the primary metric, followed by the error and the leakage unless it is one of them."""
    primary = search_metric(simulations)
    first = f"{primary}:{_WORD_OF_BETTER[better_direction(primary, simulations)]}"
    return [first, *(name for name in _LOG10_PROBABILITIES if name != LOG10_PREFIX + primary)]


def _logged_metrics(simulation: Simulation) -> dict[str, str | None]:
    """Return the metrics that a trial can optimise, each with its better direction or None."""
    conditions = simulation.conditions
    directions: dict[str, str | None] = {}
    for spec in built_in_metrics(simulation.user_metrics):
        if not spec.searchable:
            continue
        if spec.applies and not spec.applies(conditions, simulation.algorithm):
            continue
        if spec.switch and simulation.metrics.get(spec.switch) is not True:
            continue
        mean, *interval_ends = spec.summary_names
        if spec.searched_as_logarithm:
            mean = LOG10_PREFIX + mean
        directions |= dict.fromkeys([mean, *interval_ends], _DIRECTION_OF_BETTER[spec.better])
    for name in simulation.user_metrics:
        directions |= dict.fromkeys(metric_spec(name, simulation.user_metrics).summary_names)
    return directions


def _full_name(
    name: str,
    metrics: Mapping[str, str | None],
    full_keys: Mapping[str, str],
    simulation: Simulation,
) -> str:
    """Return the dotted key or the logged metric for which an objective's name stands."""
    name = logged_name(name, simulation, metrics)
    if name in full_keys:
        return full_keys[name]
    if name not in metrics and metric_spec(name).searched_as_logarithm:
        return LOG10_PREFIX + name
    return name


def _default_direction(name: str, metrics: Mapping[str, str | None]) -> str | None:
    """Return the direction of an objective that was given without one, or None if it needs one."""
    return MINIMIZE if key_spec(name).cost else metrics.get(name)


def _unknown_objective(name: str, metrics: list[str], keys: list[str]) -> InputError:
    """Return the error for an objective that is neither a searched key nor a logged metric."""
    means = [metric for metric in metrics if "_ci_" not in metric]
    hint = did_you_mean(name, [*means, *keys], cutoff=0.8)
    allowed = f"a searched key ({', '.join(keys)}) or a metric of these runs ({', '.join(means)})"
    return InputError(f"got {name}{hint}; allowed: {allowed}", _KEY)


def log10_of_cap(name: str, simulation: Simulation) -> float | None:
    """Return `log10` of the largest cap if the objective is an error or leakage probability.

    That is the worst value that the objective can have. For any other objective, return None.
    """
    metric = name.removeprefix(LOG10_PREFIX)
    if metric not in (ERROR, WORST_ERROR, LEAKAGE, WORST_LEAKAGE):
        return None
    sizes = simulation.sizes
    error_caps, leakage_caps = simulation.system.caps(sizes.users, sizes.eavesdroppers)
    if metric in (ERROR, WORST_ERROR):
        return math.log10(error_caps.max())
    true_eavesdropping = simulation.conditions.eavesdropping(assumed=False)
    return math.log10(true_eavesdropping.strictest_leakages(leakage_caps).max())


def objective_values(
    objectives: Objectives, summary: Mapping[str, float], simulation: Simulation
) -> dict[str, float]:
    """Return a trial's value of each objective, from its summary and its settings.

    A trial whose draws are all idle has no error or leakage probability. It gets the caps, so
    that it ranks last.
    """
    settings = flatten(simulation.model_dump())
    values = {}
    for name in objectives:
        if "." in name:
            value = settings[name]
        else:
            value = summary.get(logged_name(name, simulation, summary))
        if value is None:
            value = log10_of_cap(name, simulation)
        if value is None or math.isnan(value):
            raise InputError(f"the objective {name} has no value in any draw")
        values[name] = float(value)
    return values


def half_width_of_change(name: str, first: Result, second: Result) -> float:
    """Return half the width of the paired 95% interval for the difference in an objective.

    It is NaN unless the objective is a mean over draws or the logarithm of one. The change in a
    logarithm is taken to first order: `d log10(x) = dx / (x ln 10)`.
    """
    metric = name.removeprefix(LOG10_PREFIX)
    column = metric if metric in first.table else metric_spec(metric).draws_column
    tables = []
    for result in (first, second):
        if column not in result.table or metric not in result.summary:
            return math.nan
        scale = 1.0 if metric == name else result.summary[metric] * np.log(10)
        tables.append(result.table | {column: result.table[column] / scale})
    mean, low, high = paired_difference(tables[0], tables[1], column)
    return max(high - mean, mean - low)
