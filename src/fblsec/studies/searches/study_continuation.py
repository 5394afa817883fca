"""Choose the study that a search continues, or start a new one.

A study is continued only if running some of its trials again gives the stored results.
"""

import math
from collections.abc import Collection

from optuna.trial import FrozenTrial, TrialState

from fblsec.evaluation.metric_names import SECONDS
from fblsec.store.run_writer import cause_of
from fblsec.store.shared_study import (
    SEARCHED_VALUES,
    SharedStudy,
    counts_towards_total,
    stored_problems,
    stored_summary,
)
from fblsec.store.store import open_store
from fblsec.studies.job import Job
from fblsec.studies.progress import progress, say
from fblsec.studies.replay import first_change
from fblsec.studies.searches.search import Search
from fblsec.studies.searches.search_objectives import (
    objective_values,
)
from fblsec.studies.searches.search_space import SearchSpace
from fblsec.studies.searches.study_identity import problem_differences, study_problem
from fblsec.studies.shared_draws import SharedDraws
from fblsec.support.errors import StoreConflictError


def open_study(job: Job, search: Search, space: SearchSpace, draws: SharedDraws) -> SharedStudy:
    """Return the study to which this search adds its trials.

    With `search.name`, the study of that name is used, and an error is raised if it cannot
    be continued. Without a name, the newest matching study that can be continued is used, and
    otherwise a new study is created.
    """
    if search.name:
        return _open_named_study(job, search, space, draws)
    return _open_unnamed_study(job, search, space, draws)


def _open_named_study(
    job: Job, search: Search, space: SearchSpace, draws: SharedDraws
) -> SharedStudy:
    """Open or create the study that the user named. Raise an error if it cannot be continued."""
    store = open_store(job.config.location)
    problem = study_problem(job.config, search)
    study = SharedStudy(store, job.name, problem, space.objectives)
    differences = problem_differences(study.problem, problem)
    if differences:
        reason = f"belongs to another problem ({'; '.join(differences)})"
    else:
        reason = _verify_trials(study, space, search, draws)
    if reason:
        raise StoreConflictError(
            f"the study {job.name} {reason}; choose another name", "search.name"
        )
    return study


def _open_unnamed_study(
    job: Job, search: Search, space: SearchSpace, draws: SharedDraws
) -> SharedStudy:
    """Open the newest study of the same search that can be continued, or create a new one."""
    store = open_store(job.config.location)
    problem = study_problem(job.config, search)
    problems_by_name = stored_problems(store)
    for name, stored_problem in reversed(problems_by_name.items()):
        if not name.startswith(job.name) or stored_problem != problem:
            continue
        study = SharedStudy(store, name, problem, space.objectives)
        if _all_trials_failed(study):  # the user may have fixed the cause since
            reason = "has only failed trials"
        else:
            reason = _verify_trials(study, space, search, draws)
        if not reason:
            return study
        say(f"note: the study {name} {reason}; it is left unchanged")

    return SharedStudy(store, _unused_name(job.name, problems_by_name), problem, space.objectives)


def _unused_name(name: str, used_names: Collection[str]) -> str:
    """Return the first of "name", "name (2)", "name (3)", ... that is not used yet."""
    candidate = name
    number = 1
    while candidate in used_names:
        number += 1
        candidate = f"{name} ({number})"
    return candidate


def _all_trials_failed(study: SharedStudy) -> bool:
    """Return whether a study has trials and all of them failed. Interrupted ones are ignored."""
    states = {trial.state for trial in study.trials() if counts_towards_total(trial)}
    return states == {TrialState.FAIL}


def _verify_trials(
    study: SharedStudy, space: SearchSpace, search: Search, draws: SharedDraws
) -> str:
    """Run some of a study's trials again, and return why it is outdated, or "" if it is not."""
    trials = _trials_to_replay(study.complete_trials())
    with progress(f"checking {study.name}", len(trials), "trials") as on_progress:
        for done, trial in enumerate(trials, 1):
            change = replay_trial(trial, space, search, draws)
            if change:
                cause = "a library has changed"
                if space.simulation.plugins:
                    cause = "your code or a file that it reads has changed, or it is not seeded"
                return f"no longer reproduces ({change}): {cause}"
            on_progress(done)
    return ""


def _trials_to_replay(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    """Return the trials that are run again to check a study.

    These are the first and the last, and one for each value of each categorical parameter, since a
    change may affect only one choice, such as one starting point.
    """
    selected = trials[:1] + trials[-1:]
    last_trial_by_choice = {}
    for trial in trials:
        for name, value in trial.params.items():
            if hasattr(trial.distributions[name], "choices"):
                last_trial_by_choice[name, value] = trial
    selected += last_trial_by_choice.values()

    unique = {trial.number: trial for trial in selected}
    return list(unique.values())


def replay_trial(trial: FrozenTrial, space: SearchSpace, search: Search, draws: SharedDraws) -> str:
    """Run a complete trial again, and describe the first difference. Return "" if there is none.

    The objectives, the user's own metrics and the constraint values are compared.
    """
    simulation = space.simulation.with_values(trial.user_attrs[SEARCHED_VALUES])
    try:
        result = draws.run(simulation, curves=False)
        summary = result.summary
        objectives = objective_values(space.objectives, summary, simulation)
    except (Exception, SystemExit) as error:
        return f"trial {trial.number} now fails: {cause_of(error)}"

    stored_values = stored_summary(trial) | dict(zip(space.objectives, trial.values, strict=True))
    user_metrics = {name: summary.get(name, math.nan) for name in simulation.metrics}
    new_values = objectives | user_metrics
    new_values.pop(SECONDS, None)  # the running time never repeats
    change = first_change(stored_values, new_values, user_metrics)
    if change:
        return f"trial {trial.number}: {change}"
    if first_change(trial.constraints, search.shortfalls(result, simulation)):
        return f"trial {trial.number}: it meets the requirements by a different margin"
    return ""
