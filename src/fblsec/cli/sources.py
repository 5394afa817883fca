"""Where Hydra finds config files, and how it reads them."""

import re
from pathlib import Path

import yaml
from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigLoadError, ConfigResult
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from fblsec.errors import InputError
from fblsec.files.text import read_text
from fblsec.tracking.passwords import conceal

_PACKAGE = Path(__file__).resolve().parents[1]
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1]  # a wheel, or a checkout
CONF, EXPERIMENTS = _ROOT / "conf", _ROOT / "experiments"
_COMMENT = re.compile(r"(^|\s)#.*")


class FileConfigSource(file_config_source.FileConfigSource):
    """Hydra's own, but for files in any encoding, and with `experiments/` as a group.

    It keeps the name of Hydra's class, or a worker process would refuse to register that one.
    """

    def _locate(self, config_path: str) -> Path:
        group, _, rest = config_path.partition("/")
        ours = group == "experiment" and Path(self.path) == CONF
        return EXPERIMENTS / rest if ours else Path(self.path, config_path)

    def is_group(self, config_path: str) -> bool:
        return self._locate(config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._locate(self._normalize_file_name(config_path)).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        names: list[str] = []
        found = [path.name for path in self._locate(config_path).iterdir()]
        for name in [*found, *["experiment"] * (not config_path)]:
            place = f"{config_path}/{name}".lstrip("/")
            if self.is_group(place) or name.endswith(".yaml"):
                self._list_add_result(names, place, name, results_filter)
        return sorted(set(names))

    def load_config(self, config_path: str) -> ConfigResult:
        path = self._locate(self._normalize_file_name(config_path))
        if not path.is_file():
            raise ConfigLoadError(f"Config not found: {path}")
        text = conceal(read_text(path))
        return ConfigResult(
            config=_parse(path, text),
            path=f"{self.scheme()}://{self.path}",
            provider=self.provider,
            header=self._get_header_dict(_directives(text)),
        )


def _directives(text: str) -> str:
    """Lines such as `# @package _global_`, wherever they stand among the leading comments."""
    opening = re.match(r"(?:[ \t]*(?:#.*|---[ \t]*|%.*)?\n)*", text + "\n")
    return "\n".join(re.findall(r"#\s*@package\b[^#\n]*", opening[0] if opening else ""))


def _parse(path: Path, text: str) -> DictConfig:
    for number, line in enumerate(text.split("\n"), 1):
        if "\N{REPLACEMENT CHARACTER}" in _COMMENT.sub("", line):
            raise InputError(
                f"{path}, line {number}: a character is in a code page that cannot be told from "
                "the file; save it as UTF-8"
            )
    try:
        config = OmegaConf.create(text)
    except (yaml.YAMLError, OmegaConfBaseException, AssertionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{place}: not valid YAML: {cause or 'it is no mapping'}") from None
    if not isinstance(config, DictConfig):
        raise InputError(f"{path}: holds a list; allowed: lines of `key: value`")
    return config


def install() -> None:
    """Put this source in the place of Hydra's. Launchers carry the registry to their workers."""
    Plugins.instance()
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource
