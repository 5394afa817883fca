"""What makes two searches the same study."""

from fblsec.jobs.config import Config
from fblsec.settings import flattened
from fblsec.studies.search import Search, Space
from fblsec.tracking.provenance import as_text, digest


def study_problem(config: Config, search: Search) -> dict[str, str]:
    """All that a continued study must keep. The sampler, workers and total may change."""
    space = Space.of(search, config)
    always_searched = {space.keys[name] for name, d in space.dimensions.items() if not d.only_if}
    own = search.model_dump(include={"least_rate", "most_error", "most_leakage", "reference"})
    own["parameters"] = sorted(space.dimensions)
    own["space"] = {name: dimension.model_dump() for name, dimension in space.dimensions.items()}
    problem = {key: value for key, value in config.problem().items() if key not in always_searched}
    return problem | {key: as_text(value) for key, value in flattened(own, "search.").items()}


def study_name(config: Config, search: Search, title: str, in_sweep: bool) -> str:
    """With no name given, a hash of the problem keeps different searches apart."""
    if search.name:
        return f"{search.name} {title}" if in_sweep else search.name
    identity = digest([study_problem(config, search), search.sampler, search.seed])
    return f"front {title} {identity[:6]}"


def study_fingerprint(name: str) -> str:
    return digest(["study", name])
