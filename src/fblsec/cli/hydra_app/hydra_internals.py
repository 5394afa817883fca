"""Every use of the private APIs of Hydra and OmegaConf.

After an upgrade of either library, `tests/test_private_apis.py` and `tests/cli/test_speedups.py`
show whether these still work.
"""

import copy
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, lru_cache
from typing import Any

import yaml
from hydra._internal import defaults_list
from hydra._internal.config_loader_impl import ConfigLoaderImpl, get_overrides_dirname
from hydra._internal.core_plugins import file_config_source
from hydra._internal.hydra import Hydra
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
from omegaconf import DictConfig, Node, omegaconf
from omegaconf._utils import OmegaConfDumper

_FAST_DUMPER = getattr(yaml, "CDumper", yaml.Dumper)  # LibYAML's, if it is installed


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


@contextmanager
def _patch_attribute(owner: Any, name: str, value: Any) -> Iterator[None]:
    """Replace an attribute of a class or module inside this context."""
    original = vars(owner)[name]
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _fast_deepcopy(node: Node, memo: dict[int, Any], parent: Node | None = None) -> Node:
    """Copy a config node field by field. OmegaConf would construct and validate each node again."""
    fields = vars(node)
    metadata = object.__new__(type(fields["_metadata"]))
    vars(metadata).update(vars(fields["_metadata"]))
    metadata.flags = dict(metadata.flags)
    cached = metadata.resolver_cache
    metadata.resolver_cache = copy.deepcopy(cached, memo) if cached else defaultdict(dict)
    if parent is None:
        parent = fields["_parent"]
    clone = object.__new__(type(node))
    vars(clone).update(fields, _metadata=metadata, _parent=parent, _flags_cache=None)
    content = fields.get("_content")
    if isinstance(content, dict):
        vars(clone)["_content"] = {
            key: _fast_deepcopy(child, memo, clone) for key, child in content.items()
        }
    elif isinstance(content, list):
        vars(clone)["_content"] = [_fast_deepcopy(child, memo, clone) for child in content]
    elif isinstance(content, Node):
        vars(clone)["_content"] = _fast_deepcopy(content, memo, clone)
    return clone


@contextmanager
def patch_for_fast_configs() -> Iterator[None]:
    """Speed up three things that Hydra does for every job, without changing their results.

    Hydra copies a job's config five times, which `_fast_deepcopy` now does. It writes the config
    twice, which LibYAML now does. It also builds a map of interpolations for each defaults list,
    which is now skipped for a list that has none.
    """
    create_map = defaults_list._create_interpolation_map

    def create_map_if_needed(overrides: Any, defaults: list[Any], self_added: bool) -> Any:
        """Build the map only for a defaults list that contains an interpolation."""
        return create_map(overrides, defaults, self_added) if "${" in repr(defaults) else None

    dumper = type("Dumper", (_FAST_DUMPER,), {})
    dumper.add_representer(str, OmegaConfDumper.str_representer)  # type: ignore[attr-defined]
    with (
        _patch_attribute(DictConfig, "__deepcopy__", _fast_deepcopy),
        _patch_attribute(omegaconf, "get_omega_conf_dumper", lambda: dumper),
        _patch_attribute(defaults_list, "_create_interpolation_map", create_map_if_needed),
    ):
        yield


def skip_mode_lookup() -> AbstractContextManager[None]:
    """Stop Hydra from composing the config an extra time just to read `hydra.mode`.

    Use this only if nothing can set `hydra.mode`.
    """
    return _patch_attribute(Hydra, "get_mode", lambda *_, **__: None)


@cache
def patch_worker_process() -> ExitStack:
    """Apply `patch_for_fast_configs` for the rest of a launcher's worker process.

    The worker also keeps its plugins, which Hydra would otherwise load again for each job. The
    cache holds the returned stack, so the patches are never undone.
    """
    set_state = Singleton.set_state
    plugins = Plugins.instance()

    def set_state_keeping_plugins(state: dict[str, Any]) -> None:
        """Restore Hydra's singletons for a job, with the plugins that are already loaded."""
        set_state(state | {"instances": state["instances"] | {Plugins: plugins}})

    patches = ExitStack()
    patches.enter_context(patch_for_fast_configs())
    patches.enter_context(
        _patch_attribute(Singleton, "set_state", staticmethod(set_state_keeping_plugins))
    )
    return patches
