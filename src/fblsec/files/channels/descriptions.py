"""Sizes and settings as text for messages."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

from fblsec.channels.batch import Sizes
from fblsec.support.settings import flatten


def described(sizes: Sizes) -> str:
    draws = f"{sizes.draws:,} draw{'s' * (sizes.draws != 1)}"
    return "{}, N={} antennas, K={} users, M={} eavesdroppers".format(draws, *sizes[1:])


def overrides(group: str, changes: Mapping[str, Any]) -> str:
    """As they are typed in a shell."""

    def spelled(value: Any) -> str:
        if isinstance(value, tuple | list):
            return f"[{','.join(map(spelled, value))}]"
        plain = r"(?!(null|true|false|inf|nan|[-+.\de_]+)$)[\w/+*.:-]+"
        bare = isinstance(value, str) and re.fullmatch(plain, value, re.ASCII | re.IGNORECASE)
        return value if bare else json.dumps(value, ensure_ascii=False)

    pairs = flatten(changes).items()
    return " ".join(shlex.quote(f"{group}.{key}={spelled(value)}") for key, value in pairs)
