"""Which of a file's arrays may be its channels, as users, eavesdroppers or all receivers."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fblsec.channels.batch import COVARIANCE_TOLERANCE
from fblsec.files.array_selection import (
    PLUS_J,
    FileSet,
    Name,
    files_at,
    natural,
    numbers_as_stars,
)
from fblsec.files.channels.array_names import COVARIANCES, imaginary_names, label_of, role_of
from fblsec.files.lazy_array import StoredArray, likeliest_first
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.limits import MAX_ANTENNAS

Names = dict[str, Name]  # by the key of the settings
_FEW = 4  # arrays that are tried in pairs, or listed by name


@dataclass(frozen=True)
class Candidate:
    name: str  # as the settings would have it
    label: str  # the words that may tell its role
    array: StoredArray

    @cached_property
    def role(self) -> str | None:
        role = role_of(self.label)
        if self.name != COVARIANCES and not _is_covariance(self.array):
            return role
        return "covariances" if role in (None, "eavesdroppers") else "other"

    def resembles(self, other: "Candidate") -> bool:
        """Whether the shapes differ in one axis at most, which would be the links."""
        one, two = (Counter(n for n in each.array.shape if n > 1) for each in (self, other))
        near = max((one - two).total(), (two - one).total()) <= 1 and bool(one & two)
        return near and self.array.real == other.array.real


def _is_covariance(array: StoredArray) -> bool:
    """Whether its first matrix is Hermitian with a positive diagonal, and not the identity."""
    for at, (rows, columns) in enumerate(itertools.pairwise(array.shape)):
        if 1 < rows == columns <= MAX_ANTENNAS:
            index = [slice(None) if axis in (at, at + 1) else 0 for axis in range(len(array.shape))]
            with suppress(InputError), explain_read_errors(Path()), np.errstate(all="ignore"):
                matrix = np.asarray(array.take(tuple(index)), complex)
                powers = matrix.diagonal().real
                skew = np.abs(matrix - matrix.conj().T).max() / powers.sum()
                if powers.min() > 0 and skew < COVARIANCE_TOLERANCE:
                    return not np.array_equal(matrix, np.eye(rows))
    return False


def candidates(files: FileSet, others: Sequence[str]) -> list[Candidate]:
    """Of the files and of those at other paths, the likeliest first. Parts come joined."""
    found = {}
    for path in (files.path, *others):
        with suppress(InputError):
            arrays = files.open(Path(files_at(path)[0]))
            for name, array in arrays.items():
                alone, stem = len(arrays) == 1, label_of(path)
                spelled = name if path == files.path else path if alone else f"{path}:{name}"
                label = name if not others else stem if alone else f"{stem} {name}"
                if not array.unusable and math.prod(array.shape) > 1:
                    found[spelled] = Candidate(spelled, label, array)
    reals = {each.label.lower(): each for each in found.values() if each.array.real}
    for real in reals.values():
        for partner, label in imaginary_names(real.label):
            imag = reals.get(partner)
            if (
                imag
                and imag.array.shape == real.array.shape
                and {real.name, imag.name} <= set(found)
            ):
                del found[real.name], found[imag.name]
                name = f"{real.name}{PLUS_J}{imag.name}"
                found[name] = Candidate(name, label, replace(real.array, real=False))
    return [found[name] for name in likeliest_first({n: each.array for n, each in found.items()})]


def wholes_of(found: list[Candidate]) -> dict[str, str]:
    """Each candidate's name, under the names of its real and imaginary parts."""
    return {part: each.name for each in found for part in each.name.split(PLUS_J)}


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
