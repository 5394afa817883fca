"""Sizes and settings as text, for messages about channel and precoder files."""

from collections.abc import Mapping
from typing import Any

from fblsec.channels.batch import Sizes
from fblsec.support.config_text import format_override
from fblsec.support.settings import flatten
from fblsec.support.shell import shell_line


def describe_sizes(sizes: Sizes) -> str:
    """Return a text such as "500 draws, N=8 antennas, K=4 users, M=2 eavesdroppers"."""
    draws = "1 draw" if sizes.draws == 1 else f"{sizes.draws:,} draws"
    return (
        f"{draws}, N={sizes.antennas} antennas, K={sizes.users} users, "
        f"M={sizes.eavesdroppers} eavesdroppers"
    )


def shell_overrides(group: str, values: Mapping[str, Any]) -> str:
    """Return overrides that set these keys of a config group, ready to be pasted into a shell.

    Examples:
        >>> shell_overrides("channel", {"users": "H", "split": {"each_draw": True}})
        'channel.users=H channel.split.each_draw=true'
    """
    by_key = flatten(values, f"{group}.")
    return shell_line(format_override(key, value) for key, value in by_key.items())
