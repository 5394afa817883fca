"""Name a search's study, and decide whether a stored study belongs to the same search."""

from collections.abc import Mapping

from fblsec.jobs.config import Config
from fblsec.support.config_text import format_value
from fblsec.support.settings import flatten, is_under
from fblsec.tracking.provenance import digest
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import objectives_as_setting
from fblsec.workflows.search_space import SearchSpace

_NAME_HASH_LENGTH = 6


def study_problem(config: Config, search: Search) -> dict[str, str]:
    """Return the settings that must stay the same when a study is continued, by dotted key.

    The sampler, the number of workers and the number of trials may change, and so may the config's
    own value of a key that every trial replaces. The result is stored in the study and hashed into
    its name, so it is part of the store's format.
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

    settings = search.model_dump(include={"least_rate", "most_error", "most_leakage", "reference"})
    # The next four are left out if they are not used, because the first release lacked them.
    if search.least_user_rate:
        settings["least_user_rate"] = search.least_user_rate
    if search.least_user_rate and search.share_of_draws:
        settings["share_of_draws"] = search.share_of_draws
    if search.most_payload_outage:
        settings["most_payload_outage"] = search.most_payload_outage
    objectives = objectives_as_setting(space.objectives)
    if objectives:
        settings["objectives"] = objectives
    settings["parameters"] = sorted(space.dimensions)
    settings["space"] = {
        name: dimension.model_dump() for name, dimension in space.dimensions.items()
    }
    for key, value in flatten(settings, "search.").items():
        problem[key] = format_value(value)
    return problem


def problem_differences(
    stored_problem: Mapping[str, str] | None, config: Config, search: Search
) -> list[str]:
    """Return a phrase for each setting in which a stored study differs from this search.

    A key that the study lacks is ignored while it has its default value, since a later release
    must have added it.
    """
    if not stored_problem:
        return ["it was not made by fblsec"]
    new_problem = study_problem(config, search)
    keys_at_default = config.unchanged_keys() - config.varied_followers().keys()
    differences = []
    for key in {**new_problem, **stored_problem}:
        if stored_problem.get(key) == new_problem.get(key):
            continue
        if key not in stored_problem and key in keys_at_default:
            continue
        old_value = stored_problem.get(key, "not given")
        new_value = new_problem.get(key, "not given")
        differences.append(f"{key} was {old_value}, now {new_value}")
    return differences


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
    return f"{kind} {title} {_name_hash(study_problem(config, search), search)}"


def has_automatic_name(
    stored_name: str, stored_problem: Mapping[str, str], new_name: str, search: Search
) -> bool:
    """Return whether a stored study was named automatically by a search like this one.

    Such a search has the same title, sampler and seed. The hash is computed from the stored
    problem, so a study of an earlier release, which had fewer keys, also matches.

    Args:
        new_name: what `study_name` returns for this search.
    """
    name_without_hash = new_name.rpartition(" ")[0]
    return stored_name.startswith(f"{name_without_hash} {_name_hash(stored_problem, search)}")


def study_fingerprint(name: str) -> str:
    """Return the fingerprint of a search's run, which depends only on the study's name."""
    return digest(["study", name])


def _name_hash(problem: Mapping[str, str], search: Search) -> str:
    """Return the short hash at the end of an automatic name."""
    return digest([problem, search.sampler, search.seed])[:_NAME_HASH_LENGTH]
