"""Convert overrides from the form that users type to the form that Hydra accepts, and read them."""

import re
from collections.abc import Iterable
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from fblsec.cli.hydra_app.command_config import CommandConfig
from fblsec.cli.hydra_app.text_keys import text_keys
from fblsec.support.config_text import format_override, format_value, override_value, quote_override
from fblsec.support.errors import InputError
from fblsec.support.passwords import conceal, conceal_unresolved
from fblsec.support.settings import flatten, is_under

_REQUIRED_GROUPS = ("system", "csi", "threat", "objective", "algorithm", "channel")
_OPTIONAL_GROUPS = ("metrics", "search", "plan", "experiment")  # these are null by default
_CONFIG_GROUPS = (*_REQUIRED_GROUPS, *_OPTIONAL_GROUPS)
NULL_GROUP_OVERRIDES = tuple(format_override(group, None) for group in _OPTIONAL_GROUPS)
# An item of a comma-separated list that Hydra would read as null, a boolean or a number.
_NON_TEXT_ITEM = re.compile(
    r"(?<![^,])(null|true|false|inf|nan|[-+.\d][-+.\de_]*)(?![^,])", re.IGNORECASE
)
# A quoted text, a call such as `range(1,5)`, or else one item of a comma-separated list.
_QUOTED_TEXT_OR_ITEM = re.compile(
    r"""'(?:\\.|[^'])*'|"(?:\\.|[^"])*"|\w+\(.*\)|(?P<item>[^,\s][^,]*)"""
)


def prepare_override(override: str) -> str:
    """Check an override's syntax, hide its passwords, and add the quotes and prefix Hydra needs.

    An override of a value gets the prefix `++`, with which Hydra accepts any key. An unknown key
    then reaches `Config`, whose error lists the valid keys. Hydra would only suggest adding a `+`.
    """
    key, equals, value = override.partition("=")
    if key.startswith("~"):
        return conceal(override)
    if not key or not equals or "://" in key:
        allowed = "KEY=VALUE, with no spaces around the ="
        raise InputError(f"cannot read {conceal(override)!r}; allowed: {allowed}")
    if not _try_parse(f"{key}=0"):
        raise InputError("unknown key; a key has letters, digits, underscores and dots", key)
    value = _prepare_value(key, value)

    name = key.lstrip("+")
    if _adds_user_group(key) or name.startswith("hydra") or "/" in name:
        return f"{key}={value}"
    if name in text_keys():
        value = _keep_as_text(value)
    if name not in _CONFIG_GROUPS or value.startswith("{"):
        return f"++{name}={value}"
    # The option of a config group must be text. Hydra crashes on any other type.
    options = _NON_TEXT_ITEM.sub(lambda match: repr(match[0]), value)
    return f"{name}={options}"


def _keep_as_text(value: str) -> str:
    """Quote each item of `a,b` that Hydra would read as a number or a boolean, such as `1e3`."""
    if value.startswith(("[", "{")) or "${" in value:
        return value

    def quote(match: re.Match[str]) -> str:
        """Return an item in quotes, unless it has them already or is null."""
        item = match["item"]
        is_plain = item and item.lower() != "null" and _NON_TEXT_ITEM.fullmatch(item)
        return repr(item) if is_plain else match[0]

    return _QUOTED_TEXT_OR_ITEM.sub(quote, value)


def sets_only_a_value(override: str) -> bool:
    """Return whether a prepared override sets a value of the job, not a group or Hydra setting."""
    key = override.partition("=")[0]
    names_a_group = "/" in key or "@" in key
    return key.startswith("++") and not names_a_group and not key.startswith("++hydra")


def values_by_key(overrides: Iterable[str]) -> dict[str, str]:
    """Return the text of each overridden value, by its dotted key. Deletions are left out.

    Examples:
        >>> values_by_key(["++seed=1", "++tradeoff={w:0.5}", "~label"])
        {'seed': '1', 'tradeoff.w': '0.5'}
    """
    values: dict[str, str] = {}
    for override in overrides:
        key, _, text = override.removeprefix("++").partition("=")
        mapping = _mapping_value(override)
        if mapping is not None:
            for nested_key, value in flatten(mapping, f"{key}.").items():
                values[nested_key] = format_value(value)
        elif not key.startswith("~"):
            values[key] = text
    return values


def remove_key(overrides: Iterable[str], unwanted: str) -> list[str]:
    """Return the overrides without the key `group.name` and the keys below it.

    The key is also removed from an override of the form `group={name:...}`.
    """
    group, _, name = unwanted.partition(".")
    remaining = []
    for override in overrides:
        key = override.removeprefix("++").partition("=")[0]
        if is_under(key, unwanted):
            continue
        mapping = _mapping_value(override) if key == group else None
        if mapping is None or name not in mapping:
            remaining.append(override)
            continue
        del mapping[name]
        if mapping:
            remaining.append(f"++{format_override(key, mapping)}")
    return remaining


def _prepare_value(key: str, value: str) -> str:
    """Hide the passwords in an override's value, and quote it if Hydra cannot parse it."""
    if value.startswith(("[", "{", "range(")) and not _try_parse(f"{key}={value}"):
        raise InputError(f"cannot read {conceal(value)!r}; check its brackets and commas", key)
    if "://" in value:
        value = _conceal_value(value)
    parsed = _try_parse(f"{key}={value}")
    if parsed and not parsed.is_sweep_override() and re.search(r"\bshuffle\(", value):
        # Shuffle a list only once. Otherwise each job, and its stored command, gets another order.
        return override_value(parsed.value())
    if parsed:
        return value
    # It is a URL or path with characters such as accents, brackets or an equals sign.
    if "://" in value:
        return quote_override(value)
    return ",".join(map(quote_override, value.split(",")))


def _adds_user_group(key: str) -> bool:
    """Return whether a key has the form `+NAME`, where fblsec has no group or key of that name."""
    name = key.lstrip("+")
    is_known = name in _CONFIG_GROUPS or name in CommandConfig.model_fields
    return key == f"+{name}" and "." not in name and not is_known


def _try_parse(override: str) -> Override | None:
    """Parse an override with Hydra's grammar. Return None if it is not valid."""
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        return None


def _mapping_value(override: str) -> dict[str, Any] | None:
    """Return an override's value if it is one mapping, such as `{w:0.5}`, and otherwise None."""
    if not override.partition("=")[2].startswith("{"):
        return None
    parsed = _try_parse(override)
    value = parsed.value() if parsed else None
    return value if isinstance(value, dict) else None


def _conceal_value(text: str) -> str:
    """Hide the passwords in an override's value.

    A bare URL is taken literally. A quoted text, a list or a mapping is first parsed by Hydra.
    """
    value: Any = text
    if text.startswith(("'", '"', "[", "{")):
        parsed = _try_parse(f"key={text}")
        if parsed and not parsed.is_sweep_override():
            value = parsed.value()
    concealed = _conceal_nested(value)
    return text if concealed == value else override_value(concealed)


def _conceal_nested(value: Any) -> Any:
    """Hide the passwords in every text of a nested value."""
    if isinstance(value, dict):
        return {key: _conceal_nested(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_conceal_nested(item) for item in value]
    return conceal_unresolved(value) if isinstance(value, str) else value
