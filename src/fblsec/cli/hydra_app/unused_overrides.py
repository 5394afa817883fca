"""Make sure that each value given by the user takes effect, or else warn that it does not."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from fblsec.cli.hydra_app.overrides import values_by_key
from fblsec.files.channels.settings import ChannelFile
from fblsec.jobs.config import Config
from fblsec.jobs.progress import say
from fblsec.reporting.settings import FigureSettings
from fblsec.support.settings import is_under
from fblsec.workflows.declared_ranges import parameter_key, parameter_name
from fblsec.workflows.search_space import SearchSpace
from fblsec.workflows.tuning import resolve_tuning

# A channel file fixes these sizes of the system. The value says how to use fewer.
_HOW_TO_SELECT = {
    "antennas": "channel.antennas",
    "users": "channel.user_links (or channel.split.users)",
    "eavesdroppers": "channel.eavesdropper_links (or channel.split.eavesdroppers)",
}


def apply_given_keys(config: Config, overrides: Collection[str], report: FigureSettings) -> Config:
    """Apply the rules that depend on which keys the user gave, and on the command's `report`."""
    config = _apply_requested_draws(config, overrides)
    config = _apply_phase2_of_plan(config, overrides)
    config = _tune_for_reported_metric(config, report)
    return _keep_given_parameters(config, values_by_key(overrides))


def was_given_phase2(config: Config, overrides: Iterable[str]) -> bool:
    """Return whether the user chose a job's Phase II, and did not leave it at its default."""
    if "search.phase2" in values_by_key(overrides):
        return True
    return _was_given("algorithm.phase2", config, overrides)


def _apply_phase2_of_plan(config: Config, overrides: Iterable[str]) -> Config:
    """Give the algorithm the Phase II that its plan needs, unless the user gave it one."""
    phase2 = config.plan.needed_phase2 if config.plan else None
    if phase2 is None or was_given_phase2(config, overrides):
        return config
    return config.replace(algorithm=config.algorithm.replace(phase2=phase2))


def _tune_for_reported_metric(config: Config, report: FigureSettings) -> Config:
    """Fill in `tuning.metric`. Unless it is given, the first of `report.metrics` may decide it."""
    if not config.tune or not report.metrics:
        return config
    # The job resolves the tuned keys itself, once it has the sizes of its channels.
    without_keys = config.replace(tuning=config.tuning.replace(parameters=[]))
    metric = resolve_tuning(without_keys, report.metrics[0]).tuning.metric
    return config.replace(tuning=config.tuning.replace(metric=metric))


def _keep_given_parameters(config: Config, given_keys: Collection[str]) -> Config:
    """Leave the typed parameters of the algorithm out of what is tuned or searched by default."""
    free_names = config.algorithm.free_names()
    if config.search:
        typed = [name for name in free_names if parameter_key(config, name) in given_keys]
        open_ranges = dict.fromkeys(map(parameter_name, typed)) | config.search.open_ranges
        return config.replace(search=config.search.replace(open_ranges=open_ranges))
    if not config.tune or "tuning.parameters" in given_keys:
        return config
    names = free_names if config.tuning.parameters is None else config.tuning.parameters
    keys = [name for name in names if parameter_key(config, name) not in given_keys]
    return config.replace(tuning=config.tuning.replace(parameters=keys))


def _apply_requested_draws(config: Config, overrides: Iterable[str]) -> Config:
    """Limit a channel file to `draws` if the user gave that key. Otherwise all draws are used."""
    channel = config.channel
    if not isinstance(channel, ChannelFile) or channel.draws:
        return config
    if not _was_given("draws", config, overrides):
        return config
    return config.replace(channel=channel.with_draws(config.draws))


def find_unused_keys(
    requested: Config, resolved: Config, overrides: Collection[str]
) -> dict[str, str]:
    """Return the given keys whose values the job does not use, each with the reason.

    Args:
        requested: the config as it was composed.
        resolved: the same config as the job will run it.
        overrides: the job's overrides.
    """
    unused = _sizes_fixed_by_file(requested, resolved, overrides)
    given_keys = values_by_key(overrides)
    reasons = _unused_phase2_keys(requested, resolved, given_keys)
    reasons |= _unused_tuning_keys(resolved, given_keys)
    if resolved.tune and "tuning.parameters" in given_keys:
        wanted = {parameter_key(resolved, name) for name in requested.tuning.parameters or ()}
        if missing := wanted.difference(resolved.tuning.parameters or ()):
            reasons["tuning.parameters"] = f"there is no range for {', '.join(sorted(missing))}"
    for group, requirements in (("plan", resolved.plan), ("search", resolved.search)):
        if requirements and not requirements.least_user_rate:
            reasons[f"{group}.share_of_draws"] = f"it applies only to {group}.least_user_rate"
    if resolved.plan:
        variable = f"system.{resolved.plan.variable}"
        reasons[variable] = "the plan varies it, from plan.low to plan.high"
    if resolved.search:
        reasons |= _unused_keys_in_search(requested, resolved, given_keys)
    return unused | {key: reason for key, reason in reasons.items() if key in given_keys}


