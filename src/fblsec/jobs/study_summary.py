"""Closing a study: its front or its best setting, checked, with tables and figures."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from optuna.trial import FrozenTrial, TrialState

from fblsec.evaluation.statistics import (
    CI_SUFFIXES,
    HEADLINE,
    IDLE,
    IDLE_SHARE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    PROMISED_MIN_RATE,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
)
from fblsec.files.csv_tables import read_table, write_table
from fblsec.jobs.job import Job
from fblsec.jobs.study_validation import Checks, Table
from fblsec.reporting.figures.study_figures import save_front_figures
from fblsec.support.config_text import override_value
from fblsec.support.errors import InputError, StoreError
from fblsec.support.writing import write_json
from fblsec.tracking.reading import FRONT, GAP, IMPORTANCES, TRIALS
from fblsec.tracking.records import DRAWS, SUMMARY
from fblsec.tracking.run_writer import RunWriter
from fblsec.tracking.shared_study import FAILURE, RUN_ID, VALUES, SharedStudy, counts, scores_of
from fblsec.tracking.store import Store
from fblsec.workflows.importances import importances
from fblsec.workflows.pareto import hypervolume, hypervolume_curve, knee, on_front
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import OBJECTIVES, UP
from fblsec.workflows.search_space import Space
from fblsec.workflows.simulation import SharedDraws

_SCORES = [*OBJECTIVES, *(f"{m}{end}" for m in HEADLINE for end in CI_SUFFIXES)]
_RATES = (RATE_AT_CAPS, PROMISED_RATE, MIN_SECRECY_RATE, PROMISED_MIN_RATE)
_ASIDES = [*(m + end for m in _RATES for end in CI_SUFFIXES), "secrecy_outage", IDLE_SHARE]


def summarise_study(
    job: Job,
    search: Search,
    space: Space,
    shared: SharedStudy,
    parent: RunWriter,
    draws: SharedDraws,
) -> dict[str, Any]:
    """The summary's metrics are the knee's. With one objective, that is the best trial."""
    counted = [trial for trial in shared.trials() if counts(trial) and trial.state.is_finished()]
    trials, objectives = _trial_table(counted, space, shared), space.objectives
    if not (trials["status"] == "finished").any():
        raise InputError(f"all {len(trials)} trials failed; the first: {trials['failure'][0]}")
    up, several = [way == UP for way in objectives.values()], len(objectives) > 1
    points, usable = trials[list(objectives)].to_numpy(float), trials["feasible"].to_numpy(bool)
    if several:
        reference = space.reference(search, {name: trials[name].dropna() for name in objectives})
        trials["hypervolume"] = hypervolume_curve(points, usable, reference, up)
    else:
        best_so_far = np.fmax.accumulate if up[0] else np.fmin.accumulate
        trials["best_so_far"] = best_so_far(np.where(usable, points[:, 0], np.nan))
    curve = trials.iloc[:, -1]
    trials["on_front"] = 0
    trials.loc[usable, "on_front"] = on_front(points[usable], up).astype(int)

    internal = ["status", "feasible", "failure", curve.name, "on_front"]
    front = trials[trials["on_front"] == 1].drop(columns=internal)
    front = front.sort_values(next(iter(objectives)), ascending=not up[0]).reset_index(drop=True)
    chosen = knee(front[list(objectives)].to_numpy(float), up) if len(front) else -1
    front.insert(1, "knee", (front.index == chosen).astype(int))
    values = {trial.number: trial.user_attrs.get(VALUES, {}) for trial in counted}
    settings = [values[number] for number in front["trial"]]
    front, checked = _checked(job, search, space, front, settings, draws, shared.store)

    summary: dict[str, Any] = {
        "trials": len(trials),
        "failed_trials": int((trials["status"] == "failed").sum()),
        "front_size": len(front),
    }
    if several:
        summary["hypervolume"] = float(curve.iloc[-1])
        summary |= {f"reference_{n}": v for n, v in zip(objectives, reference, strict=True)}
        if "fresh_feasible" in front:
            fresh = front.loc[front["fresh_feasible"] == 1, [f"fresh_{n}" for n in objectives]]
            summary["fresh_hypervolume"] = hypervolume(fresh.to_numpy(float), reference, up)
    if len(front):
        row, which = front.iloc[chosen].to_dict(), "knee" if several else "best"
        summary |= {name: float(v) for name, v in _kept(row, space).items() if pd.notna(v)}
        summary |= {f"{which}_trial": int(row["trial"]), f"{which}_command": row["command"]}
        pairs = (
            f"{key.rpartition('.')[2]}={override_value(v)}" for key, v in settings[chosen].items()
        )
        summary |= {f"{which}_setting": " ".join(pairs)} | checked

    job.config.require_same_inputs()
    tables = {TRIALS: trials, FRONT: front, IMPORTANCES: importances(counted, objectives)}
    (job.folder / SUMMARY).unlink(missing_ok=True)
    for name, table in tables.items():
        write_table(job.folder / name, table)
    figures = save_front_figures(trials, front, job.config.params(), job.folder, job.name)
    write_json(job.folder / SUMMARY, summary)
    with shared.errors(), shared.lock():  # workers on several nodes close the same study
        _log(parent, summary, curve)
        parent.attach([*(job.folder / name for name in (*tables, SUMMARY)), *figures])
    return summary


def _checked(
    job: Job,
    search: Search,
    space: Space,
    front: pd.DataFrame,
    settings: list[dict[str, Any]],
    draws: SharedDraws,
    store: Store,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The front with the columns of the checks, and what they add to the summary."""
    checks = Checks(job.name, job.config, search, space.objectives)
    points, summary = [job.config.with_values(values) for values in settings], dict[str, Any]()
    tuned = points[0] if points and len(space.objectives) == 1 else None
    if points and (fresh := checks.fresh_draws()):
        rows = [_kept(s, space) | {"feasible": s["feasible"]} for s in checks.scores(points, fresh)]
        front = front.join(pd.DataFrame(rows).add_prefix("fresh_"))
        if tuned:
            summary |= checks.gain(tuned, fresh, "fresh_") | {"fresh_feasible": rows[0]["feasible"]}
    if tuned:
        summary |= checks.gain(tuned, draws) | {"best_at_limit": space.at_limits(settings[0])}
    if search.gap and {RATE, OBJECTIVE} & set(space.objectives):
        tables = (_stored_draws(store, run_id) for run_id in front["run_id"])
        front = front.join(pd.DataFrame(checks.gaps(points, tables, draws)))
    if GAP in front:
        summary |= {f"mean_{GAP}": float(front[GAP].mean()), f"max_{GAP}": float(front[GAP].max())}
    commands = pd.Series(map(job.rerun_command, settings), dtype="string")
    return front.assign(command=commands), summary


