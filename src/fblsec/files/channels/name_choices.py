"""Listing the ways to assign a file's arrays to the users and the eavesdroppers."""

import itertools
import math
import re
from collections.abc import Callable, Iterable

from fblsec.files.array_selection import PLUS_J, FileSet, Name, NamedArray
from fblsec.files.channels.candidates import Candidate, complex_names_by_part, covariance_names
from fblsec.files.channels.fields import COVARIANCES, ChannelFileFields
from fblsec.files.channels.path_axes import find_path_axes
from fblsec.files.paths import natural_sort_key, series_pattern
from fblsec.support.errors import InputError

NAME_FIELDS = ("users", "eavesdroppers", "variable")
NameChoice = dict[str, Name]  # values for some of the `NAME_FIELDS`

_STANDARD_PAIR: NameChoice = {"users": "users", "eavesdroppers": "eavesdroppers"}
_MAX_UNNAMED_IN_PAIRS = 4  # arrays that are tried in both roles, as their names do not tell
_MAX_CHOICES_OF_A_KIND = 32
_MAX_LISTED_NAMES = 4  # more are written as a pattern if possible


def list_name_choices(
    files: FileSet, candidates: list[Candidate], fits: Callable[[NameChoice], bool]
) -> list[NameChoice]:
    """Return the choices for which `fits` is true, with single arrays before merged ones.

    An array is offered with a partner if the names suggest users and eavesdroppers and the shapes
    allow it. Otherwise it is offered alone, and then with any similar array.
    """
    gains = select_gains(candidates)
    all_series = _group_into_series(gains, files)
    # The arrays of a series have the same readings, so the first stands for all in pairs.
    series_by_first = {series[0].name: series for series in all_series}
    first_arrays = [series[0] for series in all_series]

    pairs = []
    merged = []
    paired_names = set()
    if "users" in files.arrays and "eavesdroppers" in files.arrays and fits(_STANDARD_PAIR):
        pairs.append(_STANDARD_PAIR)  # whatever their values or data types suggest
        paired_names |= {"users", "eavesdroppers"}
    for users, eavesdroppers in _pairs_by_role(first_arrays):
        pair: NameChoice = {"users": users.name, "eavesdroppers": eavesdroppers.name}
        both_series = series_by_first[users.name], series_by_first[eavesdroppers.name]
        merged_pair = {
            field: _combined_name(series, files)
            for field, series in zip(pair, both_series, strict=True)
        }
        if fits(pair) or fits(merged_pair):
            pairs.append(pair)
            merged.append(merged_pair)
            paired_names |= {array.name for series in both_series for array in series}

    unpaired = [array for array in gains if array.name not in paired_names]
    has_covariances = bool(covariance_names(candidates))
    alone = []
    for array in unpaired[:_MAX_CHOICES_OF_A_KIND]:
        alone += _choices_for_one_array(array.name, files, has_covariances)
    for series in _group_into_series(unpaired, files):
        if len(series) > 1:
            merged += _choices_for_one_array(_combined_name(series, files), files, has_covariances)

    choices = [*pairs, *alone, *_pairs_in_both_orders(unpaired), *merged]
    distinct = {tuple(choice.items()): choice for choice in choices}
    return [choice for choice in distinct.values() if fits(choice)]


def keep_given_names(
    settings: ChannelFileFields,
    candidates: list[Candidate],
    choices: list[NameChoice],
    fits: Callable[[NameChoice], bool],
) -> list[NameChoice]:
    """Return the choices that agree with the names in `settings`, or all if none does.

    If such a name is only a real or an imaginary part, it is completed with the other part.
    """
    complex_names = complex_names_by_part(candidates)
    given: NameChoice = {}
    for field in NAME_FIELDS:
        name = getattr(settings, field)
        if name and name != "none":
            given[field] = complex_names.get(name, name)
    agreeing = [choice for choice in choices if given.items() <= choice.items()]
    if agreeing:
        return agreeing
    is_complete = "variable" in given or given.keys() == {"users", "eavesdroppers"}
    return [given] if is_complete and fits(given) else choices


def select_gains(candidates: list[Candidate]) -> list[Candidate]:
    """Return the candidates that may hold channels, in the natural order of their names.

    Arrays that are named like something else, and real arrays, count only if there are no others.
    """
    gains = [array for array in candidates if array.role not in ("covariances", "other")]
    gains = gains or _with_role(candidates, "other")
    complex_gains = [array for array in gains if not array.array.real]
    # A real vector whose name says nothing is a list of parameters, such as SNRs.
    not_parameters = [array for array in gains if array.role or not array.is_vector]
    selected = complex_gains or not_parameters or gains
    return sorted(selected, key=lambda array: (array.role != "users", natural_sort_key(array.name)))


