"""Read a config that Hydra has composed, and turn Hydra's errors into one-line messages."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from fblsec.cli.hydra_app.config_sources import CONF
from fblsec.support.errors import InputError

_GROUPS_WITH_USER_CODE = ("algorithm", "channel", "metrics")
# Hydra's message for `KEY=a,b` outside a sweep.
_AMBIGUOUS_VALUE = re.compile(r"Ambiguous value for argument '\+*(?P<key>[^=]*)=(?P<value>.*)'")


def without_hydra_settings(composed: DictConfig) -> DictConfig:
    """Return a copy of a config without its `hydra` section."""
    return OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])


def to_plain_values(composed: DictConfig) -> dict[str, Any]:
    """Return a config as nested dicts and lists, with its interpolations resolved."""
    values: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return {str(key): value for key, value in values.items()}


def user_config_folders(hydra_settings: Any) -> list[str]:
    """Return the folders that Hydra searches for config files, except the built-in one."""
    return [
        source.path
        for source in hydra_settings.runtime.config_sources
        if source.schema == "file" and Path(source.path) != CONF
    ]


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
