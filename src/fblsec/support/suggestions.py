"""Suggest the valid name that is nearest to a misspelt one. All such messages use this module."""

import difflib
from collections.abc import Iterable

_DEFAULT_CUTOFF = 0.75


def nearest_name(name: str, names: Iterable[str], cutoff: float = _DEFAULT_CUTOFF) -> str | None:
    """Return the entry of `names` that is most similar to `name`, or None if none is similar.

    Args:
        cutoff: the lowest similarity that counts, from 0 (any name) to 1 (an equal name).
    """
    matches = difflib.get_close_matches(name, list(names), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def did_you_mean(name: str, names: Iterable[str], cutoff: float = _DEFAULT_CUTOFF) -> str:
    """Return " (did you mean X?)" for the nearest name, or an empty text if none is similar."""
    nearest = nearest_name(name, names, cutoff)
    return "" if nearest is None else f" (did you mean {nearest}?)"


def invalid_choice(name: str, allowed: Iterable[str], what: str = "") -> str:
    """Return the message for a name that is not allowed. It lists the names that are.

    Args:
        what: text to put before the list, such as "a swept key: ".

    Examples:
        >>> invalid_choice("wmse", ["wmmse", "rzf"])
        "got 'wmse' (did you mean wmmse?); allowed: wmmse, rzf"
    """
    names = list(dict.fromkeys(allowed))
    separator = "; " if any("," in choice for choice in names) else ", "
    listing = separator.join(names) or "none"
    return f"got {name!r}{did_you_mean(name, names)}; allowed: {what}{listing}"
