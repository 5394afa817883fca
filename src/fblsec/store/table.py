"""The results table: the jobs of a sweep, a search or a single run, or of several of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from fblsec.evaluation.primary_metric import check_primary_metric
from fblsec.store.file_names import TRIALS
from fblsec.store.job_result import JobFiles, JobResult
from fblsec.store.job_settings import JobSettings
from fblsec.store.own_names import short_algorithm_names
from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError

Warn = Callable[[str], None]
SHORT_ID = 8  # the characters of a run id or of a hash that people see


@dataclass(frozen=True)
class ResultsTable:
    """Everything that a report is made from. A search or a single run has one job.

    Attributes:
        name: the name of the sweep, search or run. Joined results have all their names.
        jobs: one row for each job, in the sweep's order.
        kind: "sweep", "study", "plan", "run" or "trial".
        run_id: the MLflow run. Joined results have that of their first part.
        report_settings: the `report` group that the sweep was run with.
        versions: the versions of fblsec, Python and the libraries, under keys `version.*`.
        parts: the tables that were joined, by name. It is empty for a single table.
        command: the command that ran it, if it was stored.
        files: the files of its own run.
    """

    name: str
    jobs: list[JobResult]
    kind: str = "sweep"
    run_id: str = ""
    report_settings: Mapping[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    parts: Mapping[str, "ResultsTable"] = field(default_factory=dict)
    command: str = ""
    files: JobFiles | None = None

    @property
    def sources(self) -> list["ResultsTable"]:
        """The tables that were joined, or only this one."""
        return list(self.parts.values()) or [self]

    @property
    def origin(self) -> str:
        """A line for a figure's metadata, with the run ids and the versions that made them."""
        return "; ".join(
            f"{source.kind} {source.run_id}, fblsec {source.versions.get('version.fblsec', '')}"
            for source in self.sources
        )

    @property
    def studies(self) -> list[JobResult]:
        """Each study once, although several jobs of a sweep may have worked on the same one."""
        by_fingerprint = {job.fingerprint: job for job in self.jobs if job.is_study}
        return list(by_fingerprint.values())

    def with_primary_metric(self, setting: str) -> "ResultsTable":
        """Return the table as if its jobs had been run with this value of `primary_metric`."""
        if self.studies:
            raise InputError(
                "does not apply to a study, which keeps its objectives", "primary_metric"
            )
        if parse_value(setting) is not None:
            user_metrics = [name for job in self.jobs for name in job.settings.user_metrics]
            check_primary_metric(setting, user_metrics)
        jobs = []
        for job in self.jobs:
            settings = JobSettings({**job.settings.stored, "primary_metric": setting})
            jobs.append(replace(job, settings=settings))
        return replace(self, jobs=jobs)

    def frame(self) -> pd.DataFrame:
        """Return a row for each job. For a single finished search, return a row for each trial."""
        if self.kind == "study" and not self.parts and self.jobs[0].metrics:
            return self.jobs[0].table(TRIALS)
        names = short_algorithm_names(job.settings.algorithm for job in self.jobs)
        rows = [job.row() | {"algorithm": names[job.settings.algorithm]} for job in self.jobs]
        return pd.DataFrame(rows)

    def trials(self, warn: Warn) -> pd.DataFrame:
        """Return the trials of all finished studies, and warn about the other studies."""
        names = short_algorithm_names(study.settings.algorithm for study in self.studies)
        tables = []
        for study in self.studies:
            if study.metrics:
                tables.append(_trials_with_settings(study, names[study.settings.algorithm]))
            else:
                warn(f"{study.name} is {study.status}, so its trials are left out")
        if not tables:
            raise InputError(f"{self.name} holds no finished study, so it has no trials")
        return pd.concat(tables, ignore_index=True)


def swept_keys(overrides: Sequence[Mapping[str, str]]) -> list[str]:
    """Return the keys in which the overrides of a sweep's jobs differ, in the order given."""
    keys = dict.fromkeys(key for job in overrides for key in job)
    return [key for key in keys if len({job.get(key) for job in overrides}) > 1]


def _trials_with_settings(study: JobResult, algorithm: str) -> pd.DataFrame:
    """Return a study's trials, with columns for its name and for its fixed settings."""
    trials = study.table(TRIALS)
    settings: dict[str, Any] = {**study.settings.group_names, "algorithm": algorithm}
    for key, text in study.settings.stored.items():
        if not key.startswith("search."):
            settings[key] = parse_value(text)
    fixed = {key: value for key, value in settings.items() if key not in trials}
    name_column = pd.DataFrame({"study": study.name}, trials.index)
    return pd.concat([name_column, trials, pd.DataFrame(fixed, trials.index)], axis=1)
