"""The kinds of channel by name, and their settings from a plain mapping."""

from collections.abc import Mapping
from typing import Any

from fblsec.channels.base import ChannelSettings
from fblsec.channels.custom import CustomChannel
from fblsec.channels.models import OneRing, Rayleigh
from fblsec.files.channels.settings import ChannelFile
from fblsec.support.errors import InputError
from fblsec.support.settings import classes_by_name

CHANNELS: dict[str, type[ChannelSettings]] = classes_by_name(OneRing, Rayleigh, ChannelFile)


def as_channel(value: Any) -> ChannelSettings:
    """From settings, a name, or a mapping of settings. Any other name labels a user's function."""
    if isinstance(value, ChannelSettings):
        return value
    values = value if isinstance(value, Mapping) else {"name": value}
    name = values.get("name")
    if isinstance(name, str) and name in CHANNELS:
        return CHANNELS[name](**values)
    if "function" in values:
        return CustomChannel(**values)
    allowed = f"{', '.join(CHANNELS)}, or your own with the key function"
    raise InputError(f"got {name!r}; allowed: {allowed}", "name")
