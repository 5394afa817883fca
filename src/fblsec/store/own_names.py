"""Tell a user's precoder from the built-in algorithm that has the same name.

A user's precoder may have any name. If a built-in algorithm has that name too,
`JobSettings.algorithm` adds a suffix, as in "sca (own)". Tables and report settings still use the
plain name, unless the built-in algorithm is among the same jobs.
"""

from collections.abc import Iterable, Mapping

from fblsec.algorithms.catalogue import ALGORITHMS

OWN_SUFFIX = " (own)"


def unique_algorithm_name(params: Mapping[str, str]) -> str:
    """Return a job's `algorithm.name`, with a suffix if a user's precoder has a built-in name."""
    name = params.get("algorithm.name", "")
    is_users = "algorithm.function" in params or "algorithm.path" in params
    return name + OWN_SUFFIX if is_users and name in ALGORITHMS else name


def short_algorithm_names(unique_names: Iterable[str]) -> dict[str, str]:
    """Map the unique names of some jobs' algorithms to the shortest that tell them apart.

    Examples:
        >>> short_algorithm_names(["sca (own)", "optimal (own)", "optimal"])
        {'sca (own)': 'sca', 'optimal (own)': 'optimal (own)', 'optimal': 'optimal'}
    """
    short_names = {name: name for name in unique_names}
    for name in short_names:
        plain = name.removesuffix(OWN_SUFFIX)
        if plain in ALGORITHMS and plain not in short_names:
            short_names[name] = plain
    return short_names
