"""The settings among the arguments of `fblsec report`, typed as they are for a run."""

import re
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from fblsec.reporting.settings import FigureSettings
from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError

_TEXTS = ("title", "labels", "baseline", "style")  # in which a comma parts no list


def split_settings(arguments: list[str]) -> tuple[list[str], dict[str, Any]]:
    """The names, and the settings. `report.` may be left out before one of those."""
    names, settings = [], dict[str, Any]()
    for argument in arguments:
        key, equals, text = argument.lstrip("+").partition("=")
        setting, _, entry = key.removeprefix("report.").partition(".")
        if not equals or not (key.startswith("report.") or setting in FigureSettings.model_fields):
            names.append(argument)
            continue
        lists = setting not in _TEXTS or (setting == "baseline" and bool(entry))
        value, before = read_value(text, f"report.{setting}", lists), settings.get(setting)
        value = {entry: value} if entry else value
        if isinstance(before, dict) and isinstance(value, dict):
            value = before | value
        settings[setting] = value
    return names, settings


def read_value(text: str, key: str, lists: bool = True) -> Any:
    """In Hydra's grammar; a mapping also as YAML, in which a name can have quotes."""
    if not re.fullmatch(r"\[.*\]|\{.*\}|'.*'|\".*\"", text, re.DOTALL):
        if lists and text.startswith(("[", "{")):
            raise InputError(f"cannot read {text!r}; check its brackets and commas", key)
        if not lists:
            return None if text == "null" else text
        return list(map(parse_value, text.split(","))) if "," in text else parse_value(text)
    try:
        return OverridesParser.create().parse_override(f"key={text}").value()
    except HydraException:
        try:
            return yaml.safe_load(text)
        except yaml.YAMLError:
            raise InputError(f"cannot read {text!r}; check its brackets and commas", key) from None
