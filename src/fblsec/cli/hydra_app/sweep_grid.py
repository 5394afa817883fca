"""Expand a sweep into the list of overrides of each of its jobs."""

import itertools
import shlex
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override

from fblsec.cli.hydra_app.overrides import prepare_override
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError


def expand_sweep(
    loader: Any, params: dict[str, Any], variants: list[str], arguments: list[str]
) -> list[list[str]]:
    """Return the overrides of each job of a sweep, without duplicates.

    Args:
        loader: Hydra's config loader.
        params: `hydra.sweeper.params` of an experiment: for each key, the values to sweep.
        variants: `hydra.sweeper.variants`: lines of overrides. The grid is run once for each line.
        arguments: the overrides of the command line. They take priority over the experiment's.
    """
    parser = OverridesParser.create(config_loader=loader)
    # These values are already in Hydra's syntax, such as `8,16`, so they must not be quoted.
    grid = [f"{key}={format_value(values)}" for key, values in params.items()]
    jobs = []
    for variant in variants or [""]:
        from_experiment = [prepare_override(text) for text in (*grid, *shlex.split(variant))]
        jobs += _combinations(parser.parse_overrides([*from_experiment, *arguments]))
    if not jobs:
        raise InputError("the sweep has no jobs: one of its ranges is empty")
    return [list(overrides) for overrides in dict.fromkeys(jobs)]


def _combinations(overrides: list[Override]) -> list[tuple[str, ...]]:
    """Return every combination of the overrides' values.

    Within a combination the overrides keep their order, as in a single job. A later override of a
    key replaces the earlier ones, except that a mapping is merged into them. The key that was
    given first varies slowest.
    """
    keys = [override.get_key_element() for override in overrides]
    choices = [_single_value_overrides(override) for override in overrides]
    last_replacement = {}
    for position, key in enumerate(keys):
        if not _are_mappings(choices[position]):
            last_replacement[key] = position
    effective = [
        position for position, key in enumerate(keys) if position >= last_replacement.get(key, 0)
    ]
    slowest_first = sorted(effective, key=lambda position: keys.index(keys[position]))

    combinations = []
    for values in itertools.product(*(choices[position] for position in slowest_first)):
        value_at = dict(zip(slowest_first, values, strict=True))
        combinations.append(tuple(value_at[position] for position in effective))
    return combinations


def _are_mappings(overrides: list[str]) -> bool:
    """Return whether there are overrides, and the value of each one is a mapping."""
    return bool(overrides) and all(text.partition("=")[2].startswith("{") for text in overrides)


def _single_value_overrides(override: Override) -> list[str]:
    """Split an override such as `seed=0,1` into one override for each value."""
    if not override.is_sweep_override():
        return [str(override.input_line)]
    key = override.get_key_element()
    if not override.is_discrete_sweep():
        raise InputError(
            "cannot be swept over an interval; allowed: a,b,c or range(a,b,step)", key.lstrip("+")
        )
    return [f"{key}={value}" for value in override.sweep_string_iterator()]