def _stored_draws(store: Store, run_id: str) -> Table | None:
    """None if the file is lost, or too old to say which draws are idle."""
    with suppress(InputError, StoreError), store.artifact(str(run_id), DRAWS) as path:
        table = {str(name): column.to_numpy() for name, column in read_table(path).items()}
        return table if IDLE in table else None
    return None


def _log(parent: RunWriter, summary: dict[str, Any], curve: pd.Series) -> None:
    """The curve gets only the steps that it lacks, so a continued study draws one line."""
    name, known = str(curve.name), list(enumerate(curve, 1))[curve.isna().sum() :]
    steps = [(name, step, value) for step, value in known[parent.steps_logged(name) :]]
    parent.log({key: value for key, value in summary.items() if key != name}, steps)
    parent.tag({f"fblsec.{key}": text for key, text in summary.items() if isinstance(text, str)})


def _kept(scores: Mapping[str, float], space: Space) -> dict[str, float]:
    """The objectives and the headline; then what only some studies have, such as own metrics."""
    own = [
        name + end for name in (*space.simulation.metrics, *space.objectives) for end in CI_SUFFIXES
    ]
    always = {name: scores.get(name, np.nan) for name in (*_SCORES, *space.objectives)}
    return always | {name: scores[name] for name in (*_ASIDES, *own) if name in scores}


def _scores(trial: FrozenTrial, space: Space, shared: SharedStudy) -> dict[str, float]:
    """An older trial has only its three values; the rest is in its run, in whichever project."""
    scores = scores_of(trial)
    if not scores:
        rate, error, leakage = trial.values
        scores = dict(zip(HEADLINE, (rate, 10**error, 10**leakage), strict=True))
        scores |= shared.store.finished_metrics(trial.user_attrs.get(RUN_ID)) or {}
    return scores | dict(zip(space.objectives, trial.values, strict=True))


def _trial_table(trials: list[FrozenTrial], space: Space, shared: SharedStudy) -> pd.DataFrame:
    rows = []
    for trial in trials:
        done, run_id = trial.state == TrialState.COMPLETE, trial.user_attrs.get(RUN_ID)
        scores = _kept(_scores(trial, space, shared) if done else {}, space)
        values = trial.user_attrs.get(VALUES, {})
        rows.append(
            {"trial": trial.number, "status": "finished" if done else "failed"}
            | {name: scores[name] for name in _SCORES}
            | {key: values.get(key, scores.get(key)) for key in space.keys.values()}
            | {"feasible": int(done and max(trial.constraints.values(), default=0) <= 0)}
            | {"failure": trial.user_attrs.get(FAILURE, ""), "run_id": run_id}
            | {name: value for name, value in scores.items() if name not in space.keys.values()}
        )
    table = pd.DataFrame(rows)
    mixed = [name for name in table if table[name].dtype == object]
    return table.astype(dict.fromkeys(mixed, "string"))
