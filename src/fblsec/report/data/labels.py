"""The words that figures and tables use for metrics, config keys and their values."""

import re
from collections.abc import Collection

from fblsec.evaluation.metric_specs import METRICS
from fblsec.studies.key_catalogue import key_spec

# Each user's rate in each draw. It has a distribution, but it is not a metric of a job.
USERS_RATE = "secrecy_rate"
_USERS_RATE_LABEL = "A user's secrecy rate (bit/s/Hz)"
_PREPOSITIONS = {"true": "with", "false": "without", "null": "no"}


def capitalise_first(text: str) -> str:
    """Return the text with its first letter in upper case, and the rest unchanged."""
    return text[:1].upper() + text[1:]


def axis_label(name: str) -> str:
    """Return the axis label of a metric or of a config key, with its unit."""
    if name == USERS_RATE:
        return _USERS_RATE_LABEL
    if name in METRICS:
        return METRICS[name].axis_label
    return key_spec(name).axis_label


def key_heading(key: str) -> str:
    """Return a key's heading in a table, such as "transmit power (dBm)"."""
    spec = key_spec(key)
    return _heading(spec.label, spec.unit)


def metric_heading(metric: str, user_metrics: Collection[str] = ()) -> str:
    """Return a metric's heading in a table. A user's own metric keeps its name."""
    if metric in user_metrics or metric not in METRICS or "$" in METRICS[metric].label:
        return metric
    return _heading(METRICS[metric].label, METRICS[metric].unit)


def _heading(label: str, unit: str) -> str:
    """Return a label that starts with a small letter, followed by its unit if it has one."""
    words = label[:1].lower() + label[1:]
    return f"{words} ({unit})" if unit else words


def key_noun(key: str) -> str:
    """Return what a key is called in a sentence, such as "noise share"."""
    return key_spec(key).noun


def describe_value(key: str, value: str) -> str:
    """Return the words for a key at one value, which is given as an override writes it.

    Examples:
        >>> describe_value("system.power_dbm", "20")
        'P = 20 dBm'
        >>> describe_value("algorithm.artificial_noise", "true")
        'with artificial noise'
    """
    spec = key_spec(key)
    if value in spec.choices:
        return spec.choices[value]
    if value in _PREPOSITIONS:
        return f"{_PREPOSITIONS[value]} {spec.noun.replace('number of ', '')}"
    if re.fullmatch(r"\[.+\]", value):
        value = value[1:-1].replace(",", ", ")
    return spec.phrase.replace("{}", value)


def join_names(names: list[str], most: int = 6) -> str:
    """Return `a, b and c`. Beyond `most` names, the rest are only counted.

    If a name has a comma of its own, semicolons separate the names.
    """
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} more"]
    if len(names) < 2:
        return "".join(names)
    separator = "; " if any("," in name for name in names) else ", "
    return f"{separator.join(names[:-1])} and {names[-1]}"
