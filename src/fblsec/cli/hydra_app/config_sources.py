"""Tell Hydra where to find config files, and how to read them."""

import copy
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, OmegaConf

from fblsec.cli.hydra_app.hydra_internals import FileSource, replace_file_source
from fblsec.cli.hydra_app.yaml_files import YamlFile, read_yaml
from fblsec.jobs.progress import say
from fblsec.support.errors import InputError
from fblsec.support.pinning import current_pins, pinned_source
from fblsec.support.settings import flatten, is_under

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel has the config folders inside the package, and a checkout has them at its top.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1]
CONF = _ROOT / "conf"
EXPERIMENTS = _ROOT / "experiments"
_DEFAULT_PRIMARY = "config.yaml"
_YAML_SUFFIX = re.compile(r"\.ya?ml$", re.IGNORECASE)
_YAML_SUFFIXES = (".yaml", ".yml", ".YAML", ".YML", ".Yaml", ".Yml")


@dataclass
class _CommandFiles:
    """The config files of one command. Each is read once, so all workers see the same content.

    Attributes:
        user_folder: the folder given by `--config-dir`.
        primary_name: the file name given by `--config-name`, with the suffix `.yaml`.
        loaded: the files that have been read so far.
        replaced: the built-in files whose place a function of `fblsec.sweep` takes.
    """

    user_folder: Path | None = None
    primary_name: str | None = None
    loaded: dict[Path, YamlFile] = field(default_factory=dict)
    replaced: set[Path] = field(default_factory=set)

    def __deepcopy__(self, _: Any) -> Self:
        """Return this same object, since Hydra copies its sources for every composition."""
        return self


class FileConfigSource(FileSource):
    """A replacement for Hydra's source of config files.

    A user's file takes priority over the built-in file of the same name, `.yml` and `.YAML` are
    accepted, and the folder `experiments/` is the config group `experiment`.

    Attributes:
        command_files: what new instances use. Hydra constructs them, so it cannot be an argument.
    """

    command_files: ClassVar[_CommandFiles] = _CommandFiles()

    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)
        self._files = self.command_files
        self._is_built_in = Path(self.path) == CONF

    def is_group(self, config_path: str) -> bool:
        """Return whether a config path, such as `csi`, names a config group."""
        return self._path_in_source(config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        """Return whether a config path, such as `csi/partial`, names a config file."""
        return self._find_file(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        """Return the sorted names of the groups and configs in a group, or of only one kind."""
        candidates = [path.name for path in self._path_in_source(config_path).iterdir()]
        if not config_path:
            candidates.append("experiment")
        names: list[str] = []
        for name in candidates:
            child_path = f"{config_path}/{name}".lstrip("/")
            if self.is_group(child_path) or _YAML_SUFFIX.search(name):
                self.add_if_of_kind(names, child_path, name, results_filter)
        return sorted(set(names))

    def load_config(self, config_path: str) -> ConfigResult:
        """Return a copy of a config file's content. The file is read once for each command."""
        name = _with_yaml_suffix(config_path)
        path = self._find_file(config_path)
        if path is None:
            raise ConfigLoadError(f"Config not found: {self._path_in_source(name)}")
        if path not in self._files.loaded:
            self._files.loaded[path] = self._read_file(path, name)
        file = self._files.loaded[path]
        return ConfigResult(
            config=copy.deepcopy(file.config),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=self.parse_header(file.directives),
        )

    def _read_file(self, path: Path, name: str) -> YamlFile:
        """Read the file that was found for `name`. Print a note if it hides a built-in file."""
        file = read_yaml(path)
        if not path.is_relative_to(CONF) and not path.is_relative_to(EXPERIMENTS):
            pinned_source(str(path))
        if name == self._files.primary_name and path != CONF / _DEFAULT_PRIMARY:
            return file._replace(config=_complete_primary_config(path, file.config))
        usual_path = self._path_in_source(name)
        if self._is_built_in and usual_path.is_file() and path != usual_path:
            say(f"note: {path} is used instead of the built-in {name}")
        return file

    def _path_in_source(self, config_path: str) -> Path:
        """Return where this source keeps a group or file, whether or not it exists."""
        group, _, rest = config_path.partition("/")
        if group == "experiment" and self._is_built_in:
            return EXPERIMENTS / rest
        return Path(self.path, config_path)

    def _find_file(self, config_path: str) -> Path | None:
        """Return the file for a config path, or None. The user's folder is tried first.

        The user's `config.yaml` is only used if `--config-name` asks for it.
        """
        name = _with_yaml_suffix(config_path)
        candidates = [self._path_in_source(name)]
        may_be_replaced = name != _DEFAULT_PRIMARY or name == self._files.primary_name
        if self._is_built_in and self._files.user_folder and may_be_replaced:
            candidates.insert(0, self._files.user_folder / name)
        for candidate in candidates:
            if candidate in self._files.replaced:
                continue
            for path in map(candidate.with_suffix, _YAML_SUFFIXES):
                if path in self._files.loaded or os.path.isfile(path):  # False for a too long name
                    return path
        return None


def install(folder: str | None = None, primary: str | None = None) -> None:
    """Make Hydra use `FileConfigSource` for the next command.

    Args:
        folder: the value of `--config-dir`.
        primary: the value of `--config-name`.
    """
    replace_file_source(FileConfigSource)
    user_folder = Path(folder).resolve() if folder else None
    primary_name = _with_yaml_suffix(primary) if primary else None
    pins = current_pins()
    function_names = pins.functions if pins else {}
    replaced = {CONF / "algorithm" / f"{name}.yaml" for name in function_names}
    FileConfigSource.command_files = _CommandFiles(user_folder, primary_name, replaced=replaced)
    if folder and not primary and user_folder != CONF:
        ignored = Path(folder, _DEFAULT_PRIMARY)
        if ignored.is_file():
            say(f"note: {ignored} is not read; to use it, add --config-name config")


def user_files_with_defaults() -> list[Path]:
    """Return the user's config files that the command has read, and that include other files."""
    return [
        path
        for path, file in FileConfigSource.command_files.loaded.items()
        if "defaults" in file.config
        and not path.is_relative_to(CONF)
        and not path.is_relative_to(EXPERIMENTS)
    ]


def values_of_option(group: str, option: str) -> dict[str, Any]:
    """Return the values that an option of a config group sets, by dotted key.

    The values of other options of the group that it includes are part of the result. It is empty
    if there is no such option.
    """
    source = FileConfigSource("main", f"file://{CONF}")
    config_path = group + "/" + option.strip("'\"")
    if not source.is_config(config_path):
        return {}
    file = source.load_config(config_path)
    tree: Any = OmegaConf.to_container(file.config)
    values: dict[str, Any] = {}
    for entry in tree.pop("defaults", []):
        if isinstance(entry, str) and entry != "_self_":
            values |= values_of_option(group, entry)
    package = file.header.get("package") or group
    prefix = "" if package == "_global_" else f"{package}."
    own_values = flatten(tree, prefix)
    kept = {key: value for key, value in values.items() if not is_under(key, *own_values)}
    return kept | own_values


def _with_yaml_suffix(name: str) -> str:
    """Return a config's name with the suffix `.yaml`, in place of another spelling or of none."""
    return _YAML_SUFFIX.sub("", name) + ".yaml"


def _complete_primary_config(path: Path, config: DictConfig) -> DictConfig:
    """Add fblsec's Hydra settings to a user's whole config, such as one that Hydra saved.

    A config that has the built-in `config.yaml` among its defaults is returned unchanged.
    """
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
