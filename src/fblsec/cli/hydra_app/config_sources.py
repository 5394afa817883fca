"""Where Hydra finds config files."""

import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, OmegaConf

from fblsec.cli.hydra_app.hydra_internals import FileSource, replace_file_source
from fblsec.cli.hydra_app.yaml_files import read_yaml
from fblsec.jobs.progress import say
from fblsec.support.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[2]
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1]  # a wheel, or a checkout
CONF, EXPERIMENTS = _ROOT / "conf", _ROOT / "experiments"
_PRIMARY = "config.yaml"


@dataclass
class _Shelf:
    """One command's config files. Each is read once, and its workers get the same."""

    folder: Path | None = None  # of --config-dir
    primary: str | None = None  # of --config-name
    read: dict[Path, tuple[DictConfig, str]] = field(default_factory=dict)

    def __deepcopy__(self, _: Any) -> Self:
        """Hydra copies its sources for every composition."""
        return self


class FileConfigSource(FileSource):
    """Hydra's own, but a user's file wins over the package's, and `experiments/` is a group."""

    next_shelf: ClassVar[_Shelf] = _Shelf()

    def __init__(self, provider: str, path: str) -> None:
        super().__init__(provider, path)
        self._shelf, self._ours = self.next_shelf, Path(self.path) == CONF

    def _locate(self, config_path: str) -> Path:
        group, _, rest = config_path.partition("/")
        ours = group == "experiment" and self._ours
        return EXPERIMENTS / rest if ours else Path(self.path, config_path)

    def _file(self, config_path: str) -> Path | None:
        name, shelf = _with_suffix(config_path), self._shelf
        places = [self._locate(name)]
        if self._ours and shelf.folder and (name != _PRIMARY or shelf.primary == name):
            places.insert(0, shelf.folder / name)
        spellings = [each for place in places for each in (place, place.with_suffix(".yml"))]
        return next((path for path in spellings if path in shelf.read or path.is_file()), None)

    def is_group(self, config_path: str) -> bool:
        return self._locate(config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        names: list[str] = []
        found = [path.name for path in self._locate(config_path).iterdir()]
        for name in [*found, *["experiment"] * (not config_path)]:
            place = f"{config_path}/{name}".lstrip("/")
            if self.is_group(place) or name.endswith((".yaml", ".yml")):
                self.add_if_of_kind(names, place, name, results_filter)
        return sorted(set(names))

    def load_config(self, config_path: str) -> ConfigResult:
        path, name = self._file(config_path), _with_suffix(config_path)
        if path is None:
            raise ConfigLoadError(f"Config not found: {self._locate(name)}")
        if path not in self._shelf.read:
            config, directives = read_yaml(path)
            own = self._locate(name)
            if name == self._shelf.primary and path != CONF / _PRIMARY:
                config = _as_primary(path, config)
            elif self._ours and own.is_file() and path != own:
                say(f"note: {path} takes the place of fblsec's own {name}")
            self._shelf.read[path] = config, directives
        config, directives = self._shelf.read[path]
        return ConfigResult(
            config=copy.deepcopy(config),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=self.header_of(directives),
        )


def _with_suffix(name: str) -> str:
    return name.removesuffix(".yaml").removesuffix(".yml") + ".yaml"


def _as_primary(path: Path, config: DictConfig) -> DictConfig:
    """A whole config of the user's, such as one that Hydra saved, needs our settings of Hydra."""
    own: Any = OmegaConf.to_container(config)
    defaults = own.pop("defaults", ["_self_"])
    if {"config", "/config", _PRIMARY} & {each for each in defaults if isinstance(each, str)}:
        if path.stem == "config":
            raise InputError(f"{path} has itself among its defaults; give the file another name")
        return config
    ours: Any = OmegaConf.to_container(read_yaml(CONF / _PRIMARY)[0])
    named = {key for each in defaults if isinstance(each, dict) for key in each}
    lacking = [
        each
        for each in ours["defaults"]
        if isinstance(each, dict)
        for key, option in each.items()
        if key not in named and (option is None or key.startswith("override hydra/"))
    ]
    overrides_last = sorted([*defaults, *lacking], key=lambda each: "{'override " in str(each))
    merged = OmegaConf.merge({"hydra": ours["hydra"]}, own, {"defaults": overrides_last})
    assert isinstance(merged, DictConfig)
    return merged


def install(folder: str | None = None, primary: str | None = None) -> None:
    """Put this source in the place of Hydra's."""
    replace_file_source(FileConfigSource)
    shelf = _Shelf(Path(folder).resolve() if folder else None, primary and _with_suffix(primary))
    FileConfigSource.next_shelf = shelf
    if folder and not primary and Path(folder, _PRIMARY).is_file() and shelf.folder != CONF:
        say(f"note: {Path(folder, _PRIMARY)} is not read; --config-name config reads it")
