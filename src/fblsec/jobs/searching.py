"""A search as a tracked job: an Optuna study whose trials are the children of one MLflow run."""

import multiprocessing
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType

from optuna.trial import FrozenTrial, Trial, TrialState

from fblsec.evaluation.block_plan import default_threads
from fblsec.jobs.job import Job, Outcome
from fblsec.jobs.outputs import clear_folder, seal, write_tables
from fblsec.jobs.process_setup import work_as_worker
from fblsec.jobs.progress import progress, say
from fblsec.jobs.study_continuation import open_study, replay_trial
from fblsec.jobs.study_identity import study_fingerprint, study_problem
from fblsec.jobs.study_summary import summarise_study
from fblsec.support.errors import ChangedError, StoreError
from fblsec.support.pinning import Pins, current_pins, pinned
from fblsec.tracking.provenance import version_tags
from fblsec.tracking.records import Record, publish
from fblsec.tracking.run_writer import RunWriter, cause_of
from fblsec.tracking.shared_study import INTERRUPTED, RUN_ID, VALUES, SharedStudy
from fblsec.tracking.store import open_store
from fblsec.tracking.tags import COMMAND, FINGERPRINT, KIND, NOTE, PARENT
from fblsec.workflows.samplers import sampler_for
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import objective_values
from fblsec.workflows.search_space import Space
from fblsec.workflows.simulation import SharedDraws


def run_search(job: Job, search: Search) -> Outcome:
    """This process is one of the workers."""
    threads = job.config.threads or default_threads(search.workers)
    config = job.config.replace(threads=threads)
    draws, space = SharedDraws(config), Space.of(search, config)
    shared = open_study(job, search, space, draws)
    clear_folder(job.folder, config.input_files(), study=shared.name)
    parent = _parent_run(job, shared, space)
    if job.sweep:
        job.sweep.include(parent, study_fingerprint(job.name))
    job = replace(job, name=shared.name)
    worker = _Worker(replace(job, config=config), search, space, shared, draws)
    with parent.working():
        with (
            _more_workers(worker.job, search, parent.run_id),
            progress(job.name, search.trials, "trials") as on_progress,
        ):
            worker.work(parent.run_id, on_progress)
        worker.warn_of_drift()
        summary = summarise_study(job, search, space, shared, parent, draws)
        parent.end()
    return Outcome(job.name, "finished", job.folder, summary)


def _parent_run(job: Job, shared: SharedStudy, space: Space) -> RunWriter:
    """One run for the study in each project, however often it is continued."""
    with shared.errors(), shared.lock():
        known = shared.study.user_attrs
        parents = known.get(_PARENTS) or [known[RUN_ID]] if RUN_ID in known else []
        for run_id in filter(shared.store.get, parents):
            return RunWriter.reopen(shared.store, run_id, top_level=not job.sweep)
        tags = job.tags("study") | {
            FINGERPRINT: study_fingerprint(shared.name),
            NOTE: f"[This study in the Optuna dashboard]({shared.link()})",
        }
        # A continued study may have other values for these, and a parameter cannot change.
        params = {k: v for k, v in job.config.params().items() if k not in _CHANGING_KEYS}
        # The config's own power, say, would stand beside a rate that was found at another.
        conditions = [
            k for k in space.keys.values() if not k.startswith(("algorithm", "tradeoff", "metrics"))
        ]
        params |= dict.fromkeys(conditions, "searched")
        writer = RunWriter.start(shared.store, shared.name, tags, params)
        if parents:
            shared.study.set_user_attr(_PARENTS, [*parents, writer.run_id])
        shared.study.set_user_attr(RUN_ID, writer.run_id)
        return writer


_PARENTS = "mlflow_run_ids"  # a study's user attribute, once it has more than one
_CHANGING_KEYS = ("search.trials", "search.workers", "search.node", "search.gap")


