"""All that fblsec uses of Hydra's and OmegaConf's private API; see `test_private_apis.py`."""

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

_DUMPER = getattr(yaml, "CDumper", yaml.Dumper)


class FileSource(file_config_source.FileConfigSource):
    """Hydra's source of config files, with public names for what a subclass needs."""

    def header_of(self, directives: str) -> dict[str, str | None]:
        return self._get_header_dict(directives)

    def add_if_of_kind(
        self, names: list[str], path: str, name: str, kind: ObjectType | None
    ) -> None:
        self._list_add_result(names, path, name, kind)


def replace_file_source(source: type[FileSource]) -> None:
    """Launchers carry the registry to their workers.

    The class must have the name of Hydra's, or a worker process would refuse to register that one.
    """
    Plugins.instance()
    SourcesRegistry.instance().types[source.scheme()] = source


@contextmanager
def apart_from_callers_hydra() -> Iterator[None]:
    """Hydra keeps an application's state in singletons, and the caller may be one too."""
    Plugins.instance()
    kinds, sources = (GlobalHydra, HydraConfig, JobRuntime, VersionBase), SourcesRegistry.instance()
    held = {kind: Singleton._instances.pop(kind) for kind in kinds if kind in Singleton._instances}
    types, stored = dict(sources.types), copy.deepcopy(ConfigStore.instance().repo)
    try:
        yield
    finally:
        for kind in kinds:
            Singleton._instances.pop(kind, None)
        Singleton._instances.update(held.items())
        SourcesRegistry.instance().types, ConfigStore.instance().repo = types, stored


def is_value(override: str) -> bool:
    """Whether it only sets a value of the job's own config, as `prepared` spells those."""
    key = override.partition("=")[0]
    return key.startswith("++") and "/" not in key and not key.startswith("++hydra")


def apply_values(overrides: list[str], config: DictConfig) -> None:
    """The last step of a composition alone: overrides of values, not of groups."""
    ConfigLoaderImpl._apply_overrides_to_config(list(map(_parsed, overrides)), config)


def note_overrides(overrides: list[str], config: DictConfig) -> None:
    """Write what a composition records of its overrides."""
    own = [each for each in map(_parsed, overrides) if not each.is_hydra_override()]
    settings, form = config.hydra, config.hydra.job.config.override_dirname
    settings.overrides.task = [each.input_line for each in own]
    settings.job.override_dirname = get_overrides_dirname(
        own, form.exclude_keys, form.item_sep, form.kv_sep
    )


@lru_cache(4096)
def _parsed(override: str) -> Override:
    return OverridesParser.create().parse_override(override)


@contextmanager
def _replaced(owner: Any, name: str, value: Any) -> Iterator[None]:
    usual = vars(owner)[name]
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, usual)


def _copied(node: Node, memo: dict[int, Any], parent: Node | None = None) -> Node:
    """Field by field. OmegaConf builds and checks each node anew, and then overwrites it."""
    own, twin = vars(node), object.__new__(type(node))
    metadata, content = object.__new__(type(own["_metadata"])), own.get("_content")
    vars(metadata).update(vars(own["_metadata"]))
    metadata.flags, cached = dict(metadata.flags), metadata.resolver_cache
    metadata.resolver_cache = copy.deepcopy(cached, memo) if cached else defaultdict(dict)
    above = own["_parent"] if parent is None else parent
    vars(twin).update(own, _metadata=metadata, _parent=above, _flags_cache=None)
    if isinstance(content, dict):
        vars(twin)["_content"] = {key: _copied(each, memo, twin) for key, each in content.items()}
    elif isinstance(content, list):
        vars(twin)["_content"] = [_copied(each, memo, twin) for each in content]
    elif isinstance(content, Node):
        vars(twin)["_content"] = _copied(content, memo, twin)
    return twin


@contextmanager
def quick_configs() -> Iterator[None]:
    """Hydra copies a job's config five times and writes it out twice, now with LibYAML.

    It also builds a map for the interpolations in every defaults list, even one that has none.
    """

    def choices(overrides: Any, defaults: list[Any], self_added: bool) -> DictConfig | None:
        return usual(overrides, defaults, self_added) if "${" in repr(defaults) else None

    usual, dumper = defaults_list._create_interpolation_map, type("Dumper", (_DUMPER,), {})
    dumper.add_representer(str, OmegaConfDumper.str_representer)  # type: ignore[attr-defined]
    with (
        _replaced(DictConfig, "__deepcopy__", _copied),
        _replaced(omegaconf, "get_omega_conf_dumper", lambda: dumper),
        _replaced(defaults_list, "_create_interpolation_map", choices),
    ):
        yield


def without_mode() -> AbstractContextManager[None]:
    """Where nothing can set `hydra.mode`. Hydra would compose once more, just to look it up."""
    return _replaced(Hydra, "get_mode", lambda *_, **__: None)


@cache
def quicken_worker() -> ExitStack:
    """For the rest of a launcher's worker, which would also load the plugins anew for each job."""

    def set_state(state: dict[str, Any]) -> None:
        usual(state | {"instances": state["instances"] | {Plugins: plugins}})

    usual, plugins, kept = Singleton.set_state, Plugins.instance(), ExitStack()
    kept.enter_context(quick_configs())
    kept.enter_context(_replaced(Singleton, "set_state", staticmethod(set_state)))
    return kept


def error_of(failed: JobReturn) -> BaseException:
    """The public `return_value` would print a line, and raise it."""
    return failed._return_value
