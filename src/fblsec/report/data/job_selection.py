"""Look up what a job's keys are set to, and select jobs by those values.

Besides the keys of its config, a job has a value for each config group that its sweep varied, such
as `system=n16_k4_m4`, and for `threat` and `objective`, which stand for their names.
"""

from collections.abc import Mapping, Sequence

from fblsec.store.job_result import JobResult
from fblsec.store.job_settings import as_number
from fblsec.store.own_names import short_algorithm_names
from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError
from fblsec.support.keys import keys_matching
from fblsec.support.suggestions import invalid_choice

# Other names by which a user may refer to a key.
KEY_ALIASES = {
    "algorithm": "algorithm.name",
    "csi": "csi.mode",
    "objective.name": "objective",
    "threat.colluding": "threat",
    "threat.cancelling": "threat",
}
NAMED_GROUPS = ("threat", "objective")  # each is one value, although it has several keys
_NAME_KEYS = {"algorithm": "algorithm.name", "csi": "csi.mode", "channel": "channel.name"}


def value_of(job: JobResult, key: str) -> str | None:
    """Return a job's value as an override writes it, or None if the job has no such key."""
    if key in NAMED_GROUPS:
        return job.settings.group_names[key]
    if key == _NAME_KEYS["algorithm"] and key in job.settings:
        return job.settings.algorithm
    if key in job.settings:
        return job.settings.text(key)
    return job.overrides.get(key)


def number_of(job: JobResult, key: str) -> float | None:
    """Return a job's value if it is a number, and None otherwise."""
    text = value_of(job, key)
    return None if text is None else as_number(parse_value(text))


def is_null(job: JobResult, key: str) -> bool:
    """Return whether the job has the key, and it is set to null."""
    text = value_of(job, key)
    return text is not None and parse_value(text) is None


def values_of(jobs: Sequence[JobResult], key: str) -> list[str]:
    """Return the distinct values of a key, in the order of the jobs."""
    values = dict.fromkeys(value_of(job, key) for job in jobs)
    return [value for value in values if value is not None]


def select_jobs(jobs: Sequence[JobResult], wanted: Mapping[str, Sequence[str]]) -> list[JobResult]:
    """Return the jobs that have one of the wanted values of each key, or lack that key.

    Raises:
        InputError: if a key or a value is unknown, or if no job is left.
    """
    selected = list(jobs)
    for name, texts in wanted.items():
        key = _find_key(jobs, name)
        if KEY_ALIASES.get(key, key) == _NAME_KEYS["algorithm"]:
            texts = _as_unique_names(jobs, texts)
        _require_known_values(jobs, name, key, texts)
        selected = [job for job in selected if _matches(job, key, texts)]
    if not selected:
        raise InputError(f"no job has all of these values of {' and '.join(wanted)}")
    return selected


def _as_unique_names(jobs: Sequence[JobResult], names: Sequence[str]) -> list[str]:
    """Return the algorithms that a user means by these names, as `settings.algorithm` has them."""
    short_names = short_algorithm_names(job.settings.algorithm for job in jobs)
    unique_names = {short: unique for unique, short in short_names.items()}
    return [unique_names.get(name, name) for name in names]


def _find_key(jobs: Sequence[JobResult], name: str) -> str:
    """Return the one key that a full or shortened name refers to."""
    keys = dict.fromkeys(key for job in jobs for key in (*job.overrides, *job.settings))
    keys |= dict.fromkeys(NAMED_GROUPS)
    matches = keys_matching(name, [*keys, *KEY_ALIASES])
    if len(matches) != 1:
        varied = [key for key in keys if len(values_of(jobs, key)) > 1]
        raise InputError(invalid_choice(name, matches or varied, "a key, such as "))
    return matches[0]


def _require_known_values(
    jobs: Sequence[JobResult], name: str, key: str, texts: Sequence[str]
) -> None:
    """Raise an error if one of the values belongs to no job."""
    known = [text for job in jobs for text in _accepted_texts(job, key)]
    known_values = [parse_value(text) for text in known]
    for text in texts:
        if parse_value(text) not in known_values:
            raise InputError(invalid_choice(text, known, f"for {name}, "))


def _matches(job: JobResult, key: str, texts: Sequence[str]) -> bool:
    """Return whether the job has one of these values, or lacks the key."""
    accepted = _accepted_texts(job, key)
    wanted = [parse_value(text) for text in texts]
    return not accepted or any(parse_value(text) in wanted for text in accepted)


def _accepted_texts(job: JobResult, key: str) -> list[str]:
    """Return the texts that select a job. A group is selected by its name or by its file's name."""
    texts = [value_of(job, _NAME_KEYS.get(key, key)), job.overrides.get(key)]
    return [text for text in texts if text is not None]
