"""Parse the `KEY=VALUE` arguments of `fblsec report`, which have the syntax of overrides."""

import re
from collections.abc import Callable
from typing import Any

import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from fblsec.report.settings import FigureSettings
from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError

_TEXT_SETTINGS = ("title", "labels", "baseline", "style")  # a comma in these does not make a list
_BRACKETED_OR_QUOTED = re.compile(r"\[.*\]|\{.*\}|'.*'|\".*\"", re.DOTALL)


def split_names_and_settings(
    arguments: list[str], is_name: Callable[[str], bool] = lambda _: False
) -> tuple[list[str], dict[str, Any]]:
    """Separate the names of the results to report from the report's settings.

    The prefix `report.` of a setting is optional. An entry of a mapping, such as
    `labels.rzf=Baseline`, is merged with the entries before it.

    Args:
        is_name: tells whether an argument such as `x=1`, without that prefix, names a stored run.
    """
    names = []
    settings: dict[str, Any] = {}
    for argument in arguments:
        key, equals, text = argument.lstrip("+").partition("=")
        setting, _, entry = key.removeprefix("report.").partition(".")
        is_setting = key.startswith("report.")
        if not is_setting and setting in FigureSettings.model_fields:
            is_setting = not is_name(argument)
        if not equals or not is_setting:
            names.append(argument)
            continue
        # `baseline.KEY=a,b` selects baselines by a list of values, so it is not text.
        is_text = setting in _TEXT_SETTINGS and not (setting == "baseline" and entry)
        value = _parse_setting(text, f"report.{setting}", is_text)
        if entry:
            value = {entry: value}
        earlier = settings.get(setting)
        if isinstance(earlier, dict) and isinstance(value, dict):
            value = earlier | value
        settings[setting] = value
    return names, settings


def _parse_setting(text: str, key: str, is_text: bool) -> Any:
    """Parse the value of one setting. Unless it is text, `a,b` is a list even without brackets."""
    if _BRACKETED_OR_QUOTED.fullmatch(text):
        return _parse_bracketed(text, key)
    if is_text:
        return None if text == "null" else text
    if text.startswith(("[", "{")):
        raise _syntax_error(text, key)
    if "," in text:
        return [parse_value(item) for item in text.split(",")]
    return parse_value(text)


def _parse_bracketed(text: str, key: str) -> Any:
    """Parse a list, mapping or quoted text as Hydra does, or else as YAML (for quoted keys)."""
    try:
        return OverridesParser.create().parse_override(f"key={text}").value()
    except HydraException:
        try:
            return yaml.safe_load(text)
        except yaml.YAMLError:
            raise _syntax_error(text, key) from None


def _syntax_error(text: str, key: str) -> InputError:
    """Return the error for a list or mapping that cannot be parsed."""
    return InputError(f"cannot read {text!r}; check its brackets and commas", key)
