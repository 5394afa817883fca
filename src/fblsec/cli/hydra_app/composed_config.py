"""From what Hydra composed to a checked config and a job, with Hydra's errors in one line."""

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


def own_part(composed: DictConfig) -> DictConfig:
    """The config without Hydra's settings."""
    return OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])


def tree_of(composed: DictConfig) -> dict[str, Any]:
    """The config as plain values."""
    tree: Any = OmegaConf.to_container(composed, resolve=True, throw_on_missing=True)
    return {str(key): value for key, value in tree.items()}


def user_folders(hydra_settings: Any) -> list[str]:
    """The user's own config folders."""
    sources = hydra_settings.runtime.config_sources
    return [each.path for each in sources if each.schema == "file" and Path(each.path) != CONF]


def find_user_modules(hydra_settings: Any) -> None:
    """Let a user's function be imported from the working folder, or from beside its config."""
    folders = [Path(folder) for folder in user_folders(hydra_settings)]
    groups = [each / group for each in folders for group in ("algorithm", "channel", "metrics")]
    for folder in (Path.cwd(), *folders, *groups):
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


@contextmanager
def config_errors() -> Iterator[None]:
    try:
        yield
    except MissingMandatoryValue as error:
        raise InputError("missing; it needs a value", str(error.full_key)) from None
    except MissingConfigException as error:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        options = error.options or ["a file in that config group"]
        raise InputError(f"got {option!r}; allowed: {', '.join(options)}", group) from None
    except (HydraException, OmegaConfBaseException) as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        ambiguous = re.match(r"Ambiguous value for argument '\+*([^=]*)=(.*)'", str(error))
        if ambiguous:
            advice = "sweep over it with -m, or write a list as [a,b]"
            raise InputError(f"got {ambiguous[2]}; {advice}", ambiguous[1]) from None
        lines = [str(each).partition("\n")[0] for each in (error, error.__cause__) if each]
        raise InputError(": ".join(lines), getattr(error, "full_key", None) or "") from None
