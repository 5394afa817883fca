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


def as_channel(value: Any) -> ChannelSettings:
    """Return channel settings from such settings, a name, or a mapping of their fields."""
    if isinstance(value, ChannelSettings):
        return value
    fields = value if isinstance(value, Mapping) else {"name": value}
    name = fields.get("name")
    if isinstance(name, str) and name in CHANNELS:
        return CHANNELS[name](**fields)
    if "function" in fields:
        return CustomChannel(**fields)
    allowed = f"{', '.join(CHANNELS)}, or your own with the key function"
    raise InputError(f"got {name!r}; allowed: {allowed}", "name")
