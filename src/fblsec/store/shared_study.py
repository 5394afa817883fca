"""Share an Optuna study between several processes, on one machine or on many.

Trials are handed out under a lock, so the study gets exactly the requested number of them. A trial
whose process died does not count towards that number.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any

import optuna
import optuna_dashboard
import sqlalchemy
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, Trial, TrialState

from fblsec.store import optuna_internals as internals
from fblsec.store.databases import (
    checked_connection_url,
    ensure_sqlite,
    is_server,
    refuse_database_of,
    store_errors,
)
from fblsec.store.liveness import has_died, heartbeat, sending_heartbeats
from fblsec.store.provenance import digest
from fblsec.store.store import Store
from fblsec.store.tags import HEARTBEAT
from fblsec.store.viewer_links import run_link, study_link
from fblsec.support.version import FORMAT_VERSION, require_known_format

# The names of a trial's user attributes.
RUN_ID = "mlflow_run_id"  # its MLflow run; a study has this attribute too
SEARCHED_VALUES = "config"  # the values of the searched keys, by dotted key
FAILURE = "failure"  # why it failed
# The value of `FAILURE` for a trial that was stopped, or whose process died.
INTERRUPTED = "interrupted"

# The names of a trial's system attributes, besides `HEARTBEAT`.
_SUMMARY = "fblsec.scores"  # a copy of its metrics, which remains if its run is deleted
_POSITION = "fblsec.turn"  # see `SharedStudy.claim_trial`

# The names of a study's user attributes.
ALL_RUN_IDS = "mlflow_run_ids"  # its runs in all projects, once it has two or more


# Each study has this attribute. The dashboard shows it on the page with the plot of importances.
_IMPORTANCES_NOTE = "Trust importances.csv. The dashboard plots another measure, PED-ANOVA."

_SQLITE_TIMEOUT_SECONDS = 120
_POLL_SECONDS = 0.3  # between two checks of the trials that other processes are running

# Returns the objective values of a trial whose process died, or None if its run did not finish.
RecoverValues = Callable[[FrozenTrial], Sequence[float] | None]


@lru_cache(1)
def open_storage(store: Store) -> RDBStorage:
    """Open the store's Optuna database, and create its tables if it is new."""
    url = store.location.optuna
    with store_errors(f"cannot use the study database {url or store.location.folder}"):
        if url is None:
            with store.lock():
                file_url = ensure_sqlite(store.folder / "optuna.db", RDBStorage)
            refuse_database_of("MLflow", file_url, f"{store.location.folder}/optuna.db")
            options = {"connect_args": {"timeout": _SQLITE_TIMEOUT_SECONDS}}
            return RDBStorage(file_url, engine_kwargs=options)
        connection_url = checked_connection_url(url)
        refuse_database_of("MLflow", connection_url, url)
        with _database_lock(store, connection_url, "tables"):
            return RDBStorage(connection_url, engine_kwargs={"pool_pre_ping": True})


def stored_problems(store: Store) -> dict[str, dict[str, str]]:
    """Return the problem of each study by the study's name, starting with the oldest.

    The problem is empty for a study that fblsec did not make.
    """
    storage = open_storage(store)
    with store_errors("cannot list the studies"):
        studies = storage.get_all_studies()
    return {study.study_name: study.user_attrs.get("problem", {}) for study in studies}


def stored_summary(trial: FrozenTrial) -> dict[str, float]:
    """Return the metrics of a complete trial."""
    return internals.get_system_attribute(trial, _SUMMARY, {})


def counts_towards_total(trial: FrozenTrial) -> bool:
    """Return whether a trial is one of `search.trials`: it has started and was not interrupted."""
    return trial.state != TrialState.WAITING and trial.user_attrs.get(FAILURE) != INTERRUPTED


