"""Holding a config to what was typed: each value takes effect, or a warning says why not."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from fblsec.cli.hydra_app.overrides import by_key
from fblsec.files.channels.settings import ChannelFile
from fblsec.jobs.config import Config
from fblsec.jobs.progress import say
from fblsec.support.settings import is_under
from fblsec.workflows.search_space import Space

_PICKED_BY = {
    "antennas": "channel.antennas",
    "users": "channel.user_links (or channel.split.users)",
    "eavesdroppers": "channel.eavesdropper_links (or channel.split.eavesdroppers)",
}


def with_typed_draws(config: Config, overrides: Iterable[str]) -> Config:
    """A channel file gives all its draws, unless a number was asked for."""
    channel = config.channel
    if (
        isinstance(channel, ChannelFile)
        and not channel.draws
        and _asked(config, overrides, "draws")
    ):
        return config.replace(channel=channel.with_draws(config.draws))
    return config


def _asked(config: Config, overrides: Iterable[str], key: str) -> bool:
    """A value in a user's YAML file shows only by not being the default."""
    return key in by_key(overrides) or key not in config.unchanged_keys()


def without_effect(asked: Config, ready: Config, overrides: Collection[str]) -> dict[str, str]:
    """The keys whose values the job does not use, each with the reason."""
    typed, found = by_key(overrides), {}
    if isinstance(ready.channel, ChannelFile):
        for name, picker in _PICKED_BY.items():
            size, key = getattr(ready.system, name), f"system.{name}"
            if _asked(asked, overrides, key) and getattr(asked.system, name) != size:
                found[key] = f"the file gives {size}; {picker} picks some of them"
        if _asked(asked, overrides, "draws") and asked.draws != ready.draws:
            source = "channel.draws is" if ready.channel.draws else "the file holds"
            found["draws"] = f"{source} {ready.draws:,}"
    reasons: dict[str, str] = {}
    if ready.algorithm.phase2 == "none":
        weights = [key for key in typed if key.startswith("tradeoff.")]
        reasons |= dict.fromkeys(weights, "no Phase II runs; algorithm.phase2=exact adds one")
    if ready.algorithm.phase2 != asked.algorithm.phase2:
        group = "search" if ready.search else "plan"
        reasons["algorithm.phase2"] = (
            f"{group}.phase2 takes its place; give {group}.phase2=none too"
        )
    elif asked.algorithm.phase2 != "none":
        own = "the algorithm has a Phase II of its own; algorithm.phase2 changes that"
        reasons |= dict.fromkeys(["search.phase2", "plan.phase2"], own)
    if ready.plan:
        reasons[f"system.{ready.plan.variable}"] = "the plan varies it, from plan.low to plan.high"
    if ready.search:
        reasons |= _of_a_search(ready, typed)
    return found | {key: reason for key, reason in reasons.items() if key in typed}


def _of_a_search(config: Config, typed: Iterable[str]) -> dict[str, str]:
    assert config.search is not None
    space = Space.of(config.search, config)
    reasons = {
        key: f"the search only starts from it; search.space.{name}=null fixes it"
        for name, key in space.keys.items()
        if not key.startswith("algorithm.options.")  # which must be given to be searched
    }
    for name in set(config.search.space) - set(space.keys):
        lacking = [key for key in typed if is_under(key, f"search.space.{name}")]
        reasons |= dict.fromkeys(lacking, f"{config.algorithm.name} has no {name} here")
    return reasons


def warn_of(reasons: Mapping[str, Sequence[str]]) -> None:
    """Each key has a reason from each job that was given it, which is empty if the job uses it.

    A value that some jobs use was not typed in vain, unless it is a size that others ignore.
    """
    for key, found in sorted(reasons.items()):
        if all(found) or key.partition(".")[0] in ("system", "draws"):
            for reason in dict.fromkeys(filter(None, found)):
                say(f"warning: {key} is not used as given: {reason}")
