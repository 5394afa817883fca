"""Reading a sweep, a study or a single run back from the store. Nothing is computed again."""

import json
import math
import os
import zipfile
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from mlflow.entities import Run

from fblsec.files.csv_tables import read_table
from fblsec.model.conditions import Threat
from fblsec.model.objective import Objective
from fblsec.support.config_text import parse_value
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.version import require_known_format
from fblsec.tracking.liveness import has_died
from fblsec.tracking.records import SOLUTION, SUMMARY
from fblsec.tracking.run_lookup import SHORT_ID, Warn, find_run, worked_on
from fblsec.tracking.run_writer import params_of
from fblsec.tracking.store import Store
from fblsec.tracking.sweeps import MANIFEST, SweepJob, runs_of
from fblsec.tracking.tags import CAUSE, FINGERPRINT, FORMAT, KIND, PROCESS

TRIALS, FRONT, IMPORTANCES = "trials.csv", "front.csv", "importances.csv"
BEST_KNOWN, GAP, GAIN = "best_known_rate", "rate_gap", "gain_over_default"
_STATUS = {"FINISHED": "finished", "RUNNING": "running", "KILLED": "interrupted"}


def status_of(run: Run) -> str:
    status = _STATUS.get(run.info.status, "failed")
    return "interrupted" if status == "running" and has_died(run.data.tags[PROCESS]) else status


@dataclass(frozen=True, eq=False)
class JobResult:
    """A cell and its run, if it has one."""

    store: Store
    cell: SweepJob
    run: Run | None
    source: str = ""  # among joined results, the name of those that it came from
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def status(self) -> str:
        return status_of(self.run) if self.run else "missing"

    @property
    def is_study(self) -> bool:
        return "search.sampler" in self.cell.params

    @cached_property
    def objective(self) -> Objective:
        weights = json.loads(self.cell.params.get("objective.weights", "null"))
        return Objective().replace(name=self.groups["objective"], weights=weights)

    @cached_property
    def groups(self) -> dict[str, str]:
        """What the job has of each of these groups, by name. An older one has the paper's."""
        params = self.cell.params
        can = {key: params.get(f"threat.{key}") == "true" for key in ("colluding", "cancelling")}
        return {
            "algorithm": params.get("algorithm.name", ""),
            "csi": params.get("csi.mode", ""),
            "threat": Threat().replace(**can).name,
            "objective": params.get("objective.name", "sum"),
        }

    @property
    def tags(self) -> dict[str, str]:
        return self.run.data.tags if self.run else {}

    @property
    def metrics(self) -> dict[str, float]:
        """Of a finished run only: what a broken one logged is not a result."""
        return self.run.data.metrics if self.run and self.status == "finished" else {}

    @property
    def summary(self) -> dict[str, Any]:
        """A finished run's `summary.json`."""
        assert self.run is not None
        return self.store.read_json(self.run.info.run_id, SUMMARY)

    def table(self, name: str) -> pd.DataFrame:
        """One of a finished run's CSV artifacts."""
        assert self.run is not None
        if name not in self._tables:
            with self.store.artifact(self.run.info.run_id, name) as path:
                self._tables[name] = read_table(path)
        return self._tables[name]

    def arrays(self, *names: str) -> dict[str, np.ndarray]:
        """Those of these that a finished job's `solution.npz` holds."""
        assert self.run is not None
        stored = self.store.artifact(self.run.info.run_id, SOLUTION)
        with stored as path, explain_read_errors(path), np.load(path) as file:
            return {name: file[name] for name in names if name in file}

    def one_draw(self, draw: int, *names: str) -> list[np.ndarray]:
        """One row of each of these arrays of `solution.npz`, which need not fit in memory."""
        assert self.run is not None
        stored, rows = self.store.artifact(self.run.info.run_id, SOLUTION), []
        with stored as path, explain_read_errors(path), zipfile.ZipFile(path) as archive:
            for name in names:
                with archive.open(f"{name}.npy") as file:
                    np.lib.format.read_magic(file)
                    (_, *shape), _, kind = np.lib.format.read_array_header_1_0(file)
                    size = kind.itemsize * math.prod(shape)
                    file.seek(draw * size, os.SEEK_CUR)
                    rows.append(np.frombuffer(file.read(size), kind).reshape(shape))
        return rows

    def row(self) -> dict[str, Any]:
        cell = self.cell
        groups = {key: value for key, value in cell.overrides.items() if key not in cell.params}
        return {
            **({"sweep": self.source} if self.source else {}),
            "name": cell.name,
            "status": self.status,
            **self.groups,
            **{k: v for k, v in self.metrics.items() if not k.startswith("convergence/")},
            **{
                k: parse_value(v) if "." in k else v
                for k, v in groups.items()
                if k not in self.groups
            },
            **{key: parse_value(value) for key, value in cell.params.items()},
            "failure": self.tags.get(CAUSE, "") if self.status != "finished" else "",
            "run_id": self.run.info.run_id if self.run else None,
        }


