"""The cells of a sweep, each composed and checked before any of them runs."""

import copy
import shlex
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from fblsec.cli.composition import own_part, tree_of
from fblsec.cli.overrides import by_key, prepared
from fblsec.errors import InputError, NotApplicableError
from fblsec.jobs.config import Config
from fblsec.jobs.progress import progress, say
from fblsec.jobs.study_identity import study_fingerprint, study_name
from fblsec.settings import flattened
from fblsec.tracking.provenance import as_text, digest
from fblsec.tracking.sweeps import Cell, swept_keys


@dataclass
class Point:
    """A cell before it runs. With a `fault` it cannot, and will be recorded as failed."""

    overrides: list[str]
    config: Config
    fault: InputError | None = None

    @cached_property
    def params(self) -> dict[str, str]:
        if self.fault is None:
            return self.config.params()
        return {key: as_text(value) for key, value in flattened(self.config.model_dump()).items()}

    def values(self) -> dict[str, str]:
        """The overrides' values as the resolved config has them."""
        return {key: self.params.get(key, value) for key, value in by_key(self.overrides).items()}


def expand(
    loader: Any, params: dict[str, Any], variants: list[str], arguments: list[str]
) -> list[list[str]]:
    """The overrides of each cell. The command line wins over an experiment's own values."""
    parser, cells = OverridesParser.create(config_loader=loader), []
    for variant in variants or [""]:
        own = [*(f"{key}={as_text(value)}" for key, value in params.items()), *shlex.split(variant)]
        overrides = parser.parse_overrides([*map(prepared, own), *arguments])
        cells += BasicSweeper.split_arguments(overrides, None)[0]
    if not cells:
        raise InputError("the sweep has no jobs: one of its ranges is empty")
    return list(map(list, dict.fromkeys(map(tuple, cells))))


def check(loader: Any, master: DictConfig, cells: list[list[str]]) -> list[Point]:
    """A wrong key or value refuses the whole sweep.

    A key that only some cells have, such as alpha, is left out of the others. A cell that is well
    formed but cannot run, such as ZF with too few antennas, fails alone unless all do.
    """
    points: dict[str, Point] = {}
    dropped: dict[str, NotApplicableError] = {}
    compose = _Composer(loader, master)
    with progress("checking", len(cells), "jobs") as on_progress:
        for done, overrides in enumerate(cells, 1):
            point = _point(compose(overrides), overrides, dropped)
            points.setdefault(digest(point.params), point)
            on_progress(done)
    used = {key for point in points.values() for key in by_key(point.overrides)}
    for key, error in dropped.items():
        if not any(_is_under(each, key) for each in used):
            raise error
        say(f"note: {key} is left out of the jobs that it does not apply to")
    faults = [point.fault for point in points.values() if point.fault]
    if len(faults) == len(points):
        raise faults[0]
    if len({point.config.location for point in points.values()}) > 1:
        raise InputError("a sweep goes to one store; store, databases and project cannot be swept")
    for fault in dict.fromkeys(map(str, faults)):
        say(f"warning: some jobs will fail: {fault}")
    if len(points) < len(cells):
        say(f"note: {len(cells) - len(points)} of the {len(cells)} jobs repeat others; left out")
    return list(points.values())


class _Composer:
    """Hydra takes 0.1 s to compose a cell. Cells that differ only in values share that work."""

    def __init__(self, loader: Any, master: DictConfig) -> None:
        self._base = cache(lambda groups: own_part(loader.load_sweep_config(master, list(groups))))

    def __call__(self, overrides: list[str]) -> dict[str, Any]:
        config = copy.deepcopy(self._base(tuple(o for o in overrides if not o.startswith("++"))))
        values = [each for each in overrides if each.startswith("++")]
        ConfigLoaderImpl._apply_overrides_to_config(
            OverridesParser.create().parse_overrides(values), config
        )
        return tree_of(config)


def _is_under(key: str, parent: str) -> bool:
    return f"{key}.".startswith(f"{parent}.")


def _point(
    tree: dict[str, Any], overrides: list[str], dropped: dict[str, NotApplicableError]
) -> Point:
    try:
        config = Config(**tree)
    except NotApplicableError as error:
        kept = [
            each for each in overrides if not any(_is_under(k, error.key) for k in by_key([each]))
        ]
        group, _, key = error.key.partition(".")
        if kept == overrides or key not in (tree.get(group) or {}):
            raise
        dropped.setdefault(error.key, error)
        del tree[group][key]
        return _point(tree, kept, dropped)
    try:
        return Point(overrides, config.ready())
    except InputError as fault:
        return Point(overrides, config, fault)


def named(points: list[Point]) -> list[Cell]:
    """Each name has the system, and the other values that tell the cell from its neighbours."""
    every = [point.values() for point in points]
    swept = swept_keys(every)
    cells = []
    for point, values in zip(points, every, strict=True):
        config = point.config
        extra = {key: values[key] for key in swept if key in values and key != "search.node"}
        name = config.title(extra)
        if point.fault:
            fingerprint = digest(["cannot run", point.params])
        elif config.search:
            name = study_name(
                config, config.search, name, in_sweep=bool(set(swept) - {"search.node"})
            )
            fingerprint = study_fingerprint(name)
        else:
            fingerprint = config.fingerprint()
        cells.append(Cell(name, fingerprint, values, point.params))
    return cells