class SharedStudy:
    """One process's access to an Optuna study that other processes may also work on.

    Attributes:
        store: the store that holds the study and the runs of its trials.
        name: the study's name.
        id: the study's id in Optuna's database.
        study: Optuna's own object.
        problem: the settings with which the study was created. None if fblsec did not create it.
    """

    def __init__(
        self, store: Store, name: str, problem: Mapping[str, str], objectives: Mapping[str, str]
    ) -> None:
        """Open the study with this name, and create it if it does not exist.

        Args:
            problem: the settings that define the search. Only a new study stores them.
            objectives: "maximize" or "minimize" for each objective, by name.
        """
        self.store = store
        self.name = name
        self._storage = open_storage(store)
        with self.errors(), self.lock():
            self.study = optuna.create_study(
                storage=self._storage,
                study_name=name,
                directions=list(objectives.values()),  # type: ignore[arg-type]
                load_if_exists=True,
            )
            self.id = self._storage.get_study_id_from_name(name)
            attributes = self.study.user_attrs
            is_new = "problem" not in attributes and not self.study.trials
            if is_new:
                self.study.set_metric_names(list(objectives))
                self.study.set_user_attr("format_version", FORMAT_VERSION)
                self.study.set_user_attr("problem", dict(problem))
                self.study.set_user_attr("importances", _IMPORTANCES_NOTE)
                attributes = self.study.user_attrs
        require_known_format(attributes.get("format_version", 1), f"the study {name}")
        self.problem: dict[str, str] | None = attributes.get("problem")

    def errors(self) -> AbstractContextManager[None]:
        """Return a context that turns any library error into a `StoreError` naming this study."""
        return store_errors(f"cannot use the study {self.name}")

    def lock(self) -> AbstractContextManager[None]:
        """Return the study's lock, which only one process can hold at a time."""
        return _database_lock(self.store, self._storage.url, self.name)

    def trials(self) -> list[FrozenTrial]:
        """Return all trials. They are not copies, so do not change them."""
        with self.errors():
            return self.study.get_trials(deepcopy=False)

    def complete_trials(self) -> list[FrozenTrial]:
        """Return the trials that have objective values."""
        return [trial for trial in self.trials() if trial.state == TrialState.COMPLETE]

    def dashboard_link(self, trial_number: int | None = None) -> str:
        """Return the URL of this study, or of one of its trials, in the Optuna dashboard."""
        return study_link(self.id, trial_number)

    def claim_trial(
        self,
        total: int,
        initial_params: Sequence[dict[str, Any]],
        recover_values: RecoverValues,
        on_progress: Callable[[int], None] = lambda _: None,
    ) -> tuple[Trial, int] | None:
        """Start the next trial for this process, or return None if the study is complete.

        While the last trials run in other processes, this waits in case one of them dies.

        Args:
            total: the number of trials that the study should have.
            initial_params: settings to try first, before the sampler chooses any.
            recover_values: is called for each trial whose process has died.
            on_progress: is called with the number of finished trials.

        Returns:
            The trial and its position. The position is the number that the trial would have if the
            study had never been interrupted: a trial that replaces a dead one takes its position.
        """
        while True:
            with self.errors(), self.lock():
                trials = self._close_dead_trials(recover_values)
                counted = [trial for trial in trials if counts_towards_total(trial)]
                finished = sum(trial.state.is_finished() for trial in counted)
                on_progress(finished)
                if len(counted) < total:
                    if not any(trial.state == TrialState.WAITING for trial in trials):
                        self._enqueue_first_untried(initial_params, counted)
                    position = _first_free_position(counted, total)
                    return self._start_trial(position), position
            if finished == len(counted):
                return None
            time.sleep(_POLL_SECONDS)

    def working_on(self, trial: Trial) -> AbstractContextManager[None]:
        """Return a context that stores heartbeats on a trial, to show that its process is alive."""
        return sending_heartbeats(lambda latest: self._set_attribute(trial, HEARTBEAT, latest))

    def link_trial_to_run(self, trial: Trial, run_id: str) -> None:
        """Store the id of a trial's MLflow run, and a link to it for the dashboard."""
        url = self.store.location.mlflow
        server_url = url if url and is_server(url) else None
        link = run_link(server_url, self.store.experiment_id, run_id)
        with self.errors():
            trial.set_user_attr(RUN_ID, run_id)
            optuna_dashboard.save_note(trial, f"[This trial's run in MLflow]({link})")

    def save_results(
        self, trial: Trial, summary: Mapping[str, float], shortfalls: Mapping[str, float]
    ) -> None:
        """Store a trial's metrics and constraint values.

        Args:
            summary: the trial's metrics.
            shortfalls: by how much it misses each requirement. At most 0 means that it is met.
        """
        with self.errors():
            self._set_attribute(trial, _SUMMARY, dict(summary))
            for name, shortfall in shortfalls.items():
                trial.set_constraint(name, shortfall)
            if shortfalls:
                internals.show_constraints(self._storage, trial, shortfalls.values())

    def complete(self, trial: Trial, values: Sequence[float]) -> None:
        """Mark a trial complete with its objective values, unless it has finished already."""
        with self.errors():
            self.study.tell(trial, values, skip_if_finished=True)

    def fail(self, trial: Trial | FrozenTrial, cause: str) -> None:
        """Mark a trial failed, and store the cause."""
        with self.errors():
            internals.fail(self._storage, trial, FAILURE, cause)

    def _set_attribute(self, trial: Trial, key: str, value: Any) -> None:
        """Set a system attribute of a trial."""
        internals.set_system_attribute(self._storage, trial, key, value)

    def _enqueue_first_untried(
        self, initial_params: Sequence[dict[str, Any]], trials: Sequence[FrozenTrial]
    ) -> None:
        """Enqueue the first of the initial settings that none of these trials was made from."""
        tried = [internals.enqueued_params(trial) for trial in trials]
        for params in initial_params:
            if params not in tried:
                self.study.enqueue_trial(params)
                return

    def _start_trial(self, position: int) -> Trial:
        """Ask Optuna for a trial, and store its position and its first heartbeat."""
        with self.errors():
            trial = self.study.ask()
            self._set_attribute(trial, HEARTBEAT, heartbeat())
            self._set_attribute(trial, _POSITION, position)
        return trial

    def _close_dead_trials(self, recover_values: RecoverValues) -> list[FrozenTrial]:
        """Complete or fail each trial whose process has died, and return all trials.

        The caller must hold the study's lock.
        """
        trials = self.trials()
        if not any(_is_dead(trial) for trial in trials):
            return trials
        # Read the trials again: a process may have finished its trial and exited in the meantime.
        for trial in filter(_is_dead, self.trials()):
            values = recover_values(trial)
            if values is None:
                self.fail(trial, INTERRUPTED)
            else:
                self.study.tell(trial.number, values)
        self.store.mark_dead_runs()
        return self.trials()


