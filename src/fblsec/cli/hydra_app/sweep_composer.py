"""The configs of a sweep's jobs, composed once for each choice of groups."""

import copy
import multiprocessing
import os
import uuid
from functools import lru_cache
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import env_override
from omegaconf import DictConfig, OmegaConf, read_write

from fblsec.cli.hydra_app.composed_config import own_part, tree_of
from fblsec.cli.hydra_app.hydra_internals import (
    apply_values,
    is_value,
    note_overrides,
    quicken_worker,
)
from fblsec.jobs.process_setup import collect_garbage_rarely

_KEPT = 128  # choices of groups


class Composer:
    """Hydra takes 0.1 s to compose a job. Jobs that differ only in values share that work.

    A launcher takes it in the place of Hydra's config loader, and each worker keeps one.
    """

    def __init__(self, loader: Any, master: DictConfig) -> None:
        self._loader, self._master, self._token = loader, master, uuid.uuid4().hex
        self._base = lru_cache(_KEPT)(lambda each: loader.load_sweep_config(master, list(each)))
        self._own_base = lru_cache(_KEPT)(lambda each: own_part(self._base(each)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._token, self._loader, self._master)

    def load_sweep_config(self, master: DictConfig, overrides: list[str]) -> DictConfig:
        """Just what Hydra's loader gives."""
        if _deletes(overrides):
            return self._loader.load_sweep_config(master, overrides)
        config = _with_values(self._base, overrides)
        note_overrides(overrides, config)
        OmegaConf.copy_cache(master, config)
        return config

    def tree(self, overrides: list[str], number: int) -> dict[str, Any]:
        """The config that job `number` will get, as plain values."""
        with env_override(self._master.hydra.job.env_set):
            if not _deletes(overrides):
                config = _with_values(self._own_base, overrides)
                if "${hydra:" not in str(OmegaConf.to_container(config)):
                    return tree_of(config)
            return self._as_job(overrides, number)

    def _as_job(self, overrides: list[str], number: int) -> dict[str, Any]:
        composed = self.load_sweep_config(self._master, overrides)
        settings, before = composed.hydra, HydraConfig.instance().cfg
        settings.job.num = settings.job.id = number
        HydraConfig.instance().set_config(composed)
        try:
            with read_write(settings):
                folder = Path(settings.sweep.dir, str(settings.sweep.subdir))
                settings.runtime.output_dir = os.path.abspath(folder)
            return tree_of(own_part(composed))
        finally:
            HydraConfig.instance().cfg = before


_in_worker: dict[str, Composer] = {}


def _arrived(token: str, loader: Any, master: DictConfig) -> Composer:
    if multiprocessing.parent_process():  # the first of ours that a worker unpacks
        collect_garbage_rarely()
        quicken_worker()
    if token not in _in_worker:
        _in_worker.clear()
        _in_worker[token] = Composer(loader, master)
    return _in_worker[token]


def _deletes(overrides: list[str]) -> bool:
    """A deletion counts in its order among the values."""
    return any(each.startswith("~") for each in overrides)


def _with_values(base: Any, overrides: list[str]) -> DictConfig:
    config = copy.deepcopy(base(tuple(each for each in overrides if not is_value(each))))
    apply_values(list(filter(is_value, overrides)), config)
    return config