@contextmanager
def _more_workers(job: Job, search: Search, parent_id: str) -> Iterator[None]:
    spawn = multiprocessing.get_context("spawn")
    work = partial(_work_apart, job, search, parent_id, current_pins())
    others = [
        spawn.Process(target=work_as_worker, args=[pickle.dumps(work)])
        for _ in range(search.workers - 1)
    ]
    # A joblib worker has set a start method that a fresh interpreter does not know.
    method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        with _without_main():
            for process in others:
                process.start()
        yield
    finally:
        multiprocessing.set_start_method(method, force=True)
        started = [process for process in others if process.pid]
        for process in started:  # the study is complete, or this worker has been stopped
            process.terminate()
        for process in started:
            process.join()


@contextmanager
def _without_main() -> Iterator[None]:
    """A new process would run the caller's script again, sweeps and all."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _work_apart(job: Job, search: Search, parent_id: str, pins: Pins | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on, once
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), pinned(pins):
        try:
            _Worker.join(job, search).work(parent_id, lambda _: None)
        except Exception as error:
            say(f"{job.name}: a worker stopped, and the others go on: {cause_of(error)}")
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@dataclass
class _Worker:
    job: Job
    search: Search
    space: Space
    shared: SharedStudy
    draws: SharedDraws

    @classmethod
    def join(cls, job: Job, search: Search) -> "_Worker":
        job.config.pin_inputs()
        store, problem = open_store(job.config.location), study_problem(job.config, search)
        space = Space.of(search, job.config)
        shared = SharedStudy(store, job.name, problem, space.objectives)
        return cls(job, search, space, shared, SharedDraws(job.config))

    def work(self, parent_id: str, on_progress: Callable[[int], None]) -> None:
        total, opening = self.search.trials, self.space.opening(self.search.ends)
        while claimed := self.shared.claim(total, opening, self._recover, on_progress):
            trial, turn = claimed
            try:
                with self.shared.working_on(trial):
                    self._try(trial, turn, parent_id)
            except BaseException:
                with suppress(StoreError):
                    self.shared.fail(trial, INTERRUPTED)
                raise

    def warn_of_drift(self) -> None:
        """A user's function may read files that nothing here knows of."""
        config = self.job.config
        complete = [trial for trial in self.shared.trials() if trial.state == TrialState.COMPLETE]
        for trial in complete[:1] if config.plugins else ():
            if change := replay_trial(trial, self.space, self.search, self.draws):
                say(
                    f"warning: {self.job.name} does not repeat ({change}). Your code is not "
                    "seeded, or something that it reads changed and the front mixes two versions"
                )

    def _try(self, trial: Trial, turn: int, parent_id: str) -> None:
        """A failure of the algorithm is the trial's result; any other ends the work."""
        shared, folder = self.shared, self.job.folder / "trials" / str(trial.number)
        with shared.batched():
            shared.study.sampler = sampler_for(self.search, self.space, turn)
            values = self.space.suggest(trial)
            trial.set_user_attr(VALUES, values)
        config = self.job.config.with_values(values | {"search": None})
        tags = {
            KIND: "trial",
            PARENT: parent_id,
            COMMAND: self.job.rerun_command(values),
            "optuna.study": shared.name,
            "optuna.trial": str(trial.number),
            NOTE: f"[This trial in the Optuna dashboard]({shared.link(trial.number)})",
            **version_tags(),
        }
        record = Record(f"trial {trial.number} of {shared.name}", tags, config.params())
        writer = record.start(shared.store)
        try:
            with writer.working():
                shared.link_trial(trial, writer.run_id)
                try:
                    result = self.draws.run(config)
                    scores = objective_values(self.space.objectives, result.summary, config)
                finally:
                    config.require_same_inputs()
                shared.keep(
                    trial, result.summary, self.search.shortfalls(result.summary, config.csi)
                )
                with shared.store.errors():
                    folder.mkdir(parents=True, exist_ok=True)
                    seal(folder, record, write_tables(folder, result), result.summary)
                publish(writer, record, folder)
        except (StoreError, ChangedError):
            raise
        except (Exception, SystemExit) as error:
            shared.fail(trial, cause_of(error))
        else:
            shared.complete(trial, list(scores.values()))

    def _recover(self, trial: FrozenTrial) -> list[float] | None:
        metrics = self.shared.store.finished_metrics(trial.user_attrs.get(RUN_ID))
        if not metrics:
            return None
        point = self.job.config.with_values(trial.user_attrs[VALUES])
        return list(objective_values(self.space.objectives, metrics, point).values())
