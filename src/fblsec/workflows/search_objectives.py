"""What a search optimises: logged metrics or searched keys, each with a direction."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fblsec.evaluation.statistics import (
    CI_SUFFIXES,
    ERROR,
    IDLE_SHARE,
    LEAKAGE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PROMISED_MIN_RATE,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
    RENAMED,
    WORST,
    paired_difference,
)
from fblsec.support.errors import InputError
from fblsec.support.settings import flatten
from fblsec.workflows.simulation import Result, Simulation

Objectives = dict[str, str]  # each name's direction, in the order of a trial's values
UP, DOWN = "maximize", "minimize"
OBJECTIVES = {RATE: UP, f"log10_{ERROR}": DOWN, f"log10_{LEAKAGE}": DOWN}
UNREPEATABLE = "seconds"

_DIRECTIONS = {
    **dict.fromkeys(["max", "maximise", UP], UP),
    **dict.fromkeys(["min", "minimise", DOWN], DOWN),
}
_LEVELS = (*WORST, *WORST.values())
_COSTS = ("system.power_dbm", "system.blocklength", "system.antennas")
_COLUMNS = {metric: column for column, metric in RENAMED.items()}
_AS_PLAIN = {OBJECTIVE: RATE, OBJECTIVE_AT_CAPS: RATE_AT_CAPS}
_KEY = "search.objectives"


def as_objectives(value: Any) -> tuple[str, ...] | None:
    """As `name` or `name:direction`, from one of those, a list of them, or a mapping."""
    if value is None:
        return None
    found = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, Mapping):
            found += [f"{name}:{way}" for name, way in flatten(item).items() if way is not None]
        else:
            found.append(str(item))
    if not found:
        raise InputError("is empty; allowed: a name, [name,name:min], or {name:max}")
    return tuple(found)


def objectives_of(params: Mapping[str, str]) -> Objectives:
    """A stored study's."""
    text = params.get(_KEY, "null")
    if text == "null":
        return OBJECTIVES
    return dict(each.rpartition(":")[::2] for each in text[1:-1].split(","))


def spell(objectives: Objectives) -> tuple[str, ...] | None:
    """As `search.objectives` holds them once they are resolved; None for the usual three."""
    usual = list(objectives.items()) == list(OBJECTIVES.items())
    return None if usual else tuple(map(":".join, objectives.items()))


def resolve(
    asked: Sequence[str] | None, keys: Mapping[str, str], points: Iterable[Simulation]
) -> Objectives:
    """`keys` are the searched ones by their names, and `points` are some that a trial may be.

    A level becomes its logarithm: on a linear scale, all but its first decade would count as one.
    `objective_value` is the run's objective, so under the plain sum it is the rate.
    """
    logged = {name: way for point in points for name, way in _logged(point).items()}
    short = {key.rpartition(".")[2]: key for key in keys.values()}
    searched = short | dict(keys) | {key: key for key in keys.values()}
    found: Objectives = {}
    for each in asked or [OBJECTIVE, *list(OBJECTIVES)[1:]]:
        name, _, way = each.partition(":")
        name = name if name in logged else _AS_PLAIN.get(name, name)
        name = searched.get(name, f"log10_{name}" if name in _LEVELS else name)
        if name not in logged and name not in searched:
            raise _unknown(name, [n for n in logged if "_ci_" not in n], list(keys.values()))
        direction = _DIRECTIONS.get(way) if way else DOWN if name in _COSTS else logged.get(name)
        if not direction:
            got = f"got {each}" if way else f"{name} needs a direction"
            raise InputError(f"{got}; allowed: {name}:max or {name}:min", _KEY)
        if name in found:
            raise InputError(f"names {name} twice", _KEY)
        found[name] = direction
    return found


def _logged(point: Simulation) -> dict[str, str | None]:
    """The metrics that a trial logs, each with the direction that is better, if one is."""
    unsure, algorithm = not point.conditions.all_known, point.algorithm
    rates = [RATE, RATE_AT_CAPS, MIN_SECRECY_RATE, *[PROMISED_RATE, PROMISED_MIN_RATE] * unsure]
    rates += [OBJECTIVE, OBJECTIVE_AT_CAPS] * (not point.objective.plain)
    up = [
        *(name + end for name in rates for end in CI_SUFFIXES),
        f"{RATE}_unclipped",
        "served_users",
    ]
    down = [*(f"log10_{name}" for name in _LEVELS), IDLE_SHARE, "power_used", UNREPEATABLE]
    down += [name + end for name in (ERROR, LEAKAGE) for end in CI_SUFFIXES[1:]]
    down += ["secrecy_outage"] * unsure + ["iterations"] * hasattr(algorithm, "max_iterations")
    up.append("converged_share")
    if algorithm.phase2 != "none":
        up += ["weighted_objective", "rate_infinite", "outer_converged_share"]
        down.append("outer_iterations")
    own = dict.fromkeys(name + end for name in point.metrics for end in CI_SUFFIXES)
    return {**dict.fromkeys(up, UP), **dict.fromkeys(down, DOWN), **own}


def _unknown(name: str, metrics: list[str], keys: list[str]) -> InputError:
    near = difflib.get_close_matches(name, [*metrics, *keys], n=1, cutoff=0.8)
    hint = f" (did you mean {near[0]}?)" if near else ""
    allowed = f"a searched key ({', '.join(keys)}) or a metric of these runs ({', '.join(metrics)})"
    return InputError(f"got {name}{hint}; allowed: {allowed}", _KEY)


def level_at_caps(name: str, point: Simulation) -> float | None:
    """The worst that an objective can be, if it is the logarithm of a level."""
    if name.removeprefix("log10_") not in _LEVELS:
        return None
    error, leakage = point.system.caps(*point.sizes[2:])
    leakage = point.conditions.eavesdropping(assumed=False).strictest(leakage)
    return math.log10((error if "error" in name else leakage).max())


def objective_values(
    objectives: Objectives, summary: Mapping[str, float], point: Simulation
) -> dict[str, float]:
    """A trial whose draws are all idle has no levels; it is ranked last, at the caps."""
    found, own = {}, flatten(point.model_dump())
    for name in objectives:
        value = (
            own[name] if "." in name else summary.get(name, summary.get(_AS_PLAIN.get(name, "")))
        )
        value = level_at_caps(name, point) if value is None else value
        if value is None or math.isnan(value):
            raise InputError(f"the objective {name} has no value in any draw")
        found[name] = float(value)
    return found


def half_width_of_change(name: str, first: Result, second: Result) -> float:
    """Of the paired 95% interval of an objective's difference; NaN unless it is a mean over draws.

    The change of a logarithm is taken to first order.
    """
    plain = name.removeprefix("log10_")
    column, tables = _COLUMNS.get(plain, plain), []
    for result in (first, second):
        if column not in result.table or plain not in result.summary:
            return math.nan
        scale = result.summary[plain] * np.log(10) if plain != name else 1.0
        tables.append(result.table | {column: result.table[column] / scale})
    mean, _, high = paired_difference(tables[0], tables[1], column)
    return high - mean
