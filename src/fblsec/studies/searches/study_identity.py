"""Name a search's study, and decide whether a stored study belongs to the same search."""

from collections.abc import Mapping

from fblsec.store.provenance import code_version, digest
from fblsec.studies.config import Config
from fblsec.studies.requirements import Requirements
from fblsec.studies.searches.search import Search
from fblsec.studies.searches.search_objectives import objective_entries
from fblsec.studies.searches.search_space import SearchSpace
from fblsec.support.config_text import format_value
from fblsec.support.settings import flatten, is_under

_NAME_HASH_LENGTH = 6
_VERSION_KEY = "version.fblsec"


def study_problem(config: Config, search: Search) -> dict[str, str]:
    """Return the settings that must stay the same when a study is continued, by dotted key.

    The sampler, the number of workers and the number of trials may change, and so may the config's
    own value of a key that every trial replaces. The version of fblsec may not.
    """
    space = SearchSpace.build(search, config)
    always_searched = {
        space.keys[name] for name, dimension in space.dimensions.items() if not dimension.only_if
    }
    problem = {key: value for key, value in config.problem().items() if key not in always_searched}
    # A key that follows a searched one is given by its expression, since each trial changes it.
    for key, expression in config.varied_followers().items():
        if key in always_searched:
            continue
        problem = {name: text for name, text in problem.items() if not is_under(name, key)}
        problem[key] = expression

    settings = search.model_dump(include={*Requirements.model_fields, "reference"})
    settings["objectives"] = objective_entries(space.objectives)
    settings["parameters"] = sorted(space.dimensions)
    settings["space"] = {
        name: dimension.model_dump() for name, dimension in space.dimensions.items()
    }
    for key, value in flatten(settings, "search.").items():
        problem[key] = format_value(value)
    return problem | {_VERSION_KEY: code_version()}


def problem_differences(stored: Mapping[str, str] | None, new: Mapping[str, str]) -> list[str]:
    """Return a phrase for each setting in which a stored study differs from a new search."""
    if not stored:
        return ["it was not made by fblsec"]
    if stored.get(_VERSION_KEY) != new[_VERSION_KEY]:
        return ["another version of fblsec began it"]
    return [
        f"{key} was {stored.get(key, 'not given')}, now {new.get(key, 'not given')}"
        for key in {**new, **stored}
        if stored.get(key) != new.get(key)
    ]


def study_name(config: Config, search: Search, title: str, in_sweep: bool) -> str:
    """Return the name of a search's study.

    Without `search.name`, the name ends in a hash of the problem, which keeps different searches
    apart.

    Args:
        title: the job's title or label.
        in_sweep: whether the job is part of a sweep. The title is then added to `search.name`.
    """
    if search.name:
        return f"{search.name} {title}" if in_sweep else search.name
    has_one_objective = len(search.objectives or ()) == 1
    kind = "tune" if has_one_objective else "front"
    name_hash = digest([study_problem(config, search), search.sampler, search.seed])
    return f"{kind} {title} {name_hash[:_NAME_HASH_LENGTH]}"


def study_fingerprint(name: str) -> str:
    """Return the fingerprint of a search's run, which depends only on the study's name."""
    return digest(["study", name])
