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

from fblsec.channels.file import ChannelFile
from fblsec.cli.sources import CONF
from fblsec.errors import InputError
from fblsec.jobs.config import Config
from fblsec.jobs.progress import say

PLAUSIBLE_SNR_DB = (-30, 80)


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
    for folder in (Path.cwd(), *folders, *(each / "algorithm" for each in folders)):
        if str(folder) not in sys.path:
            sys.path.append(str(folder))


def describe_channels(config: Config) -> list[str]:
    """What was read from a channel file, and a warning if its SNR is implausible."""
    if not isinstance(config.channel, ChannelFile):
        return []
    snrs = config.channel.median_snrs(config.system, config.covariances)
    roles = {f"median_{role}_snr_db": f"{role}s" for role in ("user", "eavesdropper")}
    shown = [f"{snrs[key]:.1f} dB for {role}" for key, role in roles.items() if key in snrs]
    lines = [
        "{}: {:,} draws, N={} antennas, K={} users, M={} eavesdroppers; ".format(
            config.channel.path, *config.sizes
        )
        + f"median SNR per antenna at {config.system.power_dbm:g} dBm: {', '.join(shown) or 'none'}"
    ]
    least, most = PLAUSIBLE_SNR_DB
    if "median_user_snr_db" not in snrs or not all(least <= snr <= most for snr in snrs.values()):
        lines.append(
            f"warning: a median SNR outside {least} to {most} dB is implausible. The file should "
            "hold amplitude gains with path loss; for normalised data set channel.gain_offset_db"
        )
    asked = config.channel.eavesdroppers or config.channel.eavesdropper_links is not None
    if not config.sizes.eavesdroppers and not asked:
        lines.append("warning: the file has no eavesdroppers; channel.eavesdroppers=none says so")
    return lines


def announce(configs: list[Config]) -> None:
    for line in dict.fromkeys(line for config in configs for line in describe_channels(config)):
        say(line)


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
