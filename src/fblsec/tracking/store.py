"""The store: a folder with MLflow's and Optuna's databases and the artifacts."""

import json
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.entities import Experiment, Run, ViewType
from mlflow.exceptions import MlflowException

from fblsec.support.errors import InputError
from fblsec.support.pinning import current_pins
from fblsec.support.version import FORMAT_VERSION, require_known_format
from fblsec.support.writing import write_json
from fblsec.tracking.databases import (
    ensure_sqlite,
    is_server,
    reachable,
    sqlite_file,
    sqlite_url,
    store_errors,
)
from fblsec.tracking.liveness import has_died
from fblsec.tracking.location import Location
from fblsec.tracking.mlflow_internals import drop_connections, files_of, move_artifacts
from fblsec.tracking.mlflow_rows import Rows
from fblsec.tracking.tags import CAUSE, FINGERPRINT, FORMAT, PROCESS

_PAGE = 100  # runs read at a time; while it is read, each takes a quarter of a megabyte


class Store:
    """An open store. `create=False` refuses a store that is not there, and adds nothing to it."""

    def __init__(self, location: Location, *, create: bool = True) -> None:
        self.location = location
        self.folder = Path(location.folder).expanduser().resolve()
        database = self.folder / "mlflow.db"
        if not (create or location.mlflow or database.is_file()):
            raise InputError(f"there is no store in {location.folder}; name yours with --store")
        with self.errors():
            named = sqlite_file(location.mlflow)
            if named and not (create or named.is_file()):
                raise InputError(f"there is no database at {location.mlflow}")
            self._check_format()
            self.url = reachable(location.mlflow) if location.mlflow else sqlite_url(database)
            drop_connections(self.url)
            if not create:
                self.client = MlflowClient(self.url)
                self.experiment_id = self._existing_experiment()
                return
            self.folder.mkdir(parents=True, exist_ok=True)
            with self.lock():  # processes that set up a new database at once would crash
                if not (self.folder / "store.json").exists():
                    write_json(self.folder / "store.json", {})
                if not location.mlflow:
                    ensure_sqlite(database, lambda url: MlflowClient(url).search_experiments())
                self.client = MlflowClient(self.url)
                if not is_server(self.url):
                    self._follow_move()
                self.experiment_id = self._experiment_for_writing()
            self.mark_dead_runs()

    @cached_property
    def rows(self) -> Rows | None:
        """The quick way to write runs, if this store has it."""
        if not (file := sqlite_file(self.url)):
            return None
        rows = Rows(file)
        weakref.finalize(self, rows.close)
        return rows if rows.known else None

    def errors(self) -> AbstractContextManager[None]:
        return store_errors(f"cannot use the store {self.location.mlflow or self.location.folder}")

    def lock(self, name: str = "store") -> FileLock:
        return FileLock(self.folder / f".{name}.lock")

    def find(
        self, where: str, order: str = "attributes.start_time DESC", most: int = 0
    ) -> list[Run]:
        """The runs that match an MLflow filter, the newest first; all of them, or `most`."""
        runs: list[Run] = []
        token = None
        with self.errors():
            while True:
                page = self.client.search_runs(
                    [self.experiment_id],
                    where,
                    max_results=most or _PAGE,
                    order_by=[order],
                    page_token=token,
                )
                runs, token = [*runs, *page], page.token
                if most or not token:
                    return runs

    def tagged(self, key: str) -> list[str]:
        """The ids of the runs that have this tag."""
        with self.errors():
            if self.rows:
                return self.rows.tagged(key)
        return [run.info.run_id for run in self.find(f"tags.`{key}` != ''")]

    def get(self, run_id: str | None, *, any_project: bool = False) -> Run | None:
        """The run, unless it is deleted or in another project."""
        with self.errors():
            try:
                run = self.client.get_run(run_id) if run_id else None
            except MlflowException as error:
                if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                    raise
                return None
        here = run and (any_project or run.info.experiment_id == self.experiment_id)
        return run if run and here and run.info.lifecycle_stage == "active" else None

    def finished_metrics(self, run_id: str | None) -> dict[str, float] | None:
        """Of a run in any project; None unless it is there and finished."""
        run = self.get(run_id, any_project=True)
        return run.data.metrics if run and run.info.status == "FINISHED" else None

    def finished_id(self, fingerprint: str) -> str | None:
        run = self.finished(fingerprint)
        return run.info.run_id if run else None

    def finished(self, fingerprint: str) -> Run | None:
        """The newest finished run with the same config, inputs and code."""
        where = f"tags.`{FINGERPRINT}` = '{fingerprint}' AND attributes.status = 'FINISHED'"
        return next(iter(self.find(where, most=1)), None)

    @contextmanager
    def artifact(self, run_id: str, name: str = "") -> Iterator[Path]:
        """A run's artifact, or its folder of them, as a local path to read."""
        here = files_of(self.folder / "artifacts", run_id)
        if not self.location.mlflow or (here.is_dir() and not is_server(self.url)):
            yield here / name
            return
        with tempfile.TemporaryDirectory() as folder:
            with self.errors():
                path = self.client.download_artifacts(run_id, name, folder)
            yield Path(path)

    def read_json(self, run_id: str, name: str) -> Any:
        with self.artifact(run_id, name) as path, self.errors():
            content = json.loads(path.read_text("utf-8"))
        require_known_format(content["format_version"], f"{name} of run {run_id}")
        return content

    def mark_dead_runs(self) -> None:
        """A run that is still marked running, though its process is gone, is marked killed."""
        for run in self.find("attributes.status = 'RUNNING'"):
            if PROCESS not in run.data.tags or not has_died(run.data.tags[PROCESS]):
                continue
            now = self.get(run.info.run_id)  # it may have ended, or been taken over, meanwhile
            if now and now.info.status == "RUNNING" and has_died(now.data.tags[PROCESS]):
                with self.errors():
                    self.client.set_tag(run.info.run_id, CAUSE, "its process died")
                    self.client.set_terminated(run.info.run_id, "KILLED")

    def _check_format(self) -> None:
        stamp = self.folder / "store.json"
        if stamp.is_file():
            version = json.loads(stamp.read_text())["format_version"]
            require_known_format(version, f"the store {self.location.folder}")

    def _named_experiment(self) -> Experiment | None:
        experiment = self.client.get_experiment_by_name(self.location.project)
        if experiment:
            require_known_format(experiment.tags.get(FORMAT, 1), f"the project {experiment.name}")
        return experiment

    def _existing_experiment(self) -> str:
        experiment = self._named_experiment()
        if not experiment or experiment.lifecycle_stage != "active":
            names = ", ".join(e.name for e in self.client.search_experiments() if FORMAT in e.tags)
            raise InputError(
                f"the store has no project {self.location.project}; it has: {names or 'none'}"
            )
        return experiment.experiment_id

    def _experiment_for_writing(self) -> str:
        experiment, name = self._named_experiment(), self.location.project
        if experiment and experiment.lifecycle_stage == "active":
            return experiment.experiment_id
        if experiment:  # a deleted one keeps its name, and only a live one can be renamed
            old = experiment.experiment_id
            self.client.restore_experiment(old)
            self.client.rename_experiment(old, f"{name} (deleted, {old})")
            self.client.delete_experiment(old)
        artifacts = None if is_server(self.url) else (self.folder / "artifacts").as_uri()
        tags = {FORMAT: str(FORMAT_VERSION), "mlflow.experimentKind": "custom_model_development"}
        try:
            return self.client.create_experiment(name, artifacts, tags)
        except MlflowException:  # a process on another machine came first
            return self._existing_experiment()

    def _follow_move(self) -> None:
        """Point the runs to their files, if the folder has been moved or copied.

        A database that is given by its URL may serve several folders. Only the runs whose files
        are here then move, and new files come here unless all are still in the old place.
        """
        artifacts, own = self.folder / "artifacts", not self.location.mlflow

        def moved(run_id: str) -> bool:
            return own or (artifacts / run_id).is_dir()

        for each in self.client.search_experiments(ViewType.ALL):
            if FORMAT in each.tags and each.artifact_location != artifacts.as_uri():
                old = urlsplit(each.artifact_location)
                gone = old.scheme == "file" and not Path(url2pathname(old.path)).parent.exists()
                move_artifacts(self.url, each.experiment_id, artifacts, moved, own or gone)


_OPEN: dict[tuple[Location, Path, str], Store] = {}


def open_store(location: Location) -> Store:
    """The store, opened for writing once for each command in each process."""
    pins = current_pins()
    key = (location, Path.cwd(), pins.command if pins else "")
    if key not in _OPEN:
        _OPEN.clear()  # those of earlier commands, with their connections
        _OPEN[key] = Store(location)
    return _OPEN[key]
