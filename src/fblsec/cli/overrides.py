"""Overrides as users type them, made into ones that Hydra's grammar takes."""

import re
from collections.abc import Iterable

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from fblsec.errors import InputError
from fblsec.jobs.config import Config
from fblsec.jobs.job import quoted
from fblsec.tracking.passwords import conceal

GROUPS = ("system", "csi", "algorithm", "channel", "search", "plan", "experiment")
UNSET = ("search=null", "plan=null", "experiment=null")  # as they are by default
_NOT_A_NAME = re.compile(
    r"(?<![^,])(null|true|false|inf|nan|[-+.\d][-+.\de_]*|\{.*\})(?![^,])", re.I
)


def prepared(override: str) -> str:
    """Hide passwords, quote what needs it, and leave unknown keys for the schema to judge.

    `++` lets a key through whether or not a YAML file has it. The schema then names the keys
    that are allowed, where Hydra would only advise adding a plus.
    """
    key, equals, value = conceal(override).partition("=")
    if key.startswith("~"):
        return key + equals + value
    if not key or not equals:
        raise InputError(
            f"cannot read {key + equals + value!r}; allowed: KEY=VALUE, with no spaces round ="
        )
    if not _parses(f"{key}=0"):
        raise InputError("unknown key; a key has letters, digits, underscores and dots", key)
    if not _parses(f"{key}={value}"):  # accents, brackets or an equals sign in a path or URL
        if value.startswith(("[", "{", "range(")):
            raise InputError(f"cannot read {value!r}; check its brackets and commas", key)
        value = quoted(value) if "://" in value else ",".join(map(quoted, value.split(",")))
    name = key.lstrip("+")
    own_group = (
        key == f"+{name}" and "." not in name and name not in (*GROUPS, *Config.model_fields)
    )
    if own_group or name.startswith("hydra") or "/" in name:
        return f"{key}={value}"
    if name not in GROUPS:
        return f"++{name}={value}"
    # Hydra would read these as a number, null or a truth value, and crash on it.
    return f"{name}={_NOT_A_NAME.sub(lambda match: repr(match[0]), value)}"


def _parses(override: str) -> bool:
    try:
        OverridesParser.create().parse_override(override)
    except HydraException:
        return False
    return True


def by_key(overrides: Iterable[str]) -> dict[str, str]:
    """The values as they are spelled, under their plain keys. Deletions are left out."""
    pairs = (each.partition("=") for each in overrides if not each.startswith("~"))
    return {key.removeprefix("++"): value for key, _, value in pairs}
