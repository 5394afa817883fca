"""Warn of a swept or typed key that changed no result, such as a seed that nothing uses.

The results themselves are compared, so the rule also covers the user's own functions and options.
"""

from collections.abc import Iterable, Sequence

from fblsec.cli.hydra_app.overrides import values_by_key
from fblsec.evaluation.metric_names import SECONDS
from fblsec.files.channels.settings import ChannelFile
from fblsec.files.csv_tables import read_table
from fblsec.jobs.config import Config
from fblsec.jobs.job import Outcome
from fblsec.jobs.progress import say
from fblsec.results.file_names import DRAWS
from fblsec.results.table import swept_keys
from fblsec.support.keys import Role
from fblsec.workflows.key_catalogue import affects_results, has_role
from fblsec.workflows.replay import replay_draws


def warn_of_ineffective_swept_keys(
    overrides_by_job: Sequence[Iterable[str]], outcomes: Sequence[Outcome]
) -> None:
    """Print a warning for each swept key whose values all gave exactly the same results.

    It is normal for a key to matter only to some algorithms. A key that selects the draws is
    reported even then, because a reader would take equal jobs for independent repetitions.
    """
    jobs = [
        (values_by_key(overrides), _results_as_text(outcome))
        for overrides, outcome in zip(overrides_by_job, outcomes, strict=True)
        if outcome.summary
    ]
    for key in filter(affects_results, swept_keys([overrides for overrides, _ in jobs])):
        groups = _results_of_jobs_that_differ_only_in(key, jobs)
        compared = sum(map(len, groups))
        repeated = sum(len(results) for results in groups if len(set(results)) == 1)
        selects_draws = has_role(key, Role.SAMPLING)
        if not repeated or (repeated < compared and not selects_draws):
            continue
        scope = "" if repeated == compared else f" on {repeated} of the {compared} jobs"
        message = f"{key} has no effect{scope}: its values give exactly the same results"
        if selects_draws:
            message += ", so these jobs are not independent repetitions"
        say(f"warning: {message}")


def warn_of_ineffective_seed(config: Config, overrides: Iterable[str], outcome: Outcome) -> None:
    """Print a warning if a single run was given a seed, but another seed gives the same results.

    A channel model always uses the seed, so only a run on a channel file is checked.
    """
    if "seed" not in values_by_key(overrides) or not isinstance(config.channel, ChannelFile):
        return
    if config.search or config.plan or not outcome.summary:
        return
    other_seed = 0 if config.seed else 1
    try:
        change = replay_draws(config.replace(seed=other_seed), read_table(outcome.folder / DRAWS))
    except (Exception, SystemExit):  # a user's function may fail with the other seed
        return
    if not change:
        say(
            "warning: seed has no effect on the draws that were checked: the channels come from "
            f"a file, and seed={other_seed} gives the same rates"
        )


def _results_as_text(outcome: Outcome) -> str:
    """Return every number of a job's summary except its durations, with all digits."""
    numbers = {
        name: value
        for name, value in outcome.summary.items()
        if not isinstance(value, str) and SECONDS not in name
    }
    return repr(sorted(numbers.items()))


def _results_of_jobs_that_differ_only_in(
    key: str, jobs: list[tuple[dict[str, str], str]]
) -> list[list[str]]:
    """Return the results of each group of two or more jobs whose other overrides are equal."""
    groups: dict[frozenset[tuple[str, str]], list[str]] = {}
    for overrides, results in jobs:
        if key in overrides:
            others = frozenset(item for item in overrides.items() if item[0] != key)
            groups.setdefault(others, []).append(results)
    return [results for results in groups.values() if len(results) > 1]
