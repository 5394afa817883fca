"""Dotted config keys."""

from collections.abc import Iterable


def keys_matching(name: str, keys: Iterable[str]) -> list[str]:
    """A key may be given in full, or by its last parts."""
    found = [key for key in keys if f".{key}".endswith(f".{name}")]
    return [name] if name in found else found
