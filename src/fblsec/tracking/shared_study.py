"""An Optuna study that several processes, on one machine or many, work on together.

Trials are handed out under a lock, so the total is met exactly. A trial whose process died does
not count towards it.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any

import optuna
import sqlalchemy
from optuna.storages import RDBStorage
from optuna.trial import FrozenTrial, Trial, TrialState

from fblsec.support.version import FORMAT_VERSION, require_known_format
from fblsec.tracking import optuna_internals as internals
from fblsec.tracking.databases import ensure_sqlite, is_server, reachable, store_errors
from fblsec.tracking.liveness import beating, has_died, pulse
from fblsec.tracking.provenance import digest
from fblsec.tracking.store import Store
from fblsec.tracking.tags import PROCESS
from fblsec.tracking.viewer_links import run_link, study_link

# User attributes of trials.
RUN_ID, FAILURE, INTERRUPTED = "mlflow_run_id", "failure", "interrupted"
VALUES = "config"  # its values under their dotted keys
# Their system attributes.
_SCORES = "fblsec.scores"  # the summary, which the study then has whatever becomes of the run
_TURN = "fblsec.turn"
# The dashboard shows a study's user attributes on the page of that plot.
_WHICH_IMPORTANCES = "Trust importances.csv. fblsec ui plots it; a plain optuna-dashboard does not."

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)


@lru_cache(1)
def open_storage(store: Store) -> RDBStorage:
    """The store's Optuna database, with its tables made if it is new."""
    url = store.location.optuna
    with store_errors(f"cannot use the study database {url or store.location.folder}"):
        if url is None:
            with store.lock():
                real = ensure_sqlite(store.folder / "optuna.db", RDBStorage)
            return RDBStorage(real, engine_kwargs={"connect_args": {"timeout": 120}})
        real = reachable(url)
        with _database_lock(store, real, "tables"):
            return RDBStorage(real, engine_kwargs={"pool_pre_ping": True})


@contextmanager
def _database_lock(store: Store, url: str, name: str) -> Iterator[None]:
    """PostgreSQL's own lock reaches every node, and ends with its holder's connection."""
    if not url.startswith("postgresql"):
        with store.lock(f"study-{digest(name)[:8]}"):
            yield
        return
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    with engine.connect() as connection:
        key = int(digest(name)[:15], 16)
        connection.execute(sqlalchemy.text("SELECT pg_advisory_lock(:key)"), {"key": key})
        yield


def stored_problems(store: Store) -> dict[str, dict[str, str]]:
    """The problem of each study by its name, the oldest first; empty if it is not ours."""
    storage = open_storage(store)
    with store_errors("cannot list the studies"):
        return {s.study_name: s.user_attrs.get("problem", {}) for s in storage.get_all_studies()}


def scores_of(trial: FrozenTrial) -> dict[str, float]:
    """A complete trial's summary; empty for an older one, which has only its three values."""
    return internals.mark_of(trial, _SCORES, {})


def counts(trial: FrozenTrial) -> bool:
    """Whether a trial is part of the study's total."""
    return trial.state != TrialState.WAITING and trial.user_attrs.get(FAILURE) != INTERRUPTED


