"""Which of a file's arrays may be its channels, as users, eavesdroppers or all receivers."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fblsec.channels.batch import COVARIANCE_TOLERANCE
from fblsec.files.array_selection import PLUS_J, FileSet
from fblsec.files.channels.array_names import COVARIANCES, imaginary_names, label_of, role_of
from fblsec.files.lazy_array import StoredArray, likeliest_first
from fblsec.files.paths import files_at
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.limits import MAX_ANTENNAS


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
