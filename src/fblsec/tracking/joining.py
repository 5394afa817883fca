"""Several sweeps, studies or runs as one, if they are comparable."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.evaluation.statistics import HEADLINE
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError
from fblsec.support.settings import flatten, is_under
from fblsec.tracking.reading import JobResult, ResultsTable
from fblsec.tracking.run_lookup import SHORT_ID, Warn
from fblsec.workflows.channel_catalogue import CHANNELS
from fblsec.workflows.simulation import Simulation

_SERIES = ("algorithm", "csi", "threat.assumed")  # what a comparison is about
_CONDITIONS = (
    *("system", "threat.colluding", "threat.cancelling", "objective"),
    *("channel", "tradeoff", "metrics", "plan", "draws", "seed"),
)
_KINDS: dict[str, Mapping[str, type]] = {"algorithm": ALGORITHMS, "channel": CHANNELS}
_CONTENT = ".sha256"
_TOLERANCE = 1e-6  # relative; wide enough for another processor's rounding


def join(parts: Sequence[ResultsTable], across: Collection[str], warn: Warn) -> ResultsTable:
    """They may differ in algorithm and CSI, in what one of them sweeps, and in the keys `across`.

    A job that several hold counts once, and must have the same result in each.
    """
    parts = list({part.run_id: part for part in parts}.values())
    if len(parts) == 1:
        return parts[0]
    names = [part.name for part in parts]
    if len(set(names)) < len(names):
        names = [f"{part.name} ({part.run_id[:SHORT_ID]})" for part in parts]
    named = dict(zip(names, parts, strict=True))
    _require_comparable(named, across)
    versions = {name: part.versions.get("version.fblsec") for name, part in named.items()}
    if len(set(versions.values())) > 1:
        made = ", ".join(f"{name} with {version}" for name, version in versions.items())
        warn(f"these were made with different versions of fblsec: {made}")
    entries = [replace(e, source=name) for name, part in named.items() for e in part.entries]
    if _kind(entries[0]) != "studies":
        entries = _once_each(entries, warn)
    hints = {
        key: value
        for key, value in parts[0].hints.items()
        if key != "title" and all(part.hints.get(key) == value for part in parts)
    }
    return ResultsTable(parts[0].run, _with_axes(entries), hints, named)


def _kind(entry: JobResult) -> str:
    return (
        "studies" if entry.is_study else "plans" if "plan.variable" in entry.cell.params else "runs"
    )


@cache
def _defaults() -> dict[str, str]:
    return {key: format_value(value) for key, value in flatten(Simulation().model_dump()).items()}


def _value(params: Mapping[str, str], key: str) -> str | None:
    """None where the key does not bear on the job. A key added since has its default."""
    if key.startswith("tradeoff.") and params.get("algorithm.phase2") == "none":
        return None
    group, _, name = key.partition(".")
    kind: Any = _KINDS.get(group, {}).get(params.get(f"{group}.name", ""))
    if key not in params and kind and name in kind.model_fields:
        return format_value(kind.model_fields[name].default)
    if key.startswith("channel.") and params.get("channel.name") != _defaults()["channel.name"]:
        return params.get(key)
    return params.get(key, _defaults().get(key))


def _values(entries: Iterable[JobResult], key: str) -> set[str]:
    return {value for entry in entries if (value := _value(entry.cell.params, key)) is not None}


def _keys(entries: Iterable[JobResult], groups: Sequence[str]) -> list[str]:
    """A file counts by its content, so its path is left out."""
    every = dict.fromkeys(key for entry in entries for key in entry.cell.params)
    return [key for key in every if is_under(key, *groups) and not key.endswith(".path")]


def _require_comparable(parts: Mapping[str, ResultsTable], across: Collection[str]) -> None:
    kinds = {name: _kind(part.entries[0]) for name, part in parts.items()}
    if len(set(kinds.values())) > 1:
        held = "; ".join(f"{name} holds {kind}" for name, kind in kinds.items())
        raise InputError(f"cannot join results of different kinds: {held}")
    keys = _keys((entry for part in parts.values() for entry in part.entries), _CONDITIONS)
    for each in across:
        if not any(is_under(key, each) for key in keys) and not is_under(each, *_SERIES):
            raise InputError(f"got {each}; allowed: a key or a group of the config", "across")
    faults = {}
    for key in (key for key in keys if not is_under(key, *across)):
        values = {name: _values(part.entries, key) for name, part in parts.items()}
        fixed = {name: min(found) for name, found in values.items() if found}
        if len(set(fixed.values())) > 1 and all(len(found) < 2 for found in values.values()):
            length = SHORT_ID if key.endswith(_CONTENT) else None
            faults[key] = ", ".join(f"{value[:length]} in {name}" for name, value in fixed.items())
    if faults:
        differing = "; ".join(f"{key} is {where}" for key, where in faults.items())
        keys = list(dict.fromkeys(key.removesuffix(_CONTENT) for key in faults))
        raise InputError(
            f"{' and '.join(parts)} are not comparable: {differing}. If that is what you compare, "
            f"say so with --across {','.join(keys)} (in Python, across={keys})"
        )


def _once_each(entries: list[JobResult], warn: Warn) -> list[JobResult]:
    keys, kept = _keys(entries, (*_SERIES, *_CONDITIONS)), list[JobResult]()
    keys = [key for key in keys if not key.startswith("metrics.")]
    alike: dict[tuple[str | None, ...], list[JobResult]] = {}
    for entry in entries:
        alike.setdefault(tuple(_value(entry.cell.params, key) for key in keys), []).append(entry)
    for group in alike.values():
        for first, second in combinations([entry for entry in group if entry.metrics], 2):
            _require_same_result(first, second)
        best = max(group, key=lambda entry: len(entry.metrics)).source
        kept += [entry for entry in group if entry.source == best]
    if repeated := len(entries) - len(kept):
        warn(f"{repeated} of the {len(entries)} jobs repeat others, and count once")
    return [entry for entry in entries if entry in kept]


def _require_same_result(first: JobResult, second: JobResult) -> None:
    for name in (name for name in HEADLINE if name in first.metrics and name in second.metrics):
        old, new = first.metrics[name], second.metrics[name]
        if first.source != second.source and not math.isclose(old, new, rel_tol=_TOLERANCE):
            raise InputError(
                f"{first.source} and {second.source} are not comparable: the same job "
                f"({first.cell.name}) has {name} {old:.7g} in one and {new:.7g} in the other, so "
                "the code or a file changed in between. Run the older one again"
            )


def _with_axes(entries: list[JobResult]) -> list[JobResult]:
    """Whatever varies among the jobs takes the place of their overrides, however it was typed."""
    varied = [k for k in _keys(entries, (*_SERIES, *_CONDITIONS)) if len(_values(entries, k)) > 1]
    if "channel.sha256" in varied and len(_values(entries, "channel.path")) > 1:
        varied = ["channel.path" if key == "channel.sha256" else key for key in varied]

    def axes(params: Mapping[str, str]) -> dict[str, str]:
        own = {key: params[key] for key in varied if key in params}
        return {key: v[:SHORT_ID] if key.endswith(_CONTENT) else v for key, v in own.items()}

    return [replace(e, cell=replace(e.cell, overrides=axes(e.cell.params))) for e in entries]