class SharedStudy:
    def __init__(
        self, store: Store, name: str, problem: Mapping[str, str], objectives: Mapping[str, str]
    ) -> None:
        """Create the study or join it. `objectives` gives each name its direction."""
        self.store, self.name, self._storage = store, name, open_storage(store)
        with self.errors(), self.lock():
            self.study = optuna.create_study(
                storage=self._storage,
                study_name=name,
                directions=list(objectives.values()),  # type: ignore[arg-type]
                load_if_exists=True,
            )
            self.id = self._storage.get_study_id_from_name(name)
            known = self.study.user_attrs
            if "problem" not in known and not self.study.trials:
                self.study.set_metric_names(list(objectives))
                self.study.set_user_attr("format_version", FORMAT_VERSION)
                self.study.set_user_attr("problem", dict(problem))
                self.study.set_user_attr("importances", _WHICH_IMPORTANCES)
                known = self.study.user_attrs
        require_known_format(known.get("format_version", 1), f"the study {name}")
        self.problem: dict[str, str] | None = known.get("problem")  # as it was stored

    def errors(self) -> AbstractContextManager[None]:
        return store_errors(f"cannot use the study {self.name}")

    @contextmanager
    def batched(self) -> Iterator[None]:
        with self.errors(), internals.batched(self.study):
            yield

    def lock(self) -> AbstractContextManager[None]:
        return _database_lock(self.store, self._storage.url, self.name)

    def trials(self) -> list[FrozenTrial]:
        with self.errors():
            return self.study.get_trials(deepcopy=False)

    def link_to(self, run_id: str) -> str:
        url = self.store.location.mlflow
        return run_link(url if url and is_server(url) else None, self.store.experiment_id, run_id)

    def link(self, trial: int | None = None) -> str:
        return study_link(self.id, trial)

    def claim(
        self,
        total: int,
        opening: Sequence[dict[str, Any]],
        recover: Callable[[FrozenTrial], Sequence[float] | None],
        on_progress: Callable[[int], None] = lambda _: None,
    ) -> tuple[Trial, int] | None:
        """The next trial and its turn, or None once the study is complete.

        The turn is its number in an unbroken study: a trial that replaces a dead one takes its.

        While the last trials run elsewhere this waits, in case one of them dies. `recover` gives
        the values of a dead trial that did get as far as a finished run. `opening` is tried first.
        """
        while True:
            with self.errors(), self.lock():
                trials = self._without_the_dead(recover)
                counted = [trial for trial in trials if counts(trial)]
                on_progress(sum(trial.state.is_finished() for trial in counted))
                if len(counted) < total:
                    begun = [internals.enqueued_params(trial) for trial in counted]
                    due = [params for params in opening if params not in begun]
                    taken = {internals.mark_of(each, _TURN, each.number) for each in counted}
                    turn = min(set(range(total)) - taken)
                    if due and not any(trial.state == TrialState.WAITING for trial in trials):
                        self.study.enqueue_trial(due[0])
                    with self.batched():
                        trial = self.study.ask()
                        self._mark(trial, PROCESS, pulse())
                        self._mark(trial, _TURN, turn)
                    return trial, turn
            if all(trial.state.is_finished() for trial in counted):
                return None
            time.sleep(0.3)

    def working_on(self, trial: Trial) -> AbstractContextManager[None]:
        return beating(lambda now: self._mark(trial, PROCESS, now))

    def link_trial(self, trial: Trial, run_id: str) -> None:
        with self.batched():
            trial.set_user_attr(RUN_ID, run_id)
            internals.write_note(trial, f"[This trial's run in MLflow]({self.link_to(run_id)})")

    def keep(
        self, trial: Trial, scores: Mapping[str, float], shortfalls: Mapping[str, float]
    ) -> None:
        with self.batched():
            self._mark(trial, _SCORES, dict(scores))
            for name, shortfall in shortfalls.items():
                trial.set_constraint(name, shortfall)
            if shortfalls:
                internals.show_constraints(self._storage, trial, shortfalls.values())

    def complete(self, trial: Trial, values: Sequence[float]) -> None:
        with self.errors():
            internals.complete(trial, values)

    def fail(self, trial: Trial | FrozenTrial, cause: str) -> None:
        with self.errors():
            internals.fail(self._storage, trial, FAILURE, cause)

    def _mark(self, trial: Trial, key: str, value: Any) -> None:
        internals.set_mark(self._storage, trial, key, value)

    def _without_the_dead(
        self, recover: Callable[[FrozenTrial], Sequence[float] | None]
    ) -> list[FrozenTrial]:
        def dead(trial: FrozenTrial) -> bool:
            # A pulse is set under the lock that is now held, so a trial with none never got one.
            last = internals.mark_of(trial, PROCESS)
            return trial.state == TrialState.RUNNING and (last is None or has_died(last))

        trials = self.trials()
        if not any(map(dead, trials)):
            return trials
        for trial in filter(dead, self.trials()):  # anew: its process may just have ended well
            values = recover(trial)
            if values is None:
                self.fail(trial, INTERRUPTED)
            else:
                self.study.tell(trial.number, values)
        self.store.mark_dead_runs()
        return self.trials()
