"""What a refused key, value or flag was meant to be."""

import difflib
import re
from collections.abc import Iterable, Mapping

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.jobs.config import Config
from fblsec.support.errors import InputError
from fblsec.support.settings import Settings, flatten
from fblsec.support.shell import shell_line
from fblsec.workflows.channel_catalogue import CHANNELS
from fblsec.workflows.planning import Plan
from fblsec.workflows.search import Search

_SYMBOLS = {
    "n": "system.antennas",
    "k": "system.users",
    "m": "system.eavesdroppers",
    "l": "system.blocklength",
    "p": "system.power_dbm",
    "snr": "system.power_dbm",
    "mlflow": "databases.mlflow",
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SPELLED_OUT = 12  # the most values of a range that a hint lists


def meant_key(key: str) -> str | None:
    """By the paper's symbol, or by the last name of a key in any group."""
    last = key.rpartition(".")[2].lower().replace("-", "_")
    known = _known_keys()
    near = difflib.get_close_matches(last, known, n=1, cutoff=0.8)
    begun = [name for name in known if name.startswith(f"{last}_")]
    name = next(iter([last] if last in known else begun or near), None)
    return _SYMBOLS.get(last) or (known[name] if name else None)


def _known_keys() -> dict[str, str]:
    """By last name. Where two groups have it, the earlier is the likelier."""
    keys = list(flatten(Config().model_dump()))
    groups: dict[str, Iterable[type[Settings]]] = {
        "algorithm": ALGORITHMS.values(),
        "channel": CHANNELS.values(),
        "search": [Search],
        "plan": [Plan],
    }
    keys += [f"{g}.{key}" for g, kinds in groups.items() for k in kinds for key in k.model_fields]
    names = {key.rpartition(".")[2]: key for key in reversed([*Config.model_fields, *keys])}
    return dict(reversed(names.items()))


def meant_value(value: str) -> str | None:
    """A sweep for MATLAB's range or a list, and a number for one with its unit."""
    text = value.strip("'\"")
    if unit := re.fullmatch(rf"({_NUMBER})\s*(dBm|dB)", text, re.IGNORECASE):
        return unit[1]
    if colons := re.fullmatch(rf"\[?({_NUMBER}):(?:({_NUMBER}):)?({_NUMBER})\]?", text):
        first, step, last = (float(each or 1) for each in colons.groups())
        count = int((last - first) / step + 1e-9) + 1 if step else 0
        if count > _SPELLED_OUT:  # MATLAB's range includes its end, and Hydra's does not
            past = last + (
                step / 2 if any(x % 1 for x in (first, step, last)) else step / abs(step)
            )
            return f"range({first:g},{past:g},{step:g})"
        return ",".join(f"{first + step * index:g}" for index in range(count)) or None
    listed = re.fullmatch(r"\[(.+)\]", text)
    return ",".join(re.split(r"[,;\s]+", listed[1].strip())) if listed else None


def _suggestion(key: str, value: str) -> str:
    sweeps = "," in value and not value.startswith(("[", "{", "'"))
    return f"did you mean {'-m ' * sweeps}{shell_line([f'{key}={value}'])}?"


def with_hint(error: InputError, typed: Mapping[str, str]) -> InputError:
    """The error, with the spelling that was meant if that can be told from what was typed."""
    value, problem = typed.get(error.key), error.problem
    if value is None or "did you mean" in problem:
        return error
    if problem.startswith("unknown key; allowed"):
        key = meant_key(error.key)
        if key and key != error.key:
            hint = _suggestion(key, meant_value(value) or value)
            problem = problem.replace("unknown key", f"unknown key ({hint})", 1)
    elif problem.startswith("got") and "a list" not in problem and (meant := meant_value(value)):
        found, _, allowed = problem.partition("; allowed")
        problem = f"{found} ({_suggestion(error.key, meant)}); allowed{allowed}"
    return type(error)(problem, error.key)


def unknown_flag(flag: str, following: str) -> InputError:
    name, equals, value = flag.lstrip("-").partition("=")
    key, value = meant_key(name), value if equals else following or "true"
    hint = _suggestion(key, value) if key else "--hydra-help lists the flags"
    return InputError(f"there is no flag {flag.partition('=')[0]}; settings are KEY=VALUE: {hint}")
