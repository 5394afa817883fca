"""What a stored job's keys are set to, and picking jobs by them."""

import math
from collections.abc import Mapping, Sequence

from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError
from fblsec.support.keys import keys_matching
from fblsec.support.suggestions import invalid_choice
from fblsec.tracking.reading import JobResult

# The paper's problem. A job that is older than one of these keys has this value.
USUAL = {
    "threat": "paper",
    "threat.assumed": "null",
    "objective": "sum",
    "objective.weights": "null",
    "system.power_constraint": "total",
    "system.dispersion": "iid",
    "system.eavesdropper_antennas": "1",
}
# Other spellings of the keys that `value_of` knows.
ALIASES = {
    "algorithm": "algorithm.name",
    "csi": "csi.mode",
    "objective.name": "objective",
    "threat.colluding": "threat",
    "threat.cancelling": "threat",
}
OF_THIS_MACHINE = ("store", "databases.mlflow", "databases.optuna", "threads", "chunk", "resume")


def value_of(entry: JobResult, key: str) -> str | None:
    """As an override spells it; None if the job has no such key."""
    params = entry.cell.params
    if key in ("threat", "objective"):
        return entry.groups[key]
    return params.get(key, entry.cell.overrides.get(key, USUAL.get(key)))


def number_of(entry: JobResult, key: str) -> float | None:
    value = parse_value(value_of(entry, key) or "null")
    return value if type(value) in (int, float) and not math.isnan(value) else None


def values_of(entries: Sequence[JobResult], key: str) -> list[str]:
    """Each once, in the sweep's order."""
    return list(dict.fromkeys(v for entry in entries if (v := value_of(entry, key)) is not None))


def has_phase2(entry: JobResult) -> bool:
    return entry.cell.params["algorithm.phase2"] != "none"


def picked(entries: Sequence[JobResult], wanted: Mapping[str, Sequence[str]]) -> list[JobResult]:
    """The jobs that have one of the values of each key. A job that lacks the key stays."""
    keys = dict.fromkeys(k for e in entries for k in (*e.cell.overrides, *e.cell.params, *USUAL))
    kept = list(entries)
    for name, values in wanted.items():
        found = keys_matching(name, [*keys, *ALIASES])
        if len(found) != 1:
            varied = [key for key in keys if len(values_of(entries, key)) > 1]
            raise InputError(invalid_choice(name, found or varied, "a key, such as "))
        (key,) = found
        held = [spelling for entry in entries for spelling in _spellings(entry, key)]
        for value in values:
            if parse_value(value) not in map(parse_value, held):
                raise InputError(invalid_choice(value, held, f"for {name}, "))
        asked = list(map(parse_value, values))
        kept = [
            entry
            for entry in kept
            if not (own := _spellings(entry, key))
            or any(parse_value(each) in asked for each in own)
        ]
    if not kept:
        raise InputError(f"no job has all of these values of {' and '.join(wanted)}")
    return kept


def _spellings(entry: JobResult, key: str) -> list[str]:
    """A group goes by the name in its parameters, and by that of its file."""
    named = {"algorithm": "algorithm.name", "csi": "csi.mode", "channel": "channel.name"}
    found = [value_of(entry, named.get(key, key)), entry.cell.overrides.get(key)]
    return [each for each in found if each is not None]
