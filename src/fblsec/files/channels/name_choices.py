"""Listing the ways to assign a file's arrays to the users and the eavesdroppers."""

import itertools
from collections.abc import Iterable, Iterator

from fblsec.files.array_selection import PLUS_J, FileSet, Name
from fblsec.files.channels.candidates import Candidate, complex_names_by_part, covariance_names
from fblsec.files.channels.fields import COVARIANCES, ChannelFileFields
from fblsec.files.paths import natural_sort_key, series_pattern
from fblsec.support.errors import InputError

NAME_FIELDS = ("users", "eavesdroppers", "variable")
NameChoice = dict[str, Name]  # values for some of the `NAME_FIELDS`

_MAX_PAIRED_ARRAYS = 4  # that are tried in pairs, as the users and the eavesdroppers
_MAX_SINGLE_ARRAYS = 8  # that are tried alone
_MAX_LISTED_NAMES = 4  # more are written as a pattern if possible


def name_choice_groups(
    settings: ChannelFileFields, files: FileSet, candidates: list[Candidate]
) -> Iterator[list[NameChoice]]:
    """Yield groups of choices. A group should be tried only if no earlier group fits.

    The choices that agree with the names in `settings` come first. If such a name is only a real
    or an imaginary part, it is completed with the other part.
    """
    groups = list(_all_groups(files, candidates))
    complex_names = complex_names_by_part(candidates)
    given: NameChoice = {}
    for field in NAME_FIELDS:
        name = getattr(settings, field)
        if name and name != "none":
            given[field] = complex_names.get(name, name)
    if given:
        for group in groups:
            yield [choice for choice in group if given.items() <= choice.items()]
        if "variable" in given or given.keys() == {"users", "eavesdroppers"}:
            yield [given]
    yield from groups


def _all_groups(files: FileSet, candidates: list[Candidate]) -> Iterator[list[NameChoice]]:
    """Yield groups of choices: by the roles that names suggest, then by shape, then one array."""
    gains = [array for array in candidates if array.role not in ("covariances", "other")]
    if not gains:
        gains = _with_role(candidates, "other")
    if not gains:
        return

    with_known_role = [
        array for array in gains if array.role and array.array.real == gains[0].array.real
    ]
    reference = with_known_role[0] if with_known_role else gains[0]
    similar = [array for array in gains if array.resembles(reference)]
    users = _with_role(similar, "users") or _with_role(similar, None)
    eavesdroppers = _with_role(similar, "eavesdroppers")

    if users and eavesdroppers:
        user_names = _combined_name(users, files)
        yield [{"users": user_names, "eavesdroppers": _combined_name(eavesdroppers, files)}]
        yield _pair_choices(
            itertools.product(users[:_MAX_PAIRED_ARRAYS], eavesdroppers[:_MAX_PAIRED_ARRAYS])
        )

    ordered_pairs = _pair_choices(itertools.permutations(similar[:_MAX_PAIRED_ARRAYS], 2))
    if len(similar) == 2:
        yield [*ordered_pairs, {"variable": _combined_name(similar, files)}]
    elif len(similar) > 2:
        yield [{"variable": _combined_name(users or similar, files)}]
        yield ordered_pairs

    has_covariances = bool(covariance_names(candidates))
    for array in (*similar, *gains)[:_MAX_SINGLE_ARRAYS]:
        yield _single_array_choices(array.name, files, has_covariances)


def _with_role(candidates: list[Candidate], role: str | None) -> list[Candidate]:
    """Return the candidates whose guessed role is this one."""
    return [candidate for candidate in candidates if candidate.role == role]


def _pair_choices(pairs: Iterable[tuple[Candidate, ...]]) -> list[NameChoice]:
    """Return a choice for each pair, with its first array as users and second as eavesdroppers."""
    return [{"users": first.name, "eavesdroppers": second.name} for first, second in pairs]


def _single_array_choices(name: str, files: FileSet, has_covariances: bool) -> list[NameChoice]:
    """Return the choices in which this is the only array of channels."""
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
