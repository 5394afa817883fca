"""The ranges that an algorithm declares for its parameters. Tuning and searches both use them."""

import inspect
from typing import Any, TypeVar

from fblsec.studies.dimension import Dimension, IntegerDimension
from fblsec.studies.simulation import Simulation
from fblsec.support.errors import InputError
from fblsec.support.plugin import Plugin
from fblsec.support.settings import flatten

S = TypeVar("S", bound=Simulation)

_PHASE2_RANGES: dict[str, dict[str, Any]] = {
    "w": {"low": 1e-4, "high": 0.995, "scale": "logit"},
    "leakage_weight": {"low": 0.01, "high": 100, "scale": "log"},
}


def parameter_key(simulation: Simulation, name: str) -> str:
    """Return the dotted key of a setting of the algorithm, or of an option of a user's function."""
    name = name.removeprefix("algorithm.").removeprefix("options.")
    is_option = isinstance(simulation.algorithm, Plugin)
    return f"algorithm.options.{name}" if is_option else f"algorithm.{name}"


def parameter_name(key: str) -> str:
    """Return the name of the parameter that has this dotted key."""
    return key.removeprefix("algorithm.").removeprefix("options.")


def algorithm_dimensions(simulation: Simulation) -> dict[str, Dimension]:
    """Return the range of each parameter that the algorithm declares, by its dotted key.

    A built-in range is widened to hold the configured value. It is left out if it does not suit
    the system, as null-space noise does not with K = N. A user's range is taken as it is.
    """
    algorithm = simulation.algorithm
    settings = flatten(algorithm.model_dump(), "algorithm.")
    has_options = isinstance(algorithm, Plugin)
    dimensions = {}
    for name, span in algorithm.declared_ranges().items():
        key = parameter_key(simulation, name)
        if key not in settings and not has_options:
            continue  # a sweep gives a typed range to all its algorithms
        is_integer = not has_options and type(settings[key]) is int
        try:
            dimension = (IntegerDimension if is_integer else Dimension)(**span)
        except InputError as error:
            raise InputError(error.problem, f"algorithm.tunable.{name}") from None
        if span != algorithm.free_parameters.get(name):
            dimensions[key] = dimension
        elif not error_at_ends(simulation, key, dimension):
            dimensions[key] = dimension.including(settings[key])
    return dimensions


def phase2_dimensions(simulation: Simulation) -> dict[str, Dimension]:
    """Return the range of each weight of Phase II by its name, widened to the configured value."""
    return {
        name: Dimension(**span).including(getattr(simulation.tradeoff, name))
        for name, span in _PHASE2_RANGES.items()
    }


def error_at_ends(simulation: Simulation, key: str, dimension: Dimension) -> str:
    """Return why the algorithm cannot run at an end of a range, or "" if it can."""
    for value in dimension.extremes:
        try:
            Simulation.with_values(simulation, {key: value}).algorithm.check(simulation.sizes)
        except InputError as error:
            return str(error)
    return ""


def with_default_options(simulation: S) -> S:
    """Return the settings with a value for each option that has a range, to start from.

    That is the default of the user's function or, if it has none, the start of the range.
    """
    algorithm = simulation.algorithm
    if not isinstance(algorithm, Plugin):
        return simulation
    parameters = inspect.signature(algorithm.resolved("algorithm.function").function).parameters
    defaults = {}
    for key, dimension in algorithm_dimensions(simulation).items():
        name = parameter_name(key)
        if name in flatten(algorithm.options):
            continue
        default = parameters[name].default if name in parameters else inspect.Parameter.empty
        is_plain = isinstance(default, int | float | str | None)
        defaults[key] = default if is_plain else dimension.nearest(None)
    return simulation.with_values(defaults)
