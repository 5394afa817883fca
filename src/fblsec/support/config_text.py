"""Convert between config values and text.

There are two kinds of text. `format_value` and `parse_value` write and read a value as it is
stored in MLflow and shown in tables. `format_override` writes a `KEY=VALUE` argument that Hydra
reads back as the same value. Use it for every override that is written from a value.
"""

import json
import re
from typing import Any

_CONSTANTS = {"true": True, "false": False, "null": None}
_LARGEST_WHOLE_FLOAT = 1e15  # a larger float is not written as an integer
_NEEDS_NO_QUOTES = re.compile(r"[A-Za-z0-9_./+:@*-]+")
# Text that Hydra would read as null, a boolean or a number if it had no quotes.
_LOOKS_LIKE_OTHER_TYPE = re.compile(
    r"null|true|false|[-+]?(inf|nan|[.\d][-+.\de_]*)", re.IGNORECASE
)
# A number or a constant, or the name of one of Hydra's functions that make a sweep of them.
_NUMBER_OR_FUNCTION = re.compile(
    r"(?<![\w.+-])[-+]?(null|true|false|inf|nan|(\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?)(?![\w.])"
    r"|\b(range|choice|sort|shuffle|int|float)(?=\()",
    re.IGNORECASE,
)
_PLAIN_KEY = re.compile(r"[\w-]+", re.ASCII)
_SPECIAL_IN_MAPPING_KEY = re.compile(r"([][(){}:=, \\])")


def format_value(value: Any) -> str:
    """Return a config value as it is stored and shown. Text gets no quotes.

    Examples:
        >>> format_value([20.0, None, True, "a b"])
        '[20,null,true,a b]'
    """
    if isinstance(value, list | tuple):
        return f"[{','.join(map(format_value, value))}]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_WHOLE_FLOAT:
        return str(int(value))
    return str(value)


def parse_value(text: str) -> Any:
    """Return the number, boolean or None that a text stands for. Other text is returned as it is.

    Examples:
        >>> [parse_value(text) for text in ("20", "1e-6", "null", "[1,2]")]
        [20, 1e-06, None, '[1,2]']
    """
    if text in _CONSTANTS:
        return _CONSTANTS[text]
    for number_type in (int, float):
        try:
            return number_type(text)
        except ValueError:
            pass
    return text


def holds_only_numbers(text: str) -> bool:
    """Return whether a written value has only numbers, booleans and null, possibly in lists.

    Examples:
        >>> [holds_only_numbers(text) for text in ("-1e-6", "[1, null]", "range(3)", "v1", "12-34")]
        [True, True, True, False, False]
    """
    return bool(re.fullmatch(r"[][(){},\s]*", _NUMBER_OR_FUNCTION.sub("", text)))


def format_override(key: str, value: Any) -> str:
    """Return the override that sets a dotted key to a value.

    Hydra accepts a name such as `SNR(dB)` only inside a mapping, so such a key is written as a
    mapping that is merged into its parent. Pass the result to `shell_line` before showing it.

    Examples:
        >>> print(format_override("label", "two words"))
        label='two words'
    """
    parent, _, name = key.rpartition(".")
    if _PLAIN_KEY.fullmatch(name):
        return f"{key}={override_value(value)}"
    return f"{parent}={override_value({name: value})}"


def override_value(value: Any) -> str:
    """Return the part of an override after `=`, written so that the value keeps its type."""
    if isinstance(value, dict):
        items = [f"{_escape_mapping_key(key)}:{override_value(value[key])}" for key in value]
        return "{" + ",".join(items) + "}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(override_value, value))}]"
    if isinstance(value, str):
        return f"'{value}'" if _LOOKS_LIKE_OTHER_TYPE.fullmatch(value) else quote_override(value)
    if isinstance(value, float):
        return repr(float(value))  # `float` removes NumPy's type name from the text
    return format_value(value)


def quote_override(text: str) -> str:
    """Quote text if Hydra could not parse it otherwise. Text such as `20` stays a number."""
    if _NEEDS_NO_QUOTES.fullmatch(text):
        return text
    escaped = re.sub(r"(\\*)('|$)", _escape_quote, text)
    return f"'{escaped}'"


def _escape_quote(match: re.Match[str]) -> str:
    """Double the backslashes before a quote or the end of the text, and escape the quote."""
    backslashes, quote = match.groups()
    return backslashes + backslashes + ("\\'" if quote else "")


def _escape_mapping_key(key: object) -> str:
    """Put a backslash before each special character. Hydra allows no quotes around such a key."""
    return _SPECIAL_IN_MAPPING_KEY.sub(r"\\\1", str(key))
