"""Choosing the study that a search goes on with: never one whose trials would not come again."""

import itertools
import math

from optuna.trial import FrozenTrial, TrialState

from fblsec.jobs.job import Job
from fblsec.jobs.progress import progress, say
from fblsec.jobs.study_identity import differences, is_named_for, study_problem
from fblsec.support.errors import RefusedError
from fblsec.tracking.provenance import code_version
from fblsec.tracking.run_writer import cause_of
from fblsec.tracking.shared_study import VALUES, SharedStudy, counts, scores_of, stored_problems
from fblsec.tracking.store import open_store
from fblsec.workflows.replay import first_change
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import UNREPEATABLE, objective_values
from fblsec.workflows.search_space import Space
from fblsec.workflows.simulation import SharedDraws, Simulation

_CODE = "code_version"  # a study's user attribute: the last that gave its trials again
_AFTER_AN_EDIT = 100  # trials that are replayed if that is another, spread over the study


def open_study(job: Job, search: Search, space: Space, draws: SharedDraws) -> SharedStudy:
    """A named study is continued or refused. Without a name, a new one begins where need be."""
    config, store = job.config, open_store(job.config.location)
    problem, objectives = study_problem(config, search), space.objectives
    if search.name:
        shared = SharedStudy(store, job.name, problem, objectives)
        if other := "; ".join(differences(shared.problem, config, search)):
            objection = f"is of another problem ({other})"
        else:
            objection = _outdated(shared, space, search, draws)
        if objection:
            raise RefusedError(
                f"the study {job.name} {objection}; choose another name", "search.name"
            )
        return shared

    known = stored_problems(store)
    for name, old in reversed(known.items()):
        if is_named_for(name, old, job.name, search) and not differences(old, config, search):
            shared = SharedStudy(store, name, problem, objectives)
            objection = _only_failures(shared) or _outdated(shared, space, search, draws)
            if not objection:
                return shared
            say(f"note: the study {name} {objection}; it is left as it is")
    names = (job.name + f" ({number})" * (number > 1) for number in itertools.count(1))
    shared = SharedStudy(store, next(n for n in names if n not in known), problem, objectives)
    _stamp(shared)
    return shared


def _only_failures(shared: SharedStudy) -> str:
    """What made them fail may have been mended since."""
    states = {trial.state for trial in shared.trials() if counts(trial)}
    return "has only failed trials" if states == {TrialState.FAIL} else ""


def _outdated(shared: SharedStudy, space: Space, search: Search, draws: SharedDraws) -> str:
    """Why the study's trials are not of this code and these files; or nothing."""
    with shared.errors():
        edited = shared.study.user_attrs.get(_CODE) != code_version()
    sample = _sample([t for t in shared.trials() if t.state == TrialState.COMPLETE], edited)
    with progress(f"checking {shared.name}", len(sample), "trials") as on_progress:
        for done, trial in enumerate(sample, 1):
            if change := replay_trial(trial, space, search, draws):
                return f"no longer reproduces ({change}): {_likely_cause(space.simulation, edited)}"
            on_progress(done)
    _stamp(shared)
    return ""


def _likely_cause(config: Simulation, edited: bool) -> str:
    own = "your code or a file that it reads has changed, or it is not seeded"
    causes = ["fblsec has changed"] * edited + [own] * bool(config.plugins)
    return ", or ".join(causes) or "a library has changed"


def _stamp(shared: SharedStudy) -> None:
    with shared.errors(), shared.lock():
        shared.study.set_user_attr(_CODE, code_version())


def _sample(trials: list[FrozenTrial], edited: bool) -> list[FrozenTrial]:
    """The first and the last, and one for each choice, since a change may touch just one start."""
    choices = {
        (name, value): trial
        for trial in trials
        for name, value in trial.params.items()
        if hasattr(trial.distributions[name], "choices")
    }
    spread = trials[:: len(trials) // _AFTER_AN_EDIT + 1] if edited else trials[:1]
    return list({t.number: t for t in (*spread, *trials[-1:], *choices.values())}.values())


def replay_trial(trial: FrozenTrial, space: Space, search: Search, draws: SharedDraws) -> str:
    """How a complete trial's values and constraints differ when it is run again; or nothing."""
    point, objectives = space.simulation.with_values(trial.user_attrs[VALUES]), space.objectives
    try:
        summary = draws.run(point, curves=False).summary
        values = objective_values(objectives, summary, point)
    except (Exception, SystemExit) as error:
        return f"trial {trial.number} now fails: {cause_of(error)}"
    stored = dict(zip(objectives, trial.values, strict=True))
    own = {name: summary.get(name, math.nan) for name in point.metrics}
    now = {name: value for name, value in (values | own).items() if name != UNREPEATABLE}
    change = first_change(scores_of(trial) | stored, now, own)
    if not change and first_change(trial.constraints, search.shortfalls(summary, point.csi)):
        change = "it meets the requirements by another margin"
    return change and f"trial {trial.number}: {change}"
