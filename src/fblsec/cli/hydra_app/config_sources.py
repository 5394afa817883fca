"""Give Hydra the config files of a command, through two plug-ins.

Hydra's own source of files would not do. It ignores a user's file that has a built-in name or ends
in `.yml`, reads `1:8` in base 60, reads only UTF-8, and lets passwords into its saved configs.
"""

import copy
import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigLoadError, ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf

from fblsec.cli.hydra_app.yaml_files import YamlFile, read_yaml
from fblsec.studies.progress import say
from fblsec.support.errors import InputError
from fblsec.support.pinning import pinned_source
from fblsec.support.settings import flatten, is_under

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the config folders inside the package, and a checkout has them at its top.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1]
CONF = _ROOT / "conf"
EXPERIMENTS = _ROOT / "experiments"
_DEFAULT_PRIMARY = "config.yaml"
_YAML_SUFFIX = re.compile(r"\.ya?ml$", re.IGNORECASE)
_YAML_SUFFIXES = (".yaml", ".yml", ".YAML", ".YML", ".Yaml", ".Yml")
USE_CONFIG_DIR = "is not supported; give the folder of your config files as --config-dir"


@dataclass
class _CommandFiles:
    """The config files of one command. Each is read once, so all workers see the same content.

    Attributes:
        user_folder: the folder given by `--config-dir`.
        primary_name: the file name given by `--config-name`, with the suffix `.yaml`.
        functions: the keywords of `fblsec.sweep`. Each is an option of the group `algorithm`.
        loaded: the files that have been read so far.
    """

    user_folder: Path | None
    primary_name: str | None
    functions: Collection[str]
    loaded: dict[Path, YamlFile] = field(default_factory=dict)

    def __deepcopy__(self, _: Any) -> Self:
        """Return this same object, since Hydra copies its sources for every composition."""
        return self

    def places(self, config_path: str) -> list[Path]:
        """Return where a group or file may be. The user's folder comes before the built-in one.

        The user's `config.yaml` is only used if `--config-name` asks for it.
        """
        group, _, rest = config_path.partition("/")
        built_in = EXPERIMENTS / rest if group == "experiment" else CONF / config_path
        may_be_replaced = config_path != _DEFAULT_PRIMARY or config_path == self.primary_name
        if self.user_folder is None or not may_be_replaced:
            return [built_in]
        return [self.user_folder / config_path, built_in]

    def find(self, config_path: str) -> Path | YamlFile | None:
        """Return the file for a path such as `csi/partial`, or the config of a function."""
        *user_places, built_in = self.places(_with_yaml_suffix(config_path))
        for place in user_places:
            for path in map(place.with_suffix, _YAML_SUFFIXES):
                if path in self.loaded or os.path.isfile(path):  # False for a too long name
                    return path
        if built_in.parent == CONF / "algorithm" and built_in.stem in self.functions:
            return _config_of_function(built_in.stem)
        return built_in if os.path.isfile(built_in) else None

    def load(self, config_path: str) -> YamlFile | None:
        """Return the content of a config, or None if there is no such config."""
        found = self.find(config_path)
        if not isinstance(found, Path):
            return found
        if found not in self.loaded:
            self.loaded[found] = self._read(found, _with_yaml_suffix(config_path))
        return self.loaded[found]

    def _read(self, path: Path, name: str) -> YamlFile:
        """Read the file that was found for `name`. Print a note if it hides a built-in file."""
        file = read_yaml(path)
        if not _is_built_in(path):
            pinned_source(str(path))
        if name == self.primary_name and path != CONF / _DEFAULT_PRIMARY:
            return file._replace(config=_complete_primary_config(path, file.config))
        built_in = self.places(name)[-1]
        if path != built_in and built_in.is_file():
            say(f"note: {path} is used instead of the built-in {name}")
        return file


_commands: list[_CommandFiles] = []  # the last one is running; Hydra passes a plug-in no arguments


class FblsecSearchPath(SearchPathPlugin):
    """Adds `FblsecConfigSource` to the search path, but only for a command of fblsec."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        """Put the source directly after Hydra's own configs, and so before `--config-dir`."""
        if _commands:
            path = f"{FblsecConfigSource.scheme()}://{CONF}"
            search_path.append("main", path, anchor=SearchPathQuery(provider="hydra"))


