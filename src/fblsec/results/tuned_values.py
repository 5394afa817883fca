"""The values that `tune=true` chose for a job, as tables show them."""

import json
from typing import Any

from fblsec.support.config_text import format_value


def parse_tuned_values(stored: str | None) -> dict[str, Any]:
    """Return the chosen values by the last part of their keys, from the text in a summary."""
    values = json.loads(stored or "{}")
    return {key.rpartition(".")[2]: value for key, value in values.items()}


def describe_tuned_values(values: dict[str, Any]) -> str:
    """Return a text such as "alpha=2.51 init=best", with three significant digits."""
    texts = []
    for name, value in values.items():
        text = f"{value:.3g}" if isinstance(value, float) else format_value(value)
        texts.append(f"{name}={text}")
    return " ".join(texts) or "nothing to tune"
