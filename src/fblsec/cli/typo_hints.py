"""Guess what the user meant by an invalid key, value or flag, and add the guess to the error."""

import re
from collections.abc import Iterable, Mapping

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.cli.hydra_app.command_config import CommandConfig
from fblsec.studies.channel_catalogue import CHANNELS
from fblsec.studies.key_catalogue import declared_keys
from fblsec.studies.planning import Plan
from fblsec.studies.searches.search import Search
from fblsec.support.errors import InputError
from fblsec.support.settings import Settings, flatten
from fblsec.support.shell import shell_line
from fblsec.support.suggestions import nearest_name

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER_WITH_UNIT = re.compile(rf"({_NUMBER})\s*(dBm|dB)", re.IGNORECASE)
_MATLAB_RANGE = re.compile(rf"\[?({_NUMBER}):(?:({_NUMBER}):)?({_NUMBER})\]?")
_LIST = re.compile(r"\[(.+)\]")
_MAX_LISTED_VALUES = 12  # a longer range is suggested as `range(...)`
_ROUNDING_TOLERANCE = 1e-9  # in steps, so that rounding does not drop a range's last value
_SIMILARITY_CUTOFF = 0.8  # strict, because the keys of all groups are candidates


def add_hint(error: InputError, given: Mapping[str, str]) -> InputError:
    """Return the error with a suggested override, if one can be guessed.

    Args:
        given: the text of each value on the command line, by its key.
    """
    value = given.get(error.key)
    problem = error.problem
    if value is None or "did you mean" in problem:
        return error
    intended_value = guess_value(value)
    if problem.startswith("unknown key; allowed"):
        intended_key = guess_key(error.key)
        if intended_key and intended_key != error.key:
            hint = _suggest_override(intended_key, intended_value or value)
            problem = problem.replace("unknown key", f"unknown key ({hint})", 1)
    elif problem.startswith("got") and "a list" not in problem and intended_value:
        got, _, allowed = problem.partition("; allowed")
        problem = f"{got} ({_suggest_override(error.key, intended_value)}); allowed{allowed}"
    return type(error)(problem, error.key)


def unknown_flag_error(flag: str, following: str) -> InputError:
    """Return the error for a flag such as `--draws 100`, which suggests `draws=100`.

    Args:
        following: the next argument if it may be the flag's value, or else an empty text.
    """
    name, equals, value = flag.partition("=")
    if not equals:
        value = following or "true"
    key = guess_key(name.lstrip("-"))
    hint = _suggest_override(key, value) if key else "--hydra-help lists the flags"
    return InputError(f"there is no flag {name}, and settings are written as KEY=VALUE; {hint}")


def guess_key(key: str) -> str | None:
    """Return the config key that an unknown one probably means, or None.

    Its last part is compared with the paper's symbols, and then with the last part of every key.

    Examples:
        >>> guess_key("N"), guess_key("power"), guess_key("system.draws")
        ('system.antennas', 'system.power_dbm', 'draws')
    """
    name = key.rpartition(".")[2].lower().replace("-", "_")
    if name == "snr":  # the SNR is set through the transmit power P
        name = "p"
    for declared_key, spec in declared_keys().items():
        if spec.symbol and spec.symbol.lower() == name:
            return declared_key
    keys_by_name = _keys_by_last_part()
    if name in keys_by_name:
        return keys_by_name[name]
    for known_name, known_key in keys_by_name.items():
        if known_name.startswith(f"{name}_"):
            return known_key
    nearest = nearest_name(name, keys_by_name, _SIMILARITY_CUTOFF)
    return keys_by_name[nearest] if nearest else None


def guess_value(value: str) -> str | None:
    """Return an invalid value in Hydra's syntax, or None if its meaning is not clear.

    A number loses its unit. A MATLAB range or a list becomes a sweep.

    Examples:
        >>> guess_value("20dBm"), guess_value("0:10:30"), guess_value("[1 2]")
        ('20', '0,10,20,30', '1,2')
    """
    text = value.strip("'\"")
    if match := _NUMBER_WITH_UNIT.fullmatch(text):
        return match[1]
    if match := _MATLAB_RANGE.fullmatch(text):
        first, step, last = match.groups(default="1")
        return _range_as_sweep(float(first), float(step), float(last))
    if match := _LIST.fullmatch(text):
        return ",".join(re.split(r"[,;\s]+", match[1].strip()))
    return None


def _range_as_sweep(first: float, step: float, last: float) -> str | None:
    """Return the sweep that equals MATLAB's `first:step:last`, or None if that range is empty."""
    if not step:
        return None
    count = int((last - first) / step + _ROUNDING_TOLERANCE) + 1
    if count <= _MAX_LISTED_VALUES:
        return ",".join(f"{first + step * index:g}" for index in range(count)) or None
    # MATLAB's range includes its end. Hydra's does not, so its end must be a little further.
    all_whole = all(number.is_integer() for number in (first, step, last))
    margin = step / abs(step) if all_whole else step / 2
    return f"range({first:g},{last + margin:g},{step:g})"


def _keys_by_last_part() -> dict[str, str]:
    """Map the last part of each config key to the key. If two share it, the earlier one is kept."""
    keys = [*CommandConfig.model_fields, *flatten(CommandConfig().model_dump())]
    classes_by_group: dict[str, Iterable[type[Settings]]] = {
        "algorithm": ALGORITHMS.values(),
        "channel": CHANNELS.values(),
        "search": [Search],
        "plan": [Plan],
    }
    for group, classes in classes_by_group.items():
        for settings_class in classes:
            keys += [f"{group}.{name}" for name in settings_class.model_fields]
    keys_by_name: dict[str, str] = {}
    for key in keys:
        keys_by_name.setdefault(key.rpartition(".")[2], key)
    return keys_by_name


def _suggest_override(key: str, text: str) -> str:
    """Return "did you mean KEY=TEXT?", with `-m` for a sweep. The text is in Hydra's syntax."""
    arguments = [f"{key}={text}"]
    if "," in text and not text.startswith(("[", "{", "'")):
        arguments.insert(0, "-m")
    return f"did you mean {shell_line(arguments)}?"
