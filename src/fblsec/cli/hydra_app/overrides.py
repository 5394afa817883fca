"""Overrides as users type them, made into ones that Hydra's grammar takes."""

import re
from collections.abc import Iterable
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from fblsec.jobs.config import Config
from fblsec.support.config_text import format_value, override_value, quote_override
from fblsec.support.errors import InputError
from fblsec.support.passwords import conceal, conceal_unresolved
from fblsec.support.settings import flatten, is_under

GROUPS = (
    *("system", "csi", "threat", "objective", "algorithm", "channel"),
    *("metrics", "search", "plan", "experiment"),
)
UNSET = ("metrics=null", "search=null", "plan=null", "experiment=null")  # as they are by default
_NOT_A_NAME = re.compile(r"(?<![^,])(null|true|false|inf|nan|[-+.\d][-+.\de_]*)(?![^,])", re.I)


def prepared(override: str) -> str:
    """Hide passwords, quote what needs it, and leave unknown keys for the schema to judge.

    `++` lets a key through whether or not a YAML file has it. The schema then names the keys
    that are allowed, where Hydra would only advise adding a plus.
    """
    key, equals, value = override.partition("=")
    if key.startswith("~"):
        return conceal(override)
    if not key or not equals or "://" in key:
        allowed = "KEY=VALUE, with no spaces round ="
        raise InputError(f"cannot read {conceal(override)!r}; allowed: {allowed}")
    if not _parsed(f"{key}=0"):
        raise InputError("unknown key; a key has letters, digits, underscores and dots", key)
    if not _parsed(f"{key}={value}") and value.startswith(("[", "{", "range(")):
        raise InputError(f"cannot read {conceal(value)!r}; check its brackets and commas", key)
    value = _concealed(value) if "://" in value else value
    if not _parsed(f"{key}={value}"):  # accents, brackets or an equals sign in a path or URL
        value = (
            quote_override(value)
            if "://" in value
            else ",".join(map(quote_override, value.split(",")))
        )
    name = key.lstrip("+")
    own_group = (
        key == f"+{name}" and "." not in name and name not in (*GROUPS, *Config.model_fields)
    )
    if own_group or name.startswith("hydra") or "/" in name:
        return f"{key}={value}"
    if name not in GROUPS or value.startswith("{"):
        return f"++{name}={value}"
    # Hydra would read these as a number, null or a truth value, and crash on it.
    return f"{name}={_NOT_A_NAME.sub(lambda match: repr(match[0]), value)}"


def _parsed(override: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        return None


def _concealed(value: str) -> str:
    """A bare URL is taken letter for letter; in quotes or a mapping, as Hydra reads it."""

    def hidden(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: hidden(each) for key, each in item.items()}
        if isinstance(item, list):
            return list(map(hidden, item))
        return conceal_unresolved(item) if isinstance(item, str) else item

    parsed = _parsed(f"key={value}") if value[0] in "'\"[{" else None
    plain = parsed.value() if parsed and not parsed.is_sweep_override() else value
    return value if hidden(plain) == plain else override_value(hidden(plain))


def by_key(overrides: Iterable[str]) -> dict[str, str]:
    """The values as they are spelled, under plain dotted keys. Deletions are left out."""
    found: dict[str, str] = {}
    for override in overrides:
        key, _, value = override.removeprefix("++").partition("=")
        parsed = _parsed(override) if value.startswith("{") else None
        if parsed and isinstance(mapping := parsed.value(), dict):
            found |= {k: format_value(v) for k, v in flatten(mapping, f"{key}.").items()}
        elif not key.startswith("~"):
            found[key] = value
    return found


def without_key(override: str, unwanted: str) -> str | None:
    """What is left of an override without `group.key` and all under it."""
    key, _, value = override.removeprefix("++").partition("=")
    if is_under(key, unwanted):
        return None
    group, _, name = unwanted.partition(".")
    parsed = _parsed(override) if key == group and value.startswith("{") else None
    if not parsed or not isinstance(mapping := parsed.value(), dict) or name not in mapping:
        return override
    rest = {each: item for each, item in mapping.items() if each != name}
    return f"++{key}={override_value(rest)}" if rest else None