class FblsecConfigSource(ConfigSource):
    """The user's config files and the built-in ones, with `experiments/` as a config group."""

    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)
        self._files = _commands[-1]

    @staticmethod
    def scheme() -> str:
        """Return the prefix of this source in Hydra's search path."""
        return "fblsec"

    def available(self) -> bool:
        """Return whether the built-in files are installed."""
        return CONF.is_dir()

    def is_group(self, config_path: str) -> bool:
        """Return whether a config path, such as `csi`, names a config group."""
        return any(map(os.path.isdir, self._files.places(config_path)))

    def is_config(self, config_path: str) -> bool:
        """Return whether a config path, such as `csi/partial`, names a config."""
        return self._files.find(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        """Return the sorted names of the groups and configs in a group, or of only one kind."""
        candidates = {"experiment", *self._files.functions}
        for folder in filter(os.path.isdir, self._files.places(config_path)):
            candidates |= {_YAML_SUFFIX.sub("", path.name) for path in folder.iterdir()}
        names = []
        for name in sorted(candidates - {"__pycache__"}):
            path = f"{config_path}/{name}".lstrip("/")
            is_listed_group = results_filter != ObjectType.CONFIG and self.is_group(path)
            is_listed_config = results_filter != ObjectType.GROUP and self.is_config(path)
            if is_listed_group or is_listed_config:
                names.append(name)
        return names

    def load_config(self, config_path: str) -> ConfigResult:
        """Return a copy of a config's content."""
        file = self._files.load(config_path)
        if file is None:
            raise ConfigLoadError(f"Config not found: {config_path}")
        return ConfigResult(
            config=copy.deepcopy(file.config),
            path=self.full_path(),
            provider=self.provider,
            header={"package": file.package},
        )


@contextmanager
def config_files(
    folder: str | None = None, primary: str | None = None, functions: Collection[str] = ()
) -> Iterator[None]:
    """Let Hydra find the config files of one command during the `with` block.

    Args:
        folder: the value of `--config-dir`.
        primary: the value of `--config-name`.
        functions: the names of the functions that were given to `fblsec.sweep`.
    """
    Plugins.instance().register(FblsecConfigSource)
    Plugins.instance().register(FblsecSearchPath)
    user_folder = Path(folder).resolve() if folder else None
    primary_name = _with_yaml_suffix(primary) if primary else None
    if folder and not primary and user_folder != CONF:
        ignored = Path(folder, _DEFAULT_PRIMARY)
        if ignored.is_file():
            say(f"note: {ignored} is not read; to use it, add --config-name config")
    _commands.append(_CommandFiles(user_folder, primary_name, functions))
    try:
        yield
    finally:
        _commands.pop()


def user_files_with_defaults() -> list[Path]:
    """Return the user's config files that the command has read, and that include other files."""
    return [
        path
        for path, file in _commands[-1].loaded.items()
        if "defaults" in file.config and not _is_built_in(path)
    ]


def values_of_option(group: str, option: str) -> dict[str, Any]:
    """Return the values that an option of a config group sets, by dotted key.

    The values of other options of the group that it includes are part of the result. It is empty
    if there is no such option.
    """
    file = _commands[-1].load(group + "/" + option.strip("'\""))
    if file is None:
        return {}
    tree: Any = OmegaConf.to_container(file.config)
    values: dict[str, Any] = {}
    for entry in tree.pop("defaults", []):
        if isinstance(entry, str) and entry != "_self_":
            values |= values_of_option(group, entry)
    package = file.package or group
    prefix = "" if package == "_global_" else f"{package}."
    own_values = flatten(tree, prefix)
    kept = {key: value for key, value in values.items() if not is_under(key, *own_values)}
    return kept | own_values


def _is_built_in(path: Path) -> bool:
    return path.is_relative_to(CONF) or path.is_relative_to(EXPERIMENTS)


def _config_of_function(name: str) -> YamlFile:
    """Return the config with which `algorithm=NAME` selects the caller's function of that name."""
    settings = {"name": name, "function": f"__main__:{name}", "phase2": "none", "options": {}}
    return YamlFile(OmegaConf.create(settings), package=None)


def _with_yaml_suffix(name: str) -> str:
    """Return a config's name with the suffix `.yaml`, in place of another spelling or of none."""
    return _YAML_SUFFIX.sub("", name) + ".yaml"


def _complete_primary_config(path: Path, config: DictConfig) -> DictConfig:
    """Add fblsec's Hydra settings to a user's whole config, such as one that Hydra saved.

    A config that has the built-in `config.yaml` among its defaults is returned unchanged.
    """
    if OmegaConf.select(config, "hydra.searchpath"):
        raise InputError(f"{path}: hydra.searchpath {USE_CONFIG_DIR}")
    user_values: Any = OmegaConf.to_container(config)
    defaults = user_values.pop("defaults", ["_self_"])
    if any(entry in ("config", "/config", _DEFAULT_PRIMARY) for entry in defaults):
        if path.stem == "config":
            raise InputError(f"{path} has itself among its defaults; give the file another name")
        return config
    built_in: Any = OmegaConf.to_container(read_yaml(CONF / _DEFAULT_PRIMARY).config)
    defaults = [*defaults, *_missing_defaults(built_in["defaults"], defaults)]
    defaults.sort(key=lambda entry: "{'override " in str(entry))  # Hydra needs these to be last
    merged = OmegaConf.merge({"hydra": built_in["hydra"]}, user_values, {"defaults": defaults})
    assert isinstance(merged, DictConfig)
    return merged


def _missing_defaults(built_in_defaults: list[Any], user_defaults: list[Any]) -> list[Any]:
    """Return the built-in entries for optional groups and Hydra's groups that the user lacks."""
    user_groups = {group for entry in user_defaults if isinstance(entry, dict) for group in entry}
    missing = []
    for entry in built_in_defaults:
        if not isinstance(entry, dict):
            continue
        ((group, option),) = entry.items()
        is_needed = option is None or group.startswith("override hydra/")
        if is_needed and group not in user_groups:
            missing.append(entry)
    return missing
