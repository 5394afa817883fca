"""Config values as text, in the syntax of command-line overrides."""

import json
import re
from typing import Any


def format_value(value: Any) -> str:
    """A config value as an override spells it, quotes aside."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(format_value, value))}]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)


def parse_value(text: str) -> Any:
    """A parameter as the number, truth value or None that it spells, or else as it is."""
    if text in ("true", "false", "null"):
        return {"true": True, "false": False, "null": None}[text]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


_PLAIN = re.compile(r"[A-Za-z0-9_./+:@*-]+")


_NO_TEXT = re.compile(r"null|true|false|[-+]?(inf|nan|[.\d][-+.\de_]*)", re.IGNORECASE)


def format_override(key: str, value: Any) -> str:
    """A key such as `SNR(dB)` can be typed only inside a mapping."""
    parent, _, last = key.rpartition(".")
    plain = re.fullmatch(r"[\w-]+", last, re.ASCII)
    return (
        f"{key}={override_value(value)}" if plain else f"{parent}={override_value({last: value})}"
    )


def override_value(value: Any) -> str:
    """Any config value as the value of an override."""
    if isinstance(value, dict):
        keys = (re.sub(r"([][(){}:=, \\])", r"\\\1", str(key)) for key in value)
        items = zip(keys, map(override_value, value.values()), strict=True)
        return "{" + ",".join(map(":".join, items)) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(override_value, value))}]"
    if isinstance(value, str):
        return f"'{value}'" if _NO_TEXT.fullmatch(value) else quote_override(value)
    return repr(float(value)) if isinstance(value, float) else format_value(value)


def quote_override(text: str) -> str:
    """Text as the value of an override, where a number may stay one."""
    if _PLAIN.fullmatch(text):
        return text
    escaped = re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + ("\\'" if m[2] else ""), text)
    return f"'{escaped}'"
