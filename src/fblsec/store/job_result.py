"""One row of the results table: a job's settings, its metrics and its files."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np
import pandas as pd

from fblsec.evaluation.metric_names import CI_SUFFIXES, TUNED_PREFIX
from fblsec.evaluation.metric_specs import METRICS
from fblsec.evaluation.primary_metric import logged_name
from fblsec.evaluation.statistics import METRIC_OF_COLUMN
from fblsec.store.file_names import DRAWS
from fblsec.store.job_settings import JobSettings
from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError

Status = Literal["finished", "running", "interrupted", "failed", "missing"]


class JobFiles(Protocol):
    """The output files of a finished job. They are read only when they are needed."""

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the job's CSV files."""

    def summary(self) -> dict[str, Any]:
        """Return `summary.json`, which holds texts as well as the metrics."""

    def sources(self) -> dict[str, Any] | None:
        """Return `sources.json`, or None if the job has none."""

    def arrays(self, *names: str) -> dict[str, np.ndarray]:
        """Return those of the named arrays that `solution.npz` holds."""

    def one_draw(self, draw: int, *names: str) -> list[np.ndarray]:
        """Return one draw of each named array of `solution.npz`, without loading the others."""


@dataclass(frozen=True, eq=False)
class JobResult:
    """A job and what it produced. Two rows are equal only if they are the same object.

    Attributes:
        name: the run's name.
        settings: the job's whole config.
        status: "missing" means that the job of a sweep never started.
        metrics: the logged numbers. It is empty unless the job finished.
        overrides: what its sweep set for this job, as it was typed.
        fingerprint: equal for jobs that give the same files.
        run_id: the MLflow run, if there is one.
        is_trial: whether it is a trial of a search. A trial keeps no precoders.
        command: the command that runs it again.
        failure: why it did not finish.
        binding: for a plan, the requirement that decides the answer.
        caveats: sentences on what limits the conclusions from it, such as its channels.
        source: among joined results, the name of the sweep that it came from.
        files: its output files, if it has a run.
        tuned_values: what `tune=true` chose, by the parameter's name.
        withdrawn: the metrics whose stored values are listed, but never drawn or compared.
    """

    name: str
    settings: JobSettings
    status: Status = "finished"
    metrics: dict[str, float] = field(default_factory=dict)
    overrides: Mapping[str, str] = field(default_factory=dict)
    fingerprint: str = ""
    run_id: str | None = None
    is_trial: bool = False
    command: str = ""
    failure: str = ""
    binding: str = ""
    caveats: tuple[str, ...] = ()
    source: str = ""
    files: JobFiles | None = None
    tuned_values: dict[str, Any] = field(default_factory=dict)
    withdrawn: frozenset[str] = frozenset()

    @property
    def is_study(self) -> bool:
        """Whether the job is a search, whose results are an Optuna study."""
        return self.settings.is_study

    def require_finished(self) -> JobFiles:
        """Return the job's files, or raise an error if the job did not finish."""
        if self.status != "finished" or self.files is None:
            raise InputError(f"{self.name} has no results: its status is {self.status}")
        return self.files

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self.require_finished().summary()

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the job's CSV files."""
        return self.require_finished().table(name)

    def arrays(self, *names: str) -> dict[str, np.ndarray]:
        """Return those of the named arrays that `solution.npz` holds."""
        return self.require_finished().arrays(*names)

    def one_draw(self, draw: int, *names: str) -> list[np.ndarray]:
        """Return one draw of each named array of `solution.npz`."""
        return self.require_finished().one_draw(draw, *names)

    @property
    def has_answer(self) -> bool:
        """Whether the job has numbers to show. A plan that met no requirement has none."""
        return bool(self.metrics) and bool(self.metrics.get("feasible", True))

    @cached_property
    def scores(self) -> dict[str, float]:
        """The metrics to show: the logged ones, and the rates that equal one of them."""
        if not self.has_answer:
            return {}
        scores = {name: value for name, value in self.metrics.items() if name not in self.withdrawn}
        for name, logged in self._equal_metrics(scores).items():
            for suffix in CI_SUFFIXES:
                if logged + suffix in scores:
                    scores[name + suffix] = scores[logged + suffix]
        return scores

    @cached_property
    def draws(self) -> pd.DataFrame:
        """A row for each draw, with a column for each score that is a mean over the draws.

        It is empty if the job has no answer.
        """
        if not self.has_answer:
            return pd.DataFrame()
        table = self.table(DRAWS).drop(columns=list(self.withdrawn), errors="ignore")
        sources = self._equal_metrics(dict(table.items()))
        for column, metric in METRIC_OF_COLUMN.items():
            if column in table and metric not in table:
                sources[metric] = column
        return table.assign(**{name: table[column] for name, column in sources.items()})

    def _equal_metrics(self, logged: Mapping[Any, object]) -> dict[str, str]:
        """Map each rate that the job has not logged to the logged one that it equals, if any."""
        equal = {name: logged_name(name, self.settings, logged) for name in METRICS}
        return {name: other for name, other in equal.items() if name != other and other in logged}

    def row(self) -> dict[str, Any]:
        """Return the job's row of `fblsec.load_results`."""
        row: dict[str, Any] = {"sweep": self.source} if self.source else {}
        row["name"] = self.name
        row["status"] = self.status
        row |= self.settings.group_names
        for name, value in self.metrics.items():
            if not name.startswith("convergence/"):
                row[name] = value
        for key, text in self.overrides.items():
            if key not in self.settings.stored and key not in self.settings.group_names:
                row[key] = parse_value(text) if "." in key else text  # a group's file is a name
        for key, text in self.settings.stored.items():
            if key not in self.settings.user_metrics:  # a newer key must not hide a user's metric
                row[key] = parse_value(text)
        for name, value in self.tuned_values.items():
            row[TUNED_PREFIX + name] = value
        row["failure"] = self.failure
        row["run_id"] = self.run_id
        return row
