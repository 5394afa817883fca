"""Read a config that Hydra has composed, and turn Hydra's errors into one-line messages."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Self

from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from fblsec.cli.hydra_app.command_config import CommandConfig
from fblsec.cli.hydra_app.config_sources import user_files_with_defaults
from fblsec.cli.hydra_app.interpolations import Interpolations
from fblsec.report.settings import FigureSettings
from fblsec.studies.config import Config
from fblsec.support.errors import InputError

_GROUPS_WITH_USER_CODE = ("algorithm", "channel", "metrics")
# Hydra's message for `KEY=a,b` outside a sweep.
_AMBIGUOUS_VALUE = re.compile(r"Ambiguous value for argument '\+*(?P<key>[^=]*)=(?P<value>.*)'")


def without_hydra_settings(composed: DictConfig) -> DictConfig:
    """Return a copy of a config without its `hydra` section."""
    return OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])


class JobValues(NamedTuple):
    """A composed config as plain data. Every job gets its `Config` through this class.

    Attributes:
        values: nested dicts and lists, with the interpolations resolved. Only those that stand
            for the text of an environment variable remain.
        interpolations: what is needed to resolve them again, or None if there are none.
    """

    values: dict[str, Any]
    interpolations: Interpolations | None

    @classmethod
    def of(cls, composed: DictConfig) -> Self:
        """Read a config. If it uses `${hydra:...}`, Hydra's settings must be those of its job."""
        values: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
        interpolations = Interpolations.of(composed)
        if interpolations:
            values = interpolations.conceal(values)
        return cls({str(key): value for key, value in values.items()}, interpolations)

    def to_config(self, **changes: Any) -> Config:
        """Validate all values. Return the job's config, with the ties between its keys."""
        validated = CommandConfig(**self.values | changes)
        return validated.without_report().with_ties(self.interpolations)

    @property
    def report(self) -> FigureSettings:
        """The `report` group, which `to_config` validates and leaves out."""
        return FigureSettings(**self.values.get("report", {}))


def user_config_folders(hydra_settings: Any) -> list[str]:
    """Return the folder of `--config-dir`, or none."""
    sources = hydra_settings.runtime.config_sources
    return [source.path for source in sources if source.provider == "command-line"]


def add_user_folders_to_path(hydra_settings: Any) -> None:
    """Make a user's modules importable from the working folder and from next to their configs."""
    config_folders = [Path(folder) for folder in user_config_folders(hydra_settings)]
    group_folders = [
        folder / group for folder in config_folders for group in _GROUPS_WITH_USER_CODE
    ]
    for folder in (Path.cwd(), *config_folders, *group_folders):
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


@contextmanager
def explain_config_errors() -> Iterator[None]:
    """Turn an error of Hydra or OmegaConf into an `InputError` with a one-line message."""
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError("missing; it needs a value", str(error.full_key)) from None
    except MissingConfigException as error:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        options = error.options or ["a file in that config group"]
        raise InputError(f"got {option!r}; allowed: {', '.join(options)}", group) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise _to_input_error(error) from None
    except RecursionError:
        files = user_files_with_defaults()
        if not files:
            raise
        listed = ", ".join(map(str, files))
        raise InputError(
            f"a config file includes itself, in an endless loop; check the defaults of {listed}"
        ) from None


def _to_input_error(error: Exception) -> InputError:
    """Return the `InputError` that caused a library's error, or make one from its first line."""
    if isinstance(error.__cause__, InputError):
        return error.__cause__
    ambiguous = _AMBIGUOUS_VALUE.match(str(error))
    if ambiguous:
        advice = "sweep over it with -m, or write a list as [a,b]"
        return InputError(f"got {ambiguous['value']}; {advice}", ambiguous["key"])
    first_lines = [str(link).partition("\n")[0] for link in (error, error.__cause__) if link]
    return InputError(": ".join(first_lines), getattr(error, "full_key", None) or "")