def _with_role(candidates: list[Candidate], role: str | None) -> list[Candidate]:
    """Return the candidates whose guessed role is this one."""
    return [candidate for candidate in candidates if candidate.role == role]


def _group_into_series(gains: list[Candidate], files: FileSet) -> list[list[Candidate]]:
    """Group the arrays that have one shape, and whose names differ only in their numbers.

    Only the arrays of such a series, such as `h1` and `h2`, are ever merged. Each may have its own
    number of paths. Cells that differ in any other way are in no series, even if some are alike.
    """
    by_name: dict[object, list[Candidate]] = {}
    for array in gains:
        by_name.setdefault((re.sub(r"_?\d+", "", array.name), array.role), []).append(array)

    all_series = []
    for arrays in by_name.values():
        path_axis = _common_path_axis(arrays, files)
        by_shape: dict[object, list[Candidate]] = {}
        for array in arrays:
            lengths = [length for axis, length in enumerate(array.array.shape) if axis != path_axis]
            by_shape.setdefault(tuple(lengths), []).append(array)
        if len(by_shape) > 1 and arrays[0].is_single_cell:
            all_series += [[array] for array in arrays]
        else:
            all_series += by_shape.values()
    return all_series


def _common_path_axis(arrays: list[Candidate], files: FileSet) -> int | None:
    """Return the axis that runs over paths in the largest of the arrays, if that is known."""
    largest = max(arrays, key=lambda array: math.prod(array.array.shape))
    named = NamedArray(files.files[0], largest.name, largest.array, source_names=())
    path_axes = find_path_axes(named, files)
    return path_axes[0] if len(path_axes) == 1 else None


def _pairs_by_role(gains: list[Candidate]) -> list[tuple[Candidate, Candidate]]:
    """Return the pairs of similar arrays whose names suggest users and eavesdroppers.

    If the numbers in some names agree, as in `H_16` and `G_16`, those are paired with no other.
    """
    pairs = []
    for users in _with_role(gains, "users") or _with_role(gains, None):
        partners = [array for array in _with_role(gains, "eavesdroppers") if array.resembles(users)]
        numbered_alike = [array for array in partners if _numbers(array) == _numbers(users)]
        pairs += [(users, partner) for partner in numbered_alike or partners]
    return pairs[:_MAX_CHOICES_OF_A_KIND]


def _numbers(array: Candidate) -> list[str]:
    """Return the numbers in an array's label."""
    return re.findall(r"\d+", array.label)


def _pairs_in_both_orders(gains: list[Candidate]) -> list[NameChoice]:
    """Return each ordered pair of similar arrays, if there are so few that two may be a pair."""
    if len(gains) > _MAX_UNNAMED_IN_PAIRS:
        return []
    choices: list[NameChoice] = []
    for first, second in itertools.permutations(gains, 2):
        if first.resembles(second) and len(_similar_to(first, gains)) == 2:
            choices.append({"users": first.name, "eavesdroppers": second.name})
    return choices


def _similar_to(array: Candidate, gains: Iterable[Candidate]) -> list[Candidate]:
    """Return the arrays that resemble this one, including itself."""
    return [other for other in gains if other.resembles(array)]


def _choices_for_one_array(name: Name, files: FileSet, has_covariances: bool) -> list[NameChoice]:
    """Return the choices in which this is the only array, or list of arrays, of channels."""
    all_receivers: list[NameChoice] = [{"variable": name}]
    cell_exists = [files.arrays.find(f"{name}/{index}") is not None for index in range(3)]
    if cell_exists == [True, True, False]:  # exactly two cells, such as {H, G}
        all_receivers.append({"users": f"{name}/0", "eavesdroppers": f"{name}/1"})

    if has_covariances:
        drawn: NameChoice = {"users": name, "eavesdroppers": "drawn"}
        if name == "users" or COVARIANCES in files.arrays:
            return [drawn]  # a standard name shows that the covariances are not of all receivers
        return [drawn, *all_receivers]
    if name == "users":
        return [{"users": name, "eavesdroppers": "none"}]
    return all_receivers


def _combined_name(candidates: list[Candidate], files: FileSet) -> Name:
    """Return one value that selects exactly these arrays: a name, a pattern or a list of names."""
    names = tuple(sorted((candidate.name for candidate in candidates), key=natural_sort_key))
    if len(names) == 1:
        return names[0]
    if len(names) <= _MAX_LISTED_NAMES:
        return names
    pattern = PLUS_J.join(series_pattern(part) for part in names[0].split(PLUS_J))
    try:
        selection = files.select(pattern)
    except InputError:
        return names
    matches = tuple(named.name for named in selection if named.path == files.files[0])
    return pattern if matches == names else names
