"""Run the trials of a search in one process, and record each in Optuna and in MLflow."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from optuna.trial import FrozenTrial, Trial

from fblsec.store.provenance import version_tags
from fblsec.store.records import Record, log_folder
from fblsec.store.run_writer import RunWriter, cause_of
from fblsec.store.shared_study import INTERRUPTED, RUN_ID, SEARCHED_VALUES, SharedStudy
from fblsec.store.store import open_store
from fblsec.store.tags import COMMAND, KIND, NOTE, PARENT, STUDY_NAME, TRIAL_NUMBER
from fblsec.studies.config import Config
from fblsec.studies.job import Job
from fblsec.studies.outputs import TRIALS_FOLDER, finish_folder, write_tables
from fblsec.studies.progress import say
from fblsec.studies.searches.samplers import use_sampler
from fblsec.studies.searches.search import Search
from fblsec.studies.searches.search_objectives import objective_values
from fblsec.studies.searches.search_space import SearchSpace
from fblsec.studies.searches.study_continuation import replay_trial
from fblsec.studies.searches.study_identity import study_problem
from fblsec.studies.shared_draws import SharedDraws
from fblsec.support.errors import InputChangedError, StoreError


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
    space: SearchSpace
    study: SharedStudy
    draws: SharedDraws

    @classmethod
    def join(cls, job: Job, search: Search) -> "TrialWorker":
        """Return a worker for a study that another process has already opened."""
        config = job.config
        config.pin_inputs()
        store = open_store(config.location)
        space = SearchSpace.build(search, config)
        study = SharedStudy(store, job.name, study_problem(config, search), space.objectives)
        return cls(job, search, space, study, SharedDraws(config))

    def run_trials(self, parent_id: str, on_progress: Callable[[int], None]) -> None:
        """Claim and run one trial after another, until the study is complete.

        Args:
            parent_id: the id of the search's MLflow run.
            on_progress: is called with the number of trials that all workers have finished.
        """
        initial_params = self.space.initial_trials(self.search.ends)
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
        with study.errors():
            use_sampler(study.study, trial, self.search, self.space, position)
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
        shortfalls = self.search.shortfalls(result, config)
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
