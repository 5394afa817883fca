"""Finding a sweep's axes: which keys run along x, make a series or a panel, or are chosen among."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fblsec.reporting.data.job_selection import ALIASES, number_of, value_of, values_of
from fblsec.reporting.settings import Request
from fblsec.support.keys import keys_matching
from fblsec.support.settings import is_under
from fblsec.support.suggestions import invalid_choice
from fblsec.tracking.reading import JobResult
from fblsec.tracking.sweeps import swept_keys

NAME, MODE, SAFEGUARD = "algorithm.name", "csi.mode", "algorithm.safeguard"
PHASE2, ASSUMED = "algorithm.phase2", "threat.assumed"
KNOWLEDGE = ("csi", ASSUMED)
_IDENTITY = (NAME, MODE, SAFEGUARD, PHASE2, ASSUMED)  # what a series is, never a mere setting
_LUCK = ("seed", "draws", "channel.split.seed")  # the best of which is only the luckiest
_CATEGORIES = ("threat", "system.power_constraint")  # along x, if nothing numeric is


@dataclass(frozen=True)
class Roles:
    """Every key that varies has one role, but for those that only follow another.

    `follows` gives each of those the key that it follows. An algorithm's keys and those of what it
    knows make a series unless they have another role, so `series` need not list them all.
    """

    x: str | None
    numeric: bool
    series: list[str]
    panels: list[str]
    best: list[str]
    follows: dict[str, str]


def of_a_series(key: str) -> bool:
    return is_under(key, "algorithm", *KNOWLEDGE)


def comparison_group(entry: JobResult, key: str) -> tuple[str | None, ...]:
    """Jobs among which a key's values compare: `alpha` is another thing in another algorithm."""
    if key in _IDENTITY or not of_a_series(key):
        return ()
    return tuple(value_of(entry, k) for k in ([MODE] if key[:4] == "csi." else [NAME, SAFEGUARD]))


def varying(entries: Sequence[JobResult], key: str) -> list[JobResult]:
    """The jobs that have kin with another value of the key."""
    kin: dict[tuple[str | None, ...], list[JobResult]] = {}
    for entry in entries:
        if value_of(entry, key) is not None:
            kin.setdefault(comparison_group(entry, key), []).append(entry)
    return [entry for each in kin.values() if len(values_of(each, key)) > 1 for entry in each]


def _swept(entries: Sequence[JobResult]) -> list[str]:
    return [ALIASES.get(key, key) for key in swept_keys([e.cell.overrides for e in entries])]


def varied_keys(entries: Sequence[JobResult]) -> list[str]:
    """The swept keys in their order, then what the files of swept groups change."""
    own = (key for entry in entries for key in entry.cell.params if of_a_series(key))
    keys = dict.fromkeys([*_swept(entries), *own, "threat", "objective", "objective.weights"])
    return [key for key in keys if varying(entries, key)]


def find_roles(every: Sequence[JobResult], kept: Sequence[JobResult], request: Request) -> Roles:
    """x is the numeric key with the most values, and other conditions make panels.

    The settings may name any key that varies among `every` job; only those `kept` are drawn.
    """
    varied, asked = varied_keys(kept), _asked(varied_keys(every), request)
    asked = {role: [key for key in keys if key in varied] for role, keys in asked.items()}
    taken = [key for keys in asked.values() for key in keys]
    if NAME in asked["panels"]:  # with all that sets its variants apart
        asked["panels"] += [k for k in varied if is_under(k, "algorithm") and k not in taken]
    follows = _followers(kept, varied, taken)
    free = [k for k in varied if k not in (*follows, *taken, *asked["panels"])]
    x = asked["x"][0] if asked["x"] else _own_x(kept, free)
    follows |= _followers(kept, free, [x] if x else [])
    free = [key for key in free if key != x and key not in follows]
    for role in ("series", "panels"):  # there a follower is named beside its leader
        named = [key for key, leader in follows.items() if leader in asked[role]]
        asked[role] += named
        follows = {key: leader for key, leader in follows.items() if key not in named}
    return Roles(
        x,
        bool(x and _is_numeric(kept, x)),
        [*asked["series"], *filter(of_a_series, free)],
        [*(key for key in free if not of_a_series(key)), *asked["panels"]],
        asked["best"],
        follows,
    )


def _asked(varied: list[str], request: Request) -> dict[str, list[str]]:
    settings, asked, roles = request.settings, {}, dict[str, str]()
    names = {"x": [settings.x] if settings.x else [], "best": settings.best}
    names |= {"series": settings.series, "panels": settings.panels}
    for role in sorted(names, key=lambda each: each not in request.given):
        barred = {"x": (NAME, SAFEGUARD), "best": (*_IDENTITY, "threat", "objective", *_LUCK)}.get(
            role, ()
        )
        allowed, asked[role] = [key for key in varied if key not in barred], list[str]()
        for name in names[role] or ():
            found = keys_matching(ALIASES.get(name, name), allowed)
            if len(found) != 1:
                request.refuse(
                    role, invalid_choice(name, found or allowed, "one of the swept keys ")
                )
            elif roles.setdefault(found[0], role) != role:
                request.refuse(role, f"{found[0]} is in report.{roles[found[0]]} already")
            else:
                asked[role] = list(dict.fromkeys([*asked[role], *found]))
    return asked


def _own_x(entries: Sequence[JobResult], free: list[str]) -> str | None:
    swept = _swept(entries)
    return max(
        (key for key in free if key in swept and _is_numeric(entries, key)),
        key=lambda key: (len({number_of(e, key) for e in entries} - {None}), not of_a_series(key)),
        default=next((key for key in _CATEGORIES if key in free), None),
    )


def _is_numeric(entries: Sequence[JobResult], key: str) -> bool:
    valued = [entry for entry in entries if value_of(entry, key) not in (None, "null")]
    numbers = {number_of(entry, key) for entry in valued}
    listed = re.sub(r"\.\d+$", "", key)  # an item of a list, such as one user's distance
    known = any({key, listed} & entry.cell.params.keys() for entry in entries)
    return None not in numbers and len(numbers) > 1 and known and not key.endswith(("seed", "node"))


def _followers(entries: Sequence[JobResult], keys: list[str], leaders: list[str]) -> dict[str, str]:
    """A follower has one value of its own for each of its leader's."""
    found = {}
    for key in (key for key in keys if key not in (*leaders, *_IDENTITY, "threat", "objective")):
        for leader in (each for each in leaders if each not in _IDENTITY):
            pairs = {(value_of(e, key), value_of(e, leader)) for e in varying(entries, key)}
            own, theirs = ({pair[side] for pair in pairs} for side in (0, 1))
            if len(pairs) == len(own) == len(theirs) and None not in theirs:
                found[key] = leader
    return found
