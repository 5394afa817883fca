"""Expand a sweep into the list of overrides of each of its jobs."""

import itertools
import math
import re
import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from omegaconf import DictConfig, OmegaConf

from fblsec.cli.hydra_app.environment_variables import takes_free_text
from fblsec.cli.hydra_app.overrides import prepare_override, sets_only_a_value, values_by_key
from fblsec.cli.hydra_app.ranges import SweptRange
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError
from fblsec.support.limits import MAX_JOBS

# A reference to a key of the job, such as `${system.users}`, that no backslash protects.
_REFERENCE = re.compile(r"(?<!\\)\$\{(?!hydra\.)(\w[\w.]*)\}")


@dataclass(frozen=True)
class Grid:
    """The sweep that a config file defines under `hydra.sweeper`.

    Attributes:
        params: an override for each swept key, such as "system.antennas=8,16".
        variants: lists of further overrides. The `params` are swept once for each list.
    """

    params: list[str]
    variants: list[list[str]]

    @classmethod
    def of(cls, hydra_settings: Any) -> Self:
        """Read the grid from Hydra's settings. A tie to another key is left for each job."""
        sweeper: DictConfig = hydra_settings.sweeper
        written: Any = OmegaConf.to_container(sweeper)
        resolved: Any = OmegaConf.to_container(sweeper, resolve=True)
        params = _keep_ties(_params_as_overrides(written), _params_as_overrides(resolved))
        variants = [shlex.split(line) for line in resolved.get("variants") or []]
        if isinstance(written.get("variants"), list):
            written_variants = map(shlex.split, written["variants"])
            variants = list(map(_keep_ties, written_variants, variants))
        return cls(params, variants)

    def lines(self) -> list[list[str]]:
        """Return the prepared overrides of each variant, with the `params` before them."""
        return [
            [prepare_override(text) for text in (*self.params, *variant)]
            for variant in self.variants or [[]]
        ]


def require_sweep_for_grid(grid: Grid, overrides: Iterable[str]) -> None:
    """Raise an error if a single run would ignore the grid that a config file defines."""
    given_keys = values_by_key(overrides).keys()
    ignored_by_line = [
        [key for key in values_by_key(line) if key not in given_keys] for line in grid.lines()
    ]
    if all(ignored_by_line):
        raise InputError(
            f"a config file defines a sweep over {', '.join(ignored_by_line[0])}; add -m to run "
            "it, or add hydra.mode=RUN to run one job without these values"
        )


def has_grid(hydra_settings: Any) -> bool:
    """Return whether a config file defines a sweep. Nothing is resolved for this."""
    sweeper: Any = OmegaConf.to_container(hydra_settings.sweeper)
    return bool(sweeper.get("params") or sweeper.get("variants"))


def _params_as_overrides(sweeper: dict[str, Any]) -> list[str]:
    """Return `hydra.sweeper.params` as overrides. Values such as `8,16` must not be quoted."""
    params = sweeper.get("params")
    if not isinstance(params, dict):
        return []
    return [f"{key}={format_value(values)}" for key, values in params.items()]


def _keep_ties(written: list[str], resolved: list[str]) -> list[str]:
    """Return the resolved overrides, except that each tie to another key stays as it was written.

    Resolved at the start, `${system.users}` would have one value for the whole sweep.
    """
    if len(written) != len(resolved):  # an interpolation supplies whole overrides
        return resolved
    overrides = []
    for as_written, as_resolved in zip(written, resolved, strict=True):
        key, _, value = as_written.partition("=")
        references = _REFERENCE.findall(value)
        is_tie = references and key.lstrip("+") not in references
        is_from_environment = "oc.env" in value and takes_free_text(key.lstrip("+"))
        if is_from_environment and as_resolved.count(",") > value.count(","):
            raise InputError("a variable cannot hold several texts; give each its own", key)
        if is_from_environment or (is_tie and sets_only_a_value(prepare_override(as_resolved))):
            overrides.append(as_written)
        else:
            overrides.append(as_resolved)
    return overrides


def expand_sweep(loader: Any, grid: Grid, arguments: list[str]) -> list[list[str]]:
    """Return the overrides of each job of a sweep, without duplicates.

    Args:
        loader: Hydra's config loader.
        grid: the sweep that an experiment defines.
        arguments: the overrides of the command line. They take priority over the experiment's.
    """
    parser = OverridesParser.create(config_loader=loader)
    lines = [parser.parse_overrides([*line, *arguments]) for line in grid.lines()]
    _check_job_count([[line[position] for position in _slowest_first(line)] for line in lines])
    jobs = [job for line in lines for job in _combinations(line)]
    return [list(overrides) for overrides in dict.fromkeys(jobs)]


def _check_job_count(lines: list[list[Override]]) -> None:
    """Raise an error if a sweep has no jobs, or too many. No job is built for this."""
    total = sum(math.prod(map(_count_values, line)) for line in lines)
    if total == 0:
        raise InputError("the sweep has no jobs: one of its keys has no values")
    if total <= MAX_JOBS:
        return
    counts = {override.key_or_group: _count_values(override) for line in lines for override in line}
    causes = [f"{key} has {count:,} values" for key, count in counts.items() if count > 1]
    raise InputError(
        f"the sweep has {total:,} jobs ({', '.join(causes)}); allowed: up to {MAX_JOBS:,} jobs"
    )


def _count_values(override: Override) -> int:
    """Return the number of values of an override, without listing those of a range."""
    if override.is_range_sweep():
        return SweptRange.of(override).count
    return len(_single_value_overrides(override))


def _slowest_first(overrides: list[Override]) -> list[int]:
    """Return the positions of the overrides that take effect, the slowest to vary first.

    A later override of a key replaces the earlier ones, except that a mapping is merged into them.
    The key that was given first varies slowest.
    """
    keys = [override.get_key_element() for override in overrides]
    last_replacement = {}
    for position, override in enumerate(overrides):
        if override.is_range_sweep() or not _are_mappings(_single_value_overrides(override)):
            last_replacement[keys[position]] = position
    effective = [
        position for position, key in enumerate(keys) if position >= last_replacement.get(key, 0)
    ]
    return sorted(effective, key=lambda position: keys.index(keys[position]))


def _combinations(overrides: list[Override]) -> list[tuple[str, ...]]:
    """Return every combination of the overrides' values. In each, they keep their order."""
    positions = _slowest_first(overrides)
    choices = [_single_value_overrides(overrides[position]) for position in positions]
    combinations = []
    for values in itertools.product(*choices):
        value_at = dict(zip(positions, values, strict=True))
        combinations.append(tuple(value_at[position] for position in sorted(positions)))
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
    if override.is_range_sweep():
        return [f"{key}={value}" for value in SweptRange.of(override).values()]
    return [f"{key}={value}" for value in override.sweep_string_iterator()]
