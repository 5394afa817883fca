"""Run a search as a job.

Optuna records the search as a study. MLflow records it as one run, with a child run for each trial.
"""

import multiprocessing
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

from optuna.trial import FrozenTrial, Trial

from fblsec.evaluation.block_plan import default_threads
from fblsec.jobs.config import Config
from fblsec.jobs.job import Job, Outcome
from fblsec.jobs.outputs import TRIALS_FOLDER, clear_folder, finish_folder, write_tables
from fblsec.jobs.process_setup import run_pickled_in_worker
from fblsec.jobs.progress import progress, say
from fblsec.jobs.study_continuation import open_study, replay_trial
from fblsec.jobs.study_identity import study_fingerprint, study_problem
from fblsec.jobs.study_summary import summarise_study
from fblsec.results.job_settings import SEARCHED
from fblsec.support.errors import InputChangedError, StoreError
from fblsec.support.pinning import Pins, current_pins, pinned
from fblsec.tracking.provenance import version_tags
from fblsec.tracking.records import Record, log_folder
from fblsec.tracking.run_writer import RunWriter, cause_of
from fblsec.tracking.shared_study import INTERRUPTED, RUN_ID, SEARCHED_VALUES, SharedStudy
from fblsec.tracking.store import open_store
from fblsec.tracking.tags import COMMAND, FINGERPRINT, KIND, NOTE, PARENT, STUDY_NAME, TRIAL_NUMBER
from fblsec.workflows.samplers import sampler_for
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import objective_values
from fblsec.workflows.search_space import Space
from fblsec.workflows.simulation import SharedDraws

# A study's user attribute with the ids of its MLflow runs. It is set once there are two or more.
_ALL_RUN_IDS = "mlflow_run_ids"
# A continued search may have other values for these keys. They are not logged, because MLflow
# cannot change a parameter.
_UNLOGGED_KEYS = ("search.trials", "search.workers", "search.node", "search.gap")
# A searched key of these groups is logged with the config's own value, which is the default
# setting that the best trial is compared with.
_GROUPS_LOGGED_WITH_DEFAULTS = ("algorithm", "tradeoff", "metrics")


def run_search(job: Job, search: Search) -> Outcome:
    """Run trials until the study is complete, and then write and log its results.

    This process is one of the `search.workers` that run trials.
    """
    threads = job.config.threads or default_threads(search.workers)
    worker_config = job.config.replace(threads=threads)
    draws = SharedDraws(worker_config)
    space = Space.of(search, worker_config)
    study = open_study(job, search, space, draws)
    clear_folder(job.folder, worker_config.input_files(), study=study.name)
    parent = _open_parent_run(job, study, space)
    if job.sweep:
        job.sweep.use_run(parent, study_fingerprint(job.name))

    job = replace(job, name=study.name)  # the study's name may have a number appended
    worker = TrialWorker(replace(job, config=worker_config), search, space, study, draws)
    with parent.working():
        with (
            extra_worker_processes(worker.job, search, parent.run_id),
            progress(job.name, search.trials, "trials") as on_progress,
        ):
            worker.run_trials(parent.run_id, on_progress)
        worker.warn_if_not_reproducible()
        summary = summarise_study(job, search, space, study, parent, draws)
        parent.end()
    return Outcome(job.name, "finished", job.folder, summary)


def _open_parent_run(job: Job, study: SharedStudy, space: Space) -> RunWriter:
    """Reopen the study's MLflow run in the job's project, or start it if there is none.

    A study has one run in each project, however often it is continued.
    """
    with study.errors(), study.lock():
        run_ids = _parent_run_ids(study)
        for run_id in run_ids:
            if study.store.get(run_id):
                return RunWriter.reopen(study.store, run_id, top_level=not job.sweep)

        tags = job.tags("study") | {
            FINGERPRINT: study_fingerprint(study.name),
            NOTE: f"[This study in the Optuna dashboard]({study.dashboard_link()})",
        }
        writer = RunWriter.start(study.store, study.name, tags, _parent_params(job.config, space))
        if run_ids:
            study.study.set_user_attr(_ALL_RUN_IDS, [*run_ids, writer.run_id])
        study.study.set_user_attr(RUN_ID, writer.run_id)
        return writer


def _parent_run_ids(study: SharedStudy) -> list[str]:
    """Return the ids of the MLflow runs that a study has had, in any project."""
    attributes = study.study.user_attrs
    if RUN_ID not in attributes:
        return []
    return attributes.get(_ALL_RUN_IDS) or [attributes[RUN_ID]]


def _parent_params(config: Config, space: Space) -> dict[str, str]:
    """Return the parameters of a search's MLflow run.

    A searched condition is logged as "searched". Otherwise the config's own power, for example,
    would be shown next to a rate that was found at another power.
    """
    params = {key: value for key, value in config.params().items() if key not in _UNLOGGED_KEYS}
    for key in space.keys.values():
        if not key.startswith(_GROUPS_LOGGED_WITH_DEFAULTS):
            params[key] = SEARCHED
    return params


