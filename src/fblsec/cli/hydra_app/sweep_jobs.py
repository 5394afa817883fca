"""Compose, validate and name all the jobs of a sweep, before any of them runs."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from fblsec.cli.hydra_app.composed_config import JobValues
from fblsec.cli.hydra_app.given_keys import apply_given_keys, was_given_phase2
from fblsec.cli.hydra_app.overrides import remove_key, values_by_key
from fblsec.cli.hydra_app.sweep_composer import Composer
from fblsec.cli.hydra_app.unused_keys import (
    find_unused_keys,
    print_warnings,
    replaced_choices,
    warn_of_unused_keys,
)
from fblsec.report.settings import FigureSettings
from fblsec.store.provenance import digest
from fblsec.store.sweeps import SweepJob
from fblsec.store.table import swept_keys
from fblsec.studies.config import Config
from fblsec.studies.progress import progress, say
from fblsec.studies.searches.study_identity import study_fingerprint, study_name
from fblsec.support.config_text import format_override, format_value, parse_value
from fblsec.support.errors import InputError, NotApplicableError
from fblsec.support.settings import flatten, is_under

_SPACE_PREFIX = "search.space."
_NODE_KEY = "search.node"  # jobs that differ only in this key work on the same study


@dataclass
class CheckedJob:
    """A job of a sweep that has been composed and validated, but has not run yet.

    Attributes:
        overrides: the job's overrides, without those that do not apply to it.
        config: its config, which is fully resolved unless there is an error.
        report: the `report` group that was composed with it.
        error: why the job cannot run. Such a job is recorded as failed.
        unused_keys: the given keys that have no effect on it, each with the reason.
        warnings: the typed options of config groups whose values another file replaces.
        switched_off: the keys of `search.space` that are null because the job does not have them.
        phase2: the Phase II that its algorithm has, or that its plan needs.
        was_given_phase2: whether the user chose that.
    """

    overrides: list[str]
    config: Config
    report: FigureSettings
    error: InputError | None = None
    unused_keys: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    switched_off: list[str] = field(default_factory=list)
    phase2: str = "none"
    was_given_phase2: bool = False

    @cached_property
    def params(self) -> dict[str, str]:
        """The config as MLflow stores it. A job that cannot run has no hashes of input files."""
        if self.error is None:
            return self.config.params()
        values = flatten(self.config.model_dump())
        return self.config.as_stored({key: format_value(value) for key, value in values.items()})

    def resolved_overrides(self) -> dict[str, str]:
        """Return each overridden key with the value that it has in the resolved config.

        A list keeps its given value if another override sets one of its items, as
        `angle_deg.0=10` does. A key that follows what a search or a plan varies has no one value,
        so it is given by what it follows.
        """
        given = values_by_key(self.overrides)
        for key in self.switched_off:
            given.pop(key, None)
        as_given = {"tuning.parameters"}  # each algorithm resolves it to the parameters that it has
        for key in given:
            parent, _, name = key.rpartition(".")
            if name.isdecimal():
                as_given.add(parent)
        values = {
            key: value if key in as_given else self.params.get(key, _normalise(key, value))
            for key, value in given.items()
        }
        if not self.error:
            for key, expression in self.config.varied_followers().items():
                if key in values:
                    values[key] = re.sub(r"\$\{|\}", "", expression)
        return values


def _normalise(key: str, text: str) -> str:
    """Write a limit of a range that a job leaves out as the other jobs store it: 1e-3 as 0.001."""
    return format_value(parse_value(text)) if key.startswith(_SPACE_PREFIX) else text


def check_jobs(
    composer: Composer, overrides_by_job: list[list[str]], typed_keys: Collection[str]
) -> list[CheckedJob]:
    """Compose and validate each job, and return them without duplicates.

    An invalid key or value raises an error for the whole sweep. A key that applies only to some
    jobs, such as `algorithm.alpha`, is left out of the others. A job that is valid but cannot run,
    such as ZF with too few antennas, only causes a warning, unless no job can run.

    Args:
        typed_keys: the keys and groups that the command line sets, and not an experiment's grid.
    """
    dropped_keys: dict[str, NotApplicableError] = {}
    check = partial(_check_job, composer, typed_keys=typed_keys, dropped_keys=dropped_keys)
    all_jobs: list[CheckedJob] = []
    digests: set[str] = set()
    with progress("checking", len(overrides_by_job), "jobs") as on_progress:
        for overrides in overrides_by_job:
            composer.require_one_grid(overrides)
            all_jobs.append(check(overrides, len(digests)))
            digests.add(digest(all_jobs[-1].params))
            on_progress(len(all_jobs))
    all_jobs = _with_shared_phase2(all_jobs, check)

    distinct: dict[str, CheckedJob] = {}
    unused_reasons: dict[str, list[str]] = {}
    for job in all_jobs:
        distinct.setdefault(digest(job.params), job)
        if not job.error:
            for key in {*values_by_key(job.overrides), *job.unused_keys}:
                unused_reasons.setdefault(key, []).append(job.unused_keys.get(key, ""))
    jobs = list(distinct.values())

    _report_dropped_keys(dropped_keys, jobs)
    errors = [job.error for job in jobs if job.error]
    if len(errors) == len(jobs):
        raise errors[0]
    if len({job.config.location for job in jobs}) > 1:
        raise InputError("a sweep goes to one store; store, databases and project cannot be swept")
    for message in dict.fromkeys(map(str, errors)):
        say(f"warning: some jobs will fail: {message}")
    warn_of_unused_keys(unused_reasons)
    print_warnings(warning for job in jobs for warning in job.warnings)
    total = len(overrides_by_job)
    if len(jobs) < total:
        say(f"note: {total - len(jobs)} of the {total} jobs repeat other jobs and are left out")
    return jobs


def _with_shared_phase2(
    jobs: list[CheckedJob], check: Callable[[list[str], int], CheckedJob]
) -> list[CheckedJob]:
    """Give the sweep's Phase II, as an override, to each job that was not given its own.

    Phase II gives up rate for a lower error and leakage, so jobs must agree in it to be compared.
    The one that a plan needs comes first, then the user's, and then the default of `joint`. If the
    user gave several kinds, there is none to share.

    Args:
        check: composes and validates the job with these overrides and this number.
    """
    plans = [job.config.plan for job in jobs if job.config.plan]
    needed: set[str] = {plan.needed_phase2 for plan in plans if plan.needed_phase2}
    given = {job.phase2 for job in jobs if job.was_given_phase2} - {"none"}
    kinds = needed or given or {job.phase2 for job in jobs} - {"none"}
    if len(kinds) != 1:
        return jobs
    (shared,) = kinds
    if not needed and all(job.was_given_phase2 or job.phase2 == shared for job in jobs):
        return jobs
    result = []
    for number, job in enumerate(jobs):
        overrides = [*job.overrides, f"++algorithm.phase2={shared}"]
        if job.phase2 != shared and not job.was_given_phase2:
            changed = check(overrides, number)
            result.append(replace(changed, warnings=job.warnings, switched_off=job.switched_off))
        elif job.phase2 == shared and "algorithm.phase2" not in values_by_key(job.overrides):
            result.append(replace(job, overrides=overrides))  # or the key would seem to be swept
        else:
            result.append(job)
    return result


def _check_job(
    composer: Composer,
    overrides: list[str],
    number: int,
    typed_keys: Collection[str],
    dropped_keys: dict[str, NotApplicableError],
) -> CheckedJob:
    """Compose and validate the config of the job with this number.

    An overridden or searched key that does not apply to the job is left out of it, and is added to
    `dropped_keys` with its error.
    """
    values, composed = composer.job_values(overrides, number)
    try:
        job = _validate(values, overrides)
    except NotApplicableError as error:
        remaining = _leave_out(error.key, overrides)
        if remaining == overrides:
            raise
        dropped_keys.setdefault(error.key, error)
        job = _check_job(composer, remaining, number, typed_keys, dropped_keys)
        job.switched_off += values_by_key(remaining[len(overrides) :])
        return job
    job.warnings = replaced_choices(composed, overrides, typed_keys)
    return job


def _validate(values: JobValues, overrides: list[str]) -> CheckedJob:
    """Resolve a job's config, or record why the job cannot run."""
    requested = values.to_config()
    job = CheckedJob(overrides, requested, values.report)
    job.was_given_phase2 = was_given_phase2(requested, overrides)
    try:
        given = apply_given_keys(requested, overrides, job.report)
        job.phase2 = given.algorithm.phase2
        job.config = given.checked_and_resolved()
    except InputError as error:
        if isinstance(error, NotApplicableError) and error.key.startswith(_SPACE_PREFIX):
            raise
        job.error = error
    else:
        job.unused_keys = find_unused_keys(requested, job.config, overrides)
    return job