@dataclass(frozen=True)
class ResultsTable:
    """What a report is made from. A study or a single run has one entry."""

    run: Run
    entries: list[JobResult]
    hints: dict[str, Any]
    parts: dict[str, "ResultsTable"] = field(
        default_factory=dict
    )  # by name, if several were joined

    @property
    def name(self) -> str:
        return " + ".join(self.parts) or self.run.info.run_name

    @property
    def run_id(self) -> str:
        return self.run.info.run_id

    @property
    def sources(self) -> list["ResultsTable"]:
        """Those that were joined, or else just these."""
        return list(self.parts.values()) or [self]

    @property
    def versions(self) -> dict[str, str]:
        """Of fblsec, Python and the libraries."""
        tags = [part.run.data.tags for part in self.sources]
        keys = sorted({key for each in tags for key in each if key.startswith("version.")})
        return {key: ", ".join(dict.fromkeys(t.get(key, "") for t in tags)) for key in keys}

    @property
    def studies(self) -> list[JobResult]:
        """Each once, though several jobs of a sweep may have worked on it."""
        return list({e.cell.fingerprint: e for e in self.entries if e.is_study}.values())

    def frame(self) -> pd.DataFrame:
        if self.run.data.tags[KIND] == "study" and not self.parts and self.entries[0].metrics:
            return self.entries[0].table(TRIALS)
        return pd.DataFrame([entry.row() for entry in self.entries])

    def trials(self, warn: Warn) -> pd.DataFrame:
        """Those of every study, each with its study's name and what the study held fixed."""
        tables = []
        for study in self.studies:
            if not study.metrics:
                warn(f"{study.cell.name} is {study.status}, so its trials are left out")
                continue
            table, params = study.table(TRIALS), study.cell.params
            own = {k: parse_value(v) for k, v in params.items() if not k.startswith("search.")}
            own = study.groups | own
            fixed = pd.DataFrame({k: v for k, v in own.items() if k not in table}, table.index)
            tables.append(
                pd.concat([table[[]].assign(study=study.cell.name), table, fixed], axis=1)
            )
        if not tables:
            raise InputError(f"{self.name} holds no finished study, so it has no trials")
        return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class Listed:
    """A line of the store's list. Its `entries` are read only when asked for."""

    store: Store
    run: Run

    def columns(self) -> dict[str, str]:
        run = self.run
        return {
            "date": f"{worked_on(run):%Y-%m-%d %H:%M}",
            "id": run.info.run_id[:SHORT_ID],
            "kind": run.data.tags[KIND],
            "name": run.info.run_name,
            "state": status_of(run),
        }

    def entries(self) -> list[JobResult]:
        return results_of(self.store, self.run).entries


def read_results(store: Store, name: str | None = None, warn: Warn = print) -> ResultsTable:
    """By run id or by name; by default whatever was worked on last."""
    return results_of(store, find_run(store, name, warn))


def results_of(store: Store, run: Run) -> ResultsTable:
    require_known_format(run.data.tags.get(FORMAT), f"the run {run.info.run_name}")
    if run.data.tags[KIND] != "sweep":
        cell = SweepJob(run.info.run_name, run.data.tags.get(FINGERPRINT, ""), {}, params_of(run))
        return ResultsTable(run, [JobResult(store, cell, run)], {})
    manifest = store.read_json(run.info.run_id, MANIFEST)
    cells, entries = [SweepJob(**values) for values in manifest["cells"]], []
    for cell, own in zip(cells, runs_of(store, run, cells), strict=True):
        # An older sweep did not note which runs of other sweeps it took over.
        if not (manifest.get("tags_reused_runs") or (own and own.info.status == "FINISHED")):
            own = store.finished(cell.fingerprint) or own
        entries.append(JobResult(store, cell, own))
    return ResultsTable(run, entries, manifest["report"])
