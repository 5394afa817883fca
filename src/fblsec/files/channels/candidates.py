"""Finding the arrays of a file that may hold channels or covariances."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fblsec.channels.array_checks import COVARIANCE_TOLERANCE
from fblsec.files.array_selection import PLUS_J, FileSet
from fblsec.files.channels.array_names import guess_role, imaginary_part_names, path_label
from fblsec.files.channels.fields import COVARIANCES
from fblsec.files.formats.nested_arrays import UNEQUAL_CELLS, FileArrays
from fblsec.files.lazy_array import StoredArray, names_by_relevance
from fblsec.files.paths import expand_path
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.limits import MAX_ANTENNAS

_MAX_SINGLE_CELLS = 32


@dataclass(frozen=True)
class Candidate:
    """A numeric array with more than one value, which may be part of a reading.

    Attributes:
        name: the name by which a setting selects it.
        label: the words from which its role is guessed: its own name, its file's name, or both.
        array: its header.
        is_single_cell: whether it is one of several cells that differ in size.
    """

    name: str
    label: str
    array: StoredArray
    is_single_cell: bool = False

    @property
    def is_vector(self) -> bool:
        """Whether only one of its axes is longer than 1."""
        return sum(length > 1 for length in self.array.shape) == 1

    @cached_property
    def role(self) -> str | None:
        """The guessed role: "users", "eavesdroppers", "covariances", "other", or None if unknown.

        "covariances" means those of the eavesdroppers. The users' covariances count as "other".
        """
        role_by_name = guess_role(self.label)
        if self.name == COVARIANCES or looks_like_covariance(self.array):
            return "covariances" if role_by_name in (None, "eavesdroppers") else "other"
        return role_by_name

    def resembles(self, other: "Candidate") -> bool:
        """Return whether the two arrays could hold different links of the same channels.

        Both must be real or both complex. Their shapes must have a length in common and differ in
        one axis at most, which would be that of the links. Axes of length 1 are ignored.
        """
        lengths = Counter(length for length in self.array.shape if length > 1)
        other_lengths = Counter(length for length in other.array.shape if length > 1)
        differing_axes = max((lengths - other_lengths).total(), (other_lengths - lengths).total())
        return (
            self.array.real == other.array.real
            and differing_axes <= 1
            and bool(lengths & other_lengths)
        )


def looks_like_covariance(array: StoredArray) -> bool:
    """Return whether the first matrix is Hermitian with a positive diagonal, and not the identity.

    Each pair of adjacent axes of equal length is tried as the rows and columns.
    """
    for row_axis, (rows, columns) in enumerate(itertools.pairwise(array.shape)):
        if not 1 < rows == columns <= MAX_ANTENNAS:
            continue
        index: list[int | slice] = [0] * len(array.shape)
        index[row_axis] = index[row_axis + 1] = slice(None)
        try:
            with explain_read_errors(Path()), np.errstate(all="ignore"):
                matrix = np.asarray(array.take(tuple(index)), complex)
                diagonal = matrix.diagonal().real
                asymmetry = np.abs(matrix - matrix.conj().T).max() / diagonal.sum()
        except InputError:  # the damage is reported if the array is ever used
            continue
        if diagonal.min() > 0 and asymmetry < COVARIANCE_TOLERANCE:
            return not np.array_equal(matrix, np.eye(rows))
    return False


def find_candidates(files: FileSet, other_paths: Sequence[str] = ()) -> list[Candidate]:
    """Return the candidates in `files` and at the other paths, the most channel-like first.

    A real part and an imaginary part with matching names become one candidate, `REAL+1j*IMAG`.
    """
    by_name = {}
    for path in (files.path, *other_paths):
        for candidate in _candidates_at(path, files, label_by_file=bool(other_paths)):
            by_name[candidate.name] = candidate
    _merge_parts(by_name)
    arrays = {name: candidate.array for name, candidate in by_name.items()}
    return [by_name[name] for name in names_by_relevance(arrays)]


def _candidates_at(path: str, files: FileSet, label_by_file: bool) -> Iterator[Candidate]:
    """Yield the candidates in the first file at a path, or none if it cannot be opened.

    `label_by_file` says that the file's name may tell the role, as it can among several files.
    """
    try:
        arrays = files.open(Path(expand_path(path)[0]))
    except InputError:
        return
    cells = _unequal_cells(arrays)
    only_array = len(arrays) == 1 and not cells
    for array_name, array in (arrays | cells).items():
        if array.unusable or math.prod(array.shape) <= 1:
            continue
        name = label = array_name
        if path != files.path:
            name = path if only_array else f"{path}:{array_name}"
        if label_by_file:
            label = path_label(path) if only_array else f"{path_label(path)} {array_name}"
        yield Candidate(name, label, array, is_single_cell=array_name in cells)


def _unequal_cells(arrays: FileArrays) -> dict[str, StoredArray]:
    """Return the first cells, by name, of each cell array whose cells cannot be stacked."""
    cells = {}
    for name, array in arrays.items():
        if array is not UNEQUAL_CELLS:
            continue
        parts = name.split("/")
        # In an array of structs, the index comes before the name of the field.
        for position, index in itertools.product(range(len(parts)), range(_MAX_SINGLE_CELLS)):
            cell_name = "/".join([*parts[: position + 1], str(index), *parts[position + 1 :]])
            if cell := arrays.find(cell_name):
                cells[cell_name] = cell
    return cells


def _merge_parts(by_name: dict[str, Candidate]) -> None:
    """Replace each pair of a real and an imaginary part by one complex candidate, in place."""
    real_by_label = {
        candidate.label.lower(): candidate for candidate in by_name.values() if candidate.array.real
    }
    for real in real_by_label.values():
        for imag_label, complex_label in imaginary_part_names(real.label):
            imag = real_by_label.get(imag_label)
            if imag is None or imag.array.shape != real.array.shape:
                continue
            if real.name in by_name and imag.name in by_name:  # neither has been merged yet
                del by_name[real.name], by_name[imag.name]
                name = f"{real.name}{PLUS_J}{imag.name}"
                by_name[name] = Candidate(name, complex_label, replace(real.array, real=False))


def complex_names_by_part(candidates: list[Candidate]) -> dict[str, str]:
    """Map the name of each real or imaginary part to the name `REAL+1j*IMAG` of its candidate.

    The name of any other candidate is mapped to itself.
    """
    return {
        part: candidate.name for candidate in candidates for part in candidate.name.split(PLUS_J)
    }


def covariance_names(candidates: list[Candidate]) -> list[str]:
    """Return the names of the candidates that seem to hold the eavesdroppers' covariances."""
    return [candidate.name for candidate in candidates if candidate.role == "covariances"]
