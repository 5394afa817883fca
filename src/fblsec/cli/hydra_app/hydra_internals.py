"""Every use of the private APIs of Hydra and OmegaConf.

After an upgrade of either library, `tests/test_private_apis.py` and `tests/cli/test_speedups.py`
show whether these still work.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.object_type import ObjectType
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobReturn, JobRuntime
from hydra.version import VersionBase
from omegaconf import DictConfig


class FileSource(file_config_source.FileConfigSource):
    """Hydra's source of config files, with public names for the methods that a subclass needs."""

    def parse_header(self, directives: str) -> dict[str, str | None]:
        """Parse a config file's directives, such as `# @package _global_`."""
        return self._get_header_dict(directives)

    def add_if_of_kind(
        self, names: list[str], path: str, name: str, kind: ObjectType | None
    ) -> None:
        """Append `name` to `names` if `path` is a group or config, as `kind` asks. None is both."""
        self._list_add_result(names, path, name, kind)


def replace_file_source(source: type[FileSource]) -> None:
    """Register a class in place of Hydra's file source. Launchers pass it on to their workers.

    The class must have the same name as Hydra's. Otherwise a worker process fails when it
    registers Hydra's class.
    """
    Plugins.instance()  # this registers Hydra's class, which must happen first
    SourcesRegistry.instance().types[source.scheme()] = source


@contextmanager
def isolated_hydra_state() -> Iterator[None]:
    """Set aside Hydra's global state and restore it afterwards, as the caller may use Hydra too."""
    Plugins.instance()
    singletons = (GlobalHydra, HydraConfig, JobRuntime, VersionBase)
    saved_instances = {
        singleton: Singleton._instances.pop(singleton)
        for singleton in singletons
        if singleton in Singleton._instances
    }
    saved_sources = dict(SourcesRegistry.instance().types)
    saved_configs = copy.deepcopy(ConfigStore.instance().repo)
    try:
        yield
    finally:
        for singleton in singletons:
            Singleton._instances.pop(singleton, None)
        Singleton._instances.update(saved_instances.items())
        SourcesRegistry.instance().types = saved_sources
        ConfigStore.instance().repo = saved_configs


def apply_values(overrides: list[str], config: DictConfig) -> None:
    """Apply overrides of values, not of config groups. This is the last step of a composition."""
    ConfigLoaderImpl._apply_overrides_to_config(list(map(_parse_cached, overrides)), config)


def record_overrides(overrides: list[str], config: DictConfig) -> None:
    """Set `hydra.overrides.task` and `hydra.job.override_dirname`, as a composition does."""
    parsed = map(_parse_cached, overrides)
    task_overrides = [override for override in parsed if not override.is_hydra_override()]
    dirname_format = config.hydra.job.config.override_dirname
    config.hydra.overrides.task = [override.input_line for override in task_overrides]
    config.hydra.job.override_dirname = get_overrides_dirname(
        task_overrides, dirname_format.exclude_keys, dirname_format.item_sep, dirname_format.kv_sep
    )


@lru_cache(4096)
def _parse_cached(override: str) -> Override:
    """Parse an override. The result is cached, because the jobs of a sweep repeat overrides."""
    return OverridesParser.create().parse_override(override)


def job_error(failed: JobReturn) -> BaseException:
    """Return a failed job's exception. The public `return_value` would print and raise it."""
    return failed._return_value
