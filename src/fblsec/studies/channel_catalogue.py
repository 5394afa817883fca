"""The built-in kinds of channel by name, and the settings for the `channel` group."""

from collections.abc import Mapping
from typing import Any

from fblsec.channels.base import ChannelSettings
from fblsec.channels.custom import CustomChannel
from fblsec.channels.files.settings import ChannelFile
from fblsec.channels.models import OneRing, Rayleigh
from fblsec.support.errors import InputError
from fblsec.support.settings import classes_by_name

CHANNELS: dict[str, type[ChannelSettings]] = classes_by_name(OneRing, Rayleigh, ChannelFile)
# The channels of the first release, whose names a user's model could never take in a config.
# Never extend this. A name that was available in one release must stay available in all later ones.
_RESERVED_NAMES = ("one_ring", "rayleigh", "file")


def as_channel(value: Any) -> ChannelSettings:
    """Return channel settings from such settings, a name, or a mapping of their fields.

    A mapping with the key `function` gives a user's own model, even if a later release has made its
    name a built-in one.
    """
    if isinstance(value, ChannelSettings):
        return value
    fields = value if isinstance(value, Mapping) else {"name": value}
    name = fields.get("name")
    if isinstance(name, str) and name in CHANNELS and _means_built_in(name, fields):
        return CHANNELS[name](**fields)
    if "function" in fields:
        return CustomChannel(**fields)
    allowed = f"{', '.join(CHANNELS)}, or your own with the key function"
    raise InputError(f"got {name!r}; allowed: {allowed}", "name")


def _means_built_in(name: str, fields: Mapping[str, Any]) -> bool:
    """Return whether settings with a built-in name describe the built-in channel.

    A sweep over several channels gives `channel.function` to each of them. The built-in one is then
    recognised by a setting that a user's model cannot have.
    """
    if name in _RESERVED_NAMES or "function" not in fields:
        return True
    settings_of_built_in = CHANNELS[name].model_fields.keys() - CustomChannel.model_fields.keys()
    return bool(settings_of_built_in & fields.keys())
