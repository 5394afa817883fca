"""What makes two searches the same study."""

from collections.abc import Mapping

from fblsec.jobs.config import Config
from fblsec.support.config_text import format_value
from fblsec.support.settings import flatten
from fblsec.tracking.provenance import digest
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import spell
from fblsec.workflows.search_space import Space


def study_problem(config: Config, search: Search) -> dict[str, str]:
    """All that a continued study must keep. The sampler, workers and total may change."""
    space = Space.of(search, config)
    always_searched = {space.keys[name] for name, d in space.dimensions.items() if not d.only_if}
    own = search.model_dump(include={"least_rate", "most_error", "most_leakage", "reference"})
    if search.least_user_rate:
        own["least_user_rate"] = search.least_user_rate
    if objectives := spell(space.objectives):
        own["objectives"] = objectives
    own["parameters"] = sorted(space.dimensions)
    own["space"] = {name: dimension.model_dump() for name, dimension in space.dimensions.items()}
    problem = {key: value for key, value in config.problem().items() if key not in always_searched}
    return problem | {key: format_value(value) for key, value in flatten(own, "search.").items()}


def differences(old: Mapping[str, str] | None, config: Config, search: Search) -> list[str]:
    """How a stored study's problem differs from this one.

    A key that it lacks is passed over while it has its default, as a later release has added it.
    """
    if not old:
        return ["it was not made by fblsec"]
    new, defaults = study_problem(config, search), config.unchanged_keys()
    return [
        f"{key} was {old.get(key, 'not given')}, now {new.get(key, 'not given')}"
        for key in {**new, **old}
        if old.get(key) != new.get(key) and (key in old or key not in defaults)
    ]


def _mark(problem: Mapping[str, str], search: Search) -> str:
    return digest([problem, search.sampler, search.seed])[:6]


def is_named_for(name: str, old: Mapping[str, str], automatic: str, search: Search) -> bool:
    """Whether a stored study got its name from a search like this one, in whichever release."""
    return name.startswith(f"{automatic.rpartition(' ')[0]} {_mark(old, search)}")


def study_name(config: Config, search: Search, title: str, in_sweep: bool) -> str:
    """With no name given, a hash of the problem keeps different searches apart."""
    if search.name:
        return f"{search.name} {title}" if in_sweep else search.name
    kind = "tune" if len(search.objectives or ()) == 1 else "front"
    return f"{kind} {title} {_mark(study_problem(config, search), search)}"


def study_fingerprint(name: str) -> str:
    return digest(["study", name])
