"""Compose the configs of a sweep's jobs quickly, by composing each choice of groups only once."""

import copy
import multiprocessing
import os
import uuid
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.utils import env_override
from hydra.errors import ConfigCompositionException
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from fblsec.cli.hydra_app.composed_config import JobValues, without_hydra_settings
from fblsec.cli.hydra_app.overrides import sets_only_a_value
from fblsec.studies.process_setup import collect_garbage_rarely
from fblsec.support.errors import InputError

_CACHED_GROUP_CHOICES = 128


class Composer:
    """A cache in front of Hydra's config loader. A sweep gives it to its launcher.

    Hydra needs about 0.1 s to compose a config. Jobs that select the same config groups, and
    differ only in values, start from one cached composition. Each worker keeps its own cache.

    Args:
        loader: Hydra's config loader.
        master: the config of the whole sweep.
    """

    def __init__(self, loader: Any, master: DictConfig) -> None:
        self._loader = loader
        self._master = master
        self._id = uuid.uuid4().hex
        self._groups_with_same_grid: set[tuple[str, ...]] = set()
        cached = lru_cache(_CACHED_GROUP_CHOICES)
        self._compose_groups = cached(lambda groups: loader.load_sweep_config(master, list(groups)))
        self._compose_groups_without_hydra = cached(
            lambda groups: without_hydra_settings(self._compose_groups(groups))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the composer without its cache. A worker reuses the one that it already has."""
        return _unpickle_composer, (self._id, self._loader, self._master)

    def load_sweep_config(self, master: DictConfig, overrides: list[str]) -> DictConfig:
        """Return the same config for a job as Hydra's loader would."""
        if _has_deletion(overrides):
            return self._loader.load_sweep_config(master, overrides)
        config = _compose_from_cache(self._compose_groups, overrides)
        _record_overrides(overrides, config)
        OmegaConf.copy_cache(master, config)
        return config

    def job_values(self, overrides: list[str], number: int) -> tuple[JobValues, DictConfig]:
        """Return the config that job `number` will get: as plain values, and as it is composed."""
        with env_override(self._master.hydra.job.env_set):
            if not _has_deletion(overrides):
                config = _compose_from_cache(self._compose_groups_without_hydra, overrides)
                if "${hydra:" not in str(OmegaConf.to_container(config)):
                    return JobValues.of(config), config
            return self._resolve_as_running_job(overrides, number)

    def require_one_grid(self, overrides: list[str]) -> None:
        """Raise an error if a job selects a config file whose grid the sweep would ignore."""
        groups = tuple(
            override
            for override in overrides
            if not sets_only_a_value(override) and not _has_deletion([override])
        )
        if groups in self._groups_with_same_grid:
            return
        job_sweeper = OmegaConf.to_container(self._compose_groups(groups).hydra.sweeper)
        if job_sweeper != OmegaConf.to_container(self._master.hydra.sweeper):
            experiments = [group for group in groups if group.startswith("experiment=")]
            raise InputError(
                f"{' '.join(experiments or groups)} defines a sweep of its own, so it cannot be "
                "one of several choices in another sweep; run each one in a separate command, "
                "and join them with `fblsec report NAME NAME`"
            )
        self._groups_with_same_grid.add(groups)

    def _resolve_as_running_job(
        self, overrides: list[str], number: int
    ) -> tuple[JobValues, DictConfig]:
        """Return a job's values with `${hydra:...}` resolved as it will be when the job runs."""
        composed = self.load_sweep_config(self._master, overrides)
        settings = composed.hydra
        settings.job.num = settings.job.id = number
        previous_config = HydraConfig.instance().cfg
        HydraConfig.instance().set_config(composed)
        try:
            with read_write(settings):
                folder = Path(settings.sweep.dir, str(settings.sweep.subdir))
                settings.runtime.output_dir = os.path.abspath(folder)
            config = without_hydra_settings(composed)
            OmegaConf.copy_cache(composed, config)
            return JobValues.of(config), config
        finally:
            HydraConfig.instance().cfg = previous_config


_latest_composer: dict[str, Composer] = {}  # at most one, by its id


def _unpickle_composer(composer_id: str, loader: Any, master: DictConfig) -> Composer:
    """Return this process's composer for a sweep, and create it for the first job.

    This is the first code of fblsec that a worker process runs, so it also sets the worker up.
    """
    if multiprocessing.parent_process():
        collect_garbage_rarely()
    if composer_id not in _latest_composer:
        _latest_composer.clear()
        _latest_composer[composer_id] = Composer(loader, master)
    return _latest_composer[composer_id]


def _has_deletion(overrides: list[str]) -> bool:
    """Return whether an override deletes a key. The order then matters, so no cache can be used."""
    return any(override.startswith("~") for override in overrides)


def _compose_from_cache(
    compose_groups: Callable[[tuple[str, ...]], DictConfig], overrides: list[str]
) -> DictConfig:
    """Copy the cached config for the selected groups, and apply the overrides of values to it."""
    groups = tuple(override for override in overrides if not sets_only_a_value(override))
    values = [override for override in overrides if sets_only_a_value(override)]
    config = copy.deepcopy(compose_groups(groups))
    for override in map(_parse_cached, values):
        try:
            OmegaConf.update(config, override.key_or_group, override.value(), force_add=True)
        except OmegaConfBaseException as error:
            message = f"Error merging override {override.input_line}"
            raise ConfigCompositionException(message) from error
    return config


def _record_overrides(overrides: list[str], config: DictConfig) -> None:
    """Set `hydra.overrides.task` and `hydra.job.override_dirname`, as a composition does."""
    of_task = [text for text in overrides if not _parse_cached(text).is_hydra_override()]
    config.hydra.overrides.task = of_task
    style = config.hydra.job.config.override_dirname
    named = [text for text in of_task if _parse_cached(text).key_or_group not in style.exclude_keys]
    dirname = style.item_sep.join(sorted(named))
    config.hydra.job.override_dirname = dirname.replace("=", style.kv_sep)


@lru_cache(4096)
def _parse_cached(override: str) -> Override:
    """Parse an override. The result is cached, because the jobs of a sweep repeat overrides."""
    return OverridesParser.create().parse_override(override)
