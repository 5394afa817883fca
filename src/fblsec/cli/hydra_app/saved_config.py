"""Complete the config that Hydra saves with a job, so that running it gives the same result.

Some settings depend on which keys were typed, and a saved config does not show that.
"""

from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from fblsec.files.channels.settings import ChannelFile
from fblsec.jobs.config import Config


def save_resolved_keys(config: Config) -> None:
    """Write the keys that were resolved into the saved config of the job that Hydra is running."""
    values = _resolved_keys(config)
    hydra_settings = HydraConfig.get()
    if not values or hydra_settings.output_subdir is None:
        return
    path = Path(hydra_settings.runtime.output_dir, hydra_settings.output_subdir, "config.yaml")
    saved = OmegaConf.load(path)
    for key, value in values.items():
        OmegaConf.update(saved, key, value, merge=False)
    OmegaConf.save(saved, path)


def _resolved_keys(config: Config) -> dict[str, Any]:
    """Return the values that the job has because the user typed, or did not type, another key."""
    values: dict[str, Any] = {}
    if config.tune and config.tuning.parameters is not None:
        values["tuning.parameters"] = list(config.tuning.parameters)
    if config.plan and config.plan.needed_phase2:
        values["plan.phase2"] = config.algorithm.phase2
    if config.search:
        for name, entry in config.search.open_ranges.items():
            if entry is None:
                values[f"search.space.{name}"] = None
    if isinstance(config.channel, ChannelFile) and config.channel.draws:
        values["channel.draws"] = config.channel.draws
    return values