def _leave_out(key: str, overrides: list[str]) -> list[str]:
    """Return the overrides with which a job does not have this key.

    A searched parameter may come from a config file, so it is switched off by an override.
    """
    if not key.startswith(_SPACE_PREFIX):
        return remove_key(overrides, key)
    switch_off = f"++{format_override(key, None)}"
    return overrides if switch_off in overrides else [*overrides, switch_off]


def _report_dropped_keys(
    dropped_keys: dict[str, NotApplicableError], jobs: list[CheckedJob]
) -> None:
    """Print a note for each key that some jobs dropped. Raise its error if all jobs dropped it."""
    used_keys = {key for job in jobs for key in values_by_key(job.overrides)}
    used_keys = {key for key in used_keys if not key.startswith(_SPACE_PREFIX)}
    for job in jobs:
        if job.config.search:
            used_keys |= {_SPACE_PREFIX + name for name in job.config.search.space}
    for key, error in dropped_keys.items():
        if not any(is_under(used_key, key) for used_key in used_keys):
            raise error
        say(f"note: {key} is left out of the jobs that it does not apply to")


def name_jobs(jobs: list[CheckedJob]) -> list[SweepJob]:
    """Return each job's entry for the sweep's manifest, with its name and its fingerprint.

    A name describes the system and the other swept values. It starts with the words that differ
    between the jobs. The name of a search keeps the usual order, because its study is continued
    by that name.
    """
    overrides_by_job = [job.resolved_overrides() for job in jobs]
    swept = [key for key in swept_keys(overrides_by_job) if key != _NODE_KEY]
    common_words = set.intersection(*(set(_title_words(job.config)) for job in jobs))
    entries = []
    for job, overrides in zip(jobs, overrides_by_job, strict=True):
        config = job.config
        name = config.title({key: overrides[key] for key in swept if key in overrides})
        if not config.search:
            name = _move_common_words_last(name, config, common_words)
        if job.error:
            fingerprint = digest(["cannot run", job.params])
        elif config.search:
            name = study_name(config, config.search, name, in_sweep=bool(swept))
            fingerprint = study_fingerprint(name)
        else:
            fingerprint = config.fingerprint()
        entries.append(SweepJob(name, fingerprint, overrides, job.params))
    return entries


def _move_common_words_last(name: str, config: Config, common_words: set[str]) -> str:
    """Reorder a job's name, so that the words which all jobs have in common come last."""
    words = _title_words(config)
    parts = [word for word in words if word not in common_words]
    other_swept_values = name.removeprefix(config.title()).strip()
    if other_swept_values:
        parts.append(other_swept_values)
    parts += [word for word in words if word in common_words]
    return " ".join(parts)


def _title_words(config: Config) -> list[str]:
    """Split a job's title into words. The algorithm's name is one word, even if it has spaces."""
    algorithm = config.algorithm.name
    return [algorithm, *config.title().removeprefix(algorithm).split()]