def warn_of_unused_keys(reasons_by_key: Mapping[str, Sequence[str]]) -> None:
    """Print a warning for each key that no job uses, and for each size that any job ignores.

    Args:
        reasons_by_key: for each key, one entry for each job that was given it. The entry is the
            reason why the job ignores the key, or an empty text if the job uses it.
    """
    for key, reasons in sorted(reasons_by_key.items()):
        if all(reasons) or is_under(key, "system", "draws"):
            for reason in dict.fromkeys(filter(None, reasons)):
                say(f"warning: {key} is not used as given: {reason}")


def _was_given(key: str, config: Config, overrides: Iterable[str]) -> bool:
    """Return whether the user set a key. In a YAML file, only a non-default value is detected."""
    return key in values_by_key(overrides) or key not in config.unchanged_keys()


def _sizes_fixed_by_file(
    requested: Config, resolved: Config, overrides: Collection[str]
) -> dict[str, str]:
    """Return the given sizes that differ from those of the channel file, each with the reason."""
    reasons: dict[str, str] = {}
    if not isinstance(resolved.channel, ChannelFile):
        return reasons
    for name, selecting_key in _HOW_TO_SELECT.items():
        key = f"system.{name}"
        size = getattr(resolved.system, name)
        if _was_given(key, requested, overrides) and getattr(requested.system, name) != size:
            reasons[key] = f"the file gives {size}; {selecting_key} selects some of them"
    if _was_given("draws", requested, overrides) and requested.draws != resolved.draws:
        source = "channel.draws is" if resolved.channel.draws else "the file holds"
        reasons["draws"] = f"{source} {resolved.draws:,}"
    return reasons


def _unused_tuning_keys(config: Config, given_keys: Iterable[str]) -> dict[str, str]:
    """Return the keys of the tuning that would have no effect on this job, each with the reason."""
    keys = [key for key in given_keys if is_under(key, "tuning", "algorithm.tunable")]
    if not config.tune:
        return dict.fromkeys(keys, "nothing is tuned without tune=true")
    settings = type(config.algorithm).model_fields
    if "options" in settings:  # an unknown option of the user's function raises an error
        return {}
    reasons = {}
    for key in keys:
        name = key.removeprefix("algorithm.tunable.").partition(".")[0]
        if key.startswith("algorithm.tunable.") and name not in settings:
            reasons[key] = f"{config.algorithm.name} has no setting {name}"
    return reasons


def _unused_phase2_keys(
    requested: Config, resolved: Config, given_keys: Iterable[str]
) -> dict[str, str]:
    """Return the keys of Phase II that would have no effect on this job, each with the reason."""
    reasons = {}
    if resolved.algorithm.phase2 == "none":
        for key in given_keys:
            if key.startswith("tradeoff."):
                reasons[key] = "no Phase II runs; algorithm.phase2=exact adds one"
    if resolved.plan:
        if resolved.algorithm.phase2 != resolved.plan.phase2:
            reasons["plan.phase2"] = "algorithm.phase2 is given too"
    elif resolved.algorithm.phase2 != requested.algorithm.phase2:
        reasons["algorithm.phase2"] = "search.phase2 replaces it; give search.phase2=none too"
    elif requested.algorithm.phase2 != "none":
        reasons["search.phase2"] = "the algorithm has its own; algorithm.phase2 changes that"
    return reasons


def _unused_keys_in_search(
    requested: Config, config: Config, given_keys: Collection[str]
) -> dict[str, str]:
    """Return the keys that a search varies, and the ranges that it ignores, with the reasons."""
    assert requested.search is not None
    assert config.search is not None
    space = SearchSpace.build(config.search, config)
    reasons = {}
    for name, key in space.keys.items():
        # An option of a user's function must be given before it can be searched.
        if not key.startswith("algorithm.options."):
            reasons[key] = f"the search only starts from it; search.space.{name}=null fixes it"
    edited = {name for name, entry in requested.search.open_ranges.items() if entry is not None}
    for name in {*config.search.space, *edited} - set(space.keys):
        for key in given_keys:
            if is_under(key, f"search.space.{name}"):
                reasons[key] = f"{config.algorithm.name} has no {name} with these settings"
    return reasons