def _is_dead(trial: FrozenTrial) -> bool:
    """Return whether a trial is marked as running although its process has died.

    The caller must hold the study's lock. The first heartbeat is stored under that lock, so a
    running trial without one will never get one.
    """
    if trial.state != TrialState.RUNNING:
        return False
    last_heartbeat = internals.get_system_attribute(trial, HEARTBEAT)
    return last_heartbeat is None or has_died(last_heartbeat)


def _first_free_position(trials: Sequence[FrozenTrial], total: int) -> int:
    """Return the lowest position below `total` that none of these trials has."""
    taken = {internals.get_system_attribute(trial, _POSITION, trial.number) for trial in trials}
    return min(set(range(total)) - taken)


@contextmanager
def _database_lock(store: Store, url: str, name: str) -> Iterator[None]:
    """Hold the lock with this name during the `with` block.

    With PostgreSQL it is an advisory lock, which works across machines and is released when its
    holder's connection ends. With any other database it is a file in the store's folder.
    """
    if not url.startswith("postgresql"):
        with store.lock(f"study-{digest(name)[:8]}"):
            yield
        return
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        key = int(digest(name)[:15], 16)  # 60 bits, so it fits PostgreSQL's signed 64-bit key
        connection.execute(sqlalchemy.text("SELECT pg_advisory_lock(:key)"), {"key": key})
        yield