@dataclass
class TrialWorker:
    """Runs trials of a study in this process.

    Attributes:
        job: the search's job. Its name is the study's name.
        search: the job's `search` settings.
        space: the searched keys with their ranges, and the objectives.
        study: the study, which other workers may share.
        draws: the channel draws on which every trial is evaluated.
    """

    job: Job
    search: Search
    space: Space
    study: SharedStudy
    draws: SharedDraws

    @classmethod
    def join(cls, job: Job, search: Search) -> "TrialWorker":
        """Return a worker for a study that another process has already opened."""
        config = job.config
        config.pin_inputs()
        store = open_store(config.location)
        space = Space.of(search, config)
        study = SharedStudy(store, job.name, study_problem(config, search), space.objectives)
        return cls(job, search, space, study, SharedDraws(config))

    def run_trials(self, parent_id: str, on_progress: Callable[[int], None]) -> None:
        """Claim and run one trial after another, until the study is complete.

        Args:
            parent_id: the id of the search's MLflow run.
            on_progress: is called with the number of trials that all workers have finished.
        """
        initial_params = self.space.opening(self.search.ends)
        while True:
            claimed = self.study.claim_trial(
                self.search.trials, initial_params, self._recover_values, on_progress
            )
            if claimed is None:
                return
            trial, position = claimed
            try:
                with self.study.working_on(trial):
                    self._run_trial(trial, position, parent_id)
            except BaseException:
                with suppress(StoreError):
                    self.study.fail(trial, INTERRUPTED)
                raise

    def warn_if_not_reproducible(self) -> None:
        """Run the first trial again if it uses the user's code, and warn if the result differs.

        A user's function may read files whose changes fblsec cannot detect in any other way.
        """
        if not self.job.config.plugins:
            return
        trials = self.study.complete_trials()
        if not trials:
            return
        change = replay_trial(trials[0], self.space, self.search, self.draws)
        if change:
            say(
                f"warning: {self.job.name} does not repeat ({change}). Either your code is not "
                "seeded, or something that it reads has changed and the front mixes two versions"
            )

    def _run_trial(self, trial: Trial, position: int, parent_id: str) -> None:
        """Choose a trial's settings, evaluate them, and store the result in Optuna and MLflow.

        If the algorithm fails, only this trial fails. An error of the store or a changed input
        file is raised, and stops the worker.
        """
        study = self.study
        with study.batched():
            study.study.sampler = sampler_for(self.search, self.space, position)
            searched_values = self.space.suggest(trial)
            trial.set_user_attr(SEARCHED_VALUES, searched_values)
        config = self.job.config.with_values(searched_values | {"search": None})
        tags = self._trial_tags(trial, searched_values, parent_id)
        record = Record(f"trial {trial.number} of {study.name}", tags, config.params())
        writer = record.start(study.store)
        try:
            with writer.working():
                study.link_trial_to_run(trial, writer.run_id)
                objectives = self._evaluate_and_log(trial, config, record, writer)
        except (StoreError, InputChangedError):
            raise
        except (Exception, SystemExit) as error:
            study.fail(trial, cause_of(error))
        else:
            study.complete(trial, objectives)

    def _trial_tags(
        self, trial: Trial, searched_values: dict[str, Any], parent_id: str
    ) -> dict[str, str]:
        """Return the tags of a trial's MLflow run."""
        link = self.study.dashboard_link(trial.number)
        return {
            KIND: "trial",
            PARENT: parent_id,
            COMMAND: self.job.trial_command(searched_values),
            STUDY_NAME: self.study.name,
            TRIAL_NUMBER: str(trial.number),
            NOTE: f"[This trial in the Optuna dashboard]({link})",
            **version_tags(),
        }

    def _evaluate_and_log(
        self, trial: Trial, config: Config, record: Record, writer: RunWriter
    ) -> list[float]:
        """Simulate a trial's config, write and log its folder, and return its objective values."""
        try:
            result = self.draws.run(config)
            objectives = objective_values(self.space.objectives, result.summary, config)
        finally:
            config.require_same_inputs()
        shortfalls = self.search.shortfalls(result.summary, config.csi)
        self.study.save_results(trial, result.summary, shortfalls)

        folder = self.job.folder / TRIALS_FOLDER / str(trial.number)
        with self.study.store.errors():
            folder.mkdir(parents=True, exist_ok=True)
            finish_folder(folder, record, write_tables(folder, result), result.summary)
        log_folder(writer, record, folder)
        return list(objectives.values())

    def _recover_values(self, trial: FrozenTrial) -> list[float] | None:
        """Return a dead trial's objective values from its MLflow run, if that run finished."""
        metrics = self.study.store.finished_metrics(trial.user_attrs.get(RUN_ID))
        if not metrics:
            return None
        config = self.job.config.with_values(trial.user_attrs[SEARCHED_VALUES])
        return list(objective_values(self.space.objectives, metrics, config).values())


@contextmanager
def extra_worker_processes(job: Job, search: Search, parent_id: str) -> Iterator[None]:
    """Let `search.workers - 1` other processes run trials of the study during the `with` block."""
    spawn = multiprocessing.get_context("spawn")
    work = partial(_run_extra_worker, job, search, parent_id, current_pins())
    processes = [
        spawn.Process(target=run_pickled_in_worker, args=[pickle.dumps(work)])
        for _ in range(search.workers - 1)
    ]
    # In a joblib worker the start method is one that a new interpreter does not know.
    previous_start_method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        with _main_module_hidden():
            for process in processes:
                process.start()
        yield
    finally:
        multiprocessing.set_start_method(previous_start_method, force=True)
        # Either the study is complete, or this process has been stopped.
        started = [process for process in processes if process.pid]
        for process in started:
            process.terminate()
        for process in started:
            process.join()


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Replace `__main__` by an empty module during the `with` block.

    Otherwise each new process would run the user's script again, including its sweeps.
    """
    main_module = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main_module


def _run_extra_worker(job: Job, search: Search, parent_id: str, pins: Pins | None) -> None:
    """Run trials in a new process, with the versions of the user's files that `pins` records."""
    # Only the parent reacts to Ctrl-C. It then sends SIGTERM, so a worker is interrupted once.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), pinned(pins):
        try:
            TrialWorker.join(job, search).run_trials(parent_id, on_progress=lambda _: None)
        except Exception as error:
            say(f"{job.name}: a worker stopped, and the others continue: {cause_of(error)}")
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
