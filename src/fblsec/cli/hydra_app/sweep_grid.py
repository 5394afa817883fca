"""The cells of a sweep, each composed and checked before any of them runs."""

import itertools
import shlex
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override

from fblsec.cli.hydra_app.overrides import by_key, prepared, without_key
from fblsec.cli.hydra_app.sweep_composer import Composer
from fblsec.cli.hydra_app.unused_overrides import warn_of, with_typed_draws, without_effect
from fblsec.jobs.config import Config
from fblsec.jobs.progress import progress, say
from fblsec.jobs.study_identity import study_fingerprint, study_name
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError, NotApplicableError
from fblsec.support.settings import flatten, is_under
from fblsec.tracking.provenance import digest
from fblsec.tracking.sweeps import SweepJob, swept_keys


@dataclass
class Point:
    """A cell before it runs. With a `fault` it cannot, and will be recorded as failed."""

    overrides: list[str]
    config: Config
    fault: InputError | None = None
    unused: dict[str, str] = field(default_factory=dict)  # typed keys with no effect, and why

    @cached_property
    def params(self) -> dict[str, str]:
        if self.fault is None:
            return self.config.params()
        return {
            key: format_value(value) for key, value in flatten(self.config.model_dump()).items()
        }

    def values(self) -> dict[str, str]:
        """The overrides' values as the resolved config has them.

        A list stays as it was typed if one of its items is set apart, as in `angle_deg.0=10`.
        """
        typed = by_key(self.overrides)
        lists = {key.rpartition(".")[0] for key in typed if key.rpartition(".")[2].isdecimal()}
        return {k: v if k in lists else self.params.get(k, v) for k, v in typed.items()}


def expand(
    loader: Any, params: dict[str, Any], variants: list[str], arguments: list[str]
) -> list[list[str]]:
    """The overrides of each cell. The command line wins over an experiment's own values."""
    parser, cells = OverridesParser.create(config_loader=loader), []
    for variant in variants or [""]:
        own = [
            *(f"{key}={format_value(value)}" for key, value in params.items()),
            *shlex.split(variant),
        ]
        cells += _product(parser.parse_overrides([*map(prepared, own), *arguments]))
    if not cells:
        raise InputError("the sweep has no jobs: one of its ranges is empty")
    return list(map(list, dict.fromkeys(cells)))


def _product(overrides: list[Override]) -> list[tuple[str, ...]]:
    """Each cell applies its overrides in the order given, as a single run does.

    A later value replaces an earlier one's axis, but a mapping adds to what came before it. The
    axis whose key came first changes slowest.
    """
    keys = [override.get_key_element() for override in overrides]
    choices = list(map(_choices, overrides))
    merges = [all(each.partition("=")[2].startswith("{") for each in axis) for axis in choices]
    replaced = {
        key: index for index, key in enumerate(keys) if not merges[index] or not choices[index]
    }
    live = [index for index, key in enumerate(keys) if index >= replaced.get(key, 0)]
    axes = sorted(live, key=lambda index: keys.index(keys[index]))
    cells = itertools.product(*(choices[index] for index in axes))
    return [tuple(each for _, each in sorted(zip(axes, cell, strict=True))) for cell in cells]


def _choices(override: Override) -> list[str]:
    if not override.is_sweep_override():
        return [str(override.input_line)]
    key = override.get_key_element()
    if not override.is_discrete_sweep():
        raise InputError(
            "cannot be swept over an interval; allowed: a,b,c or range(a,b,step)", key.lstrip("+")
        )
    return [f"{key}={value}" for value in override.sweep_string_iterator()]


def check(composer: Composer, cells: list[list[str]]) -> list[Point]:
    """A wrong key or value refuses the whole sweep.

    A key that only some cells have, such as alpha, is left out of the others. A cell that is well
    formed but cannot run, such as ZF with too few antennas, fails alone unless all do.
    """
    points: dict[str, Point] = {}
    dropped: dict[str, NotApplicableError] = {}
    unused: dict[str, list[str]] = {}
    with progress("checking", len(cells), "jobs") as on_progress:
        for done, overrides in enumerate(cells, 1):
            point = _point(composer.tree(overrides, len(points)), overrides, dropped)
            points.setdefault(digest(point.params), point)
            for key in () if point.fault else {*by_key(point.overrides), *point.unused}:
                unused.setdefault(key, []).append(point.unused.get(key, ""))
            on_progress(done)
    used = {key for point in points.values() for key in by_key(point.overrides)}
    for key, error in dropped.items():
        if not any(is_under(each, key) for each in used):
            raise error
        say(f"note: {key} is left out of the jobs that it does not apply to")
    faults = [point.fault for point in points.values() if point.fault]
    if len(faults) == len(points):
        raise faults[0]
    if len({point.config.location for point in points.values()}) > 1:
        raise InputError("a sweep goes to one store; store, databases and project cannot be swept")
    for fault in dict.fromkeys(map(str, faults)):
        say(f"warning: some jobs will fail: {fault}")
    warn_of(unused)
    if len(points) < len(cells):
        say(f"note: {len(cells) - len(points)} of the {len(cells)} jobs repeat others; left out")
    return list(points.values())


def _point(
    tree: dict[str, Any], overrides: list[str], dropped: dict[str, NotApplicableError]
) -> Point:
    try:
        config = Config(**tree)
    except NotApplicableError as error:
        kept = [each for override in overrides if (each := without_key(override, error.key))]
        group, _, key = error.key.partition(".")
        if kept == overrides or key not in (tree.get(group) or {}):
            raise
        dropped.setdefault(error.key, error)
        del tree[group][key]
        return _point(tree, kept, dropped)
    try:
        ready = with_typed_draws(config, overrides).ready()
    except InputError as fault:
        return Point(overrides, config, fault)
    return Point(overrides, ready, unused=without_effect(config, ready, overrides))


def named(points: list[Point]) -> list[SweepJob]:
    """Each name has the system, and the other values that tell the cell from its neighbours.

    A job's name starts with what varies. A study's does not, as it is continued by its name.
    """
    every = [point.values() for point in points]
    swept = swept_keys(every)
    shared = set.intersection(*(set(_words(point.config)) for point in points))
    cells = []
    for point, values in zip(points, every, strict=True):
        config = point.config
        extra = {key: values[key] for key in swept if key in values and key != "search.node"}
        name = config.title(extra)
        if not config.search:
            words, others = _words(config), name.removeprefix(config.title()).strip()
            leading = [word for word in words if word not in shared] + [others] * bool(others)
            name = " ".join([*leading, *(word for word in words if word in shared)])
        if point.fault:
            fingerprint = digest(["cannot run", point.params])
        elif config.search:
            name = study_name(
                config, config.search, name, in_sweep=bool(set(swept) - {"search.node"})
            )
            fingerprint = study_fingerprint(name)
        else:
            fingerprint = config.fingerprint()
        cells.append(SweepJob(name, fingerprint, values, point.params))
    return cells


def _words(config: Config) -> list[str]:
    name = config.algorithm.name
    return [name, *config.title().removeprefix(name).split()]
