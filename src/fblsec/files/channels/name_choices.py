"""Ways to assign arrays to users and eavesdroppers."""

import itertools
from collections.abc import Iterator
from contextlib import suppress

from fblsec.files.array_selection import PLUS_J, FileSet, Name
from fblsec.files.channels.array_names import COVARIANCES
from fblsec.files.channels.candidates import Candidate
from fblsec.files.paths import natural, numbers_as_stars
from fblsec.support.errors import InputError

Names = dict[str, Name]  # by the key of the settings
_FEW = 4  # arrays that are tried in pairs, or listed by name


def choices(found: list[Candidate], files: FileSet) -> Iterator[list[Names]]:
    """Groups of choices. A group is worth trying only if none before it fits."""
    gains = [each for each in found if each.role not in ("covariances", "other")]
    gains = gains or [each for each in found if each.role == "other"]
    if not gains:
        return
    named = [each for each in gains if each.role and each.array.real == gains[0].array.real]
    kin = [each for each in gains if each.resembles((named or gains)[0])]
    eves = [each for each in kin if each.role == "eavesdroppers"]
    users = [each for each in kin if each.role == "users"] or [e for e in kin if not e.role]
    if users and eves:
        yield [{"users": _listed(users, files), "eavesdroppers": _listed(eves, files)}]
        yield _pairs(itertools.product(users[:_FEW], eves[:_FEW]))
    if len(kin) == 2:
        yield [*_pairs(itertools.permutations(kin)), {"variable": _listed(kin, files)}]
    elif len(kin) > 2:
        yield [{"variable": _listed(users or kin, files)}]
        yield _pairs(itertools.permutations(kin[:_FEW], 2))
    for each in (*kin, *gains)[: 2 * _FEW]:
        yield from _alone(each, files, any(other.role == "covariances" for other in found))


def _alone(one: Candidate, files: FileSet, covariances: bool) -> Iterator[list[Names]]:
    everyone: list[Names] = [{"variable": one.name}]
    halves = [f"{one.name}/{index}" for index in range(3)]
    if [bool(files.arrays.find(name)) for name in halves] == [True, True, False]:  # as {H, G}
        everyone.append({"users": halves[0], "eavesdroppers": halves[1]})
    if covariances:
        drawn: Names = {"users": one.name, "eavesdroppers": "drawn"}
        theirs = one.name == "users" or COVARIANCES in files.arrays  # or those of all receivers
        yield [drawn] if theirs else [drawn, *everyone]
    elif one.name == "users":
        yield [{"users": one.name, "eavesdroppers": "none"}]
    else:
        yield everyone


def _pairs(pairs: Iterator[tuple[Candidate, ...]]) -> list[Names]:
    return [{"users": users.name, "eavesdroppers": others.name} for users, others in pairs]


def _listed(found: list[Candidate], files: FileSet) -> Name:
    """One name, a list of a few, or the pattern that gives just these."""
    names = tuple(sorted((each.name for each in found), key=natural))
    if len(names) > _FEW:
        pattern = PLUS_J.join(map(numbers_as_stars, names[0].split(PLUS_J)))
        with suppress(InputError):
            matches = (each for each in files.select(pattern, "") if each.path == files.files[0])
            if tuple(each.name for each in matches) == names:
                return pattern
    return names if len(names) > 1 else names[0]
