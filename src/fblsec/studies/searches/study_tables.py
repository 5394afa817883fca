"""Build the tables of a search: `trials.csv` with all trials, and `front.csv` with the best."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from optuna.trial import FrozenTrial, TrialState

from fblsec.evaluation import metric_names as names
from fblsec.evaluation.metric_specs import METRICS
from fblsec.store.shared_study import (
    FAILURE,
    RUN_ID,
    SEARCHED_VALUES,
    stored_summary,
)
from fblsec.studies.requirements import OUTAGE_REQUIREMENT
from fblsec.studies.searches.pareto import hypervolume_curve, knee, on_front
from fblsec.studies.searches.search_objectives import DEFAULT_OBJECTIVES, MAXIMIZE, Objectives
from fblsec.studies.searches.search_space import SearchSpace


def _with_intervals(*metrics: str) -> list[str]:
    """Return the names of built-in metrics, each followed by the ends of its interval if any."""
    return [name for metric in metrics for name in METRICS[metric].summary_names]


# The metric columns of `trials.csv` and `front.csv`.
# Every search has the first group. A search has a column of the second only if its trials log it.
_LEADING_COLUMNS = [*DEFAULT_OBJECTIVES, *_with_intervals(*names.HEADLINE)]
_OPTIONAL_COLUMNS = _with_intervals(
    names.RATE_AT_CAPS,
    names.PROMISED_RATE,
    names.MIN_SECRECY_RATE,
    names.PROMISED_MIN_RATE,
    names.OUTAGE,
    names.IDLE_SHARE,
)
_HYPERVOLUME = "hypervolume"
_BEST_SO_FAR = "best_so_far"
# The columns of `trials.csv` that `front.csv` does not have.
_NOT_IN_FRONT = ["status", "feasible", "failure", "on_front"]


def trial_table(trials: Sequence[FrozenTrial], space: SearchSpace) -> pd.DataFrame:
    """Return a row for each complete or failed trial, with its metrics and searched values."""
    table = pd.DataFrame([_trial_row(trial, space) for trial in trials])
    mixed_columns = [name for name in table if table[name].dtype == object]
    return table.astype(dict.fromkeys(mixed_columns, "string"))


def _trial_row(trial: FrozenTrial, space: SearchSpace) -> dict[str, Any]:
    """Return one trial's row of `trials.csv`, without the columns that depend on other trials."""
    is_complete = trial.state == TrialState.COMPLETE
    all_metrics = {}
    if is_complete:
        all_metrics = stored_summary(trial) | dict(zip(space.objectives, trial.values, strict=True))
    metrics = reported_metrics(all_metrics, space)
    searched_values = trial.user_attrs.get(SEARCHED_VALUES, {})
    searched_keys = space.keys.values()

    row: dict[str, Any] = {"trial": trial.number, "status": "finished" if is_complete else "failed"}
    row |= {name: metrics[name] for name in _LEADING_COLUMNS}
    # A searched key can also be an objective. It then has a value even if it was not sampled.
    row |= {key: searched_values.get(key, metrics.get(key)) for key in searched_keys}
    row["feasible"] = int(is_complete and not _missed_requirements(trial))
    row["failure"] = trial.user_attrs.get(FAILURE, "")
    row["run_id"] = trial.user_attrs.get(RUN_ID)
    row |= {name: value for name, value in metrics.items() if name not in searched_keys}
    return row


def blocking_requirements(trials: Sequence[FrozenTrial]) -> list[str]:
    """Return the requirements that keep a search from having a feasible trial.

    These are the ones that its closest trial misses. As in a plan, a trial that misses only the
    outage target is the closest, since it would otherwise pass for a solution.
    """

    def largest_limit_shortfall(missed: Mapping[str, float]) -> float:
        """Return the largest shortfall of a trial, without that of the outage."""
        limits = [value for name, value in missed.items() if name != OUTAGE_REQUIREMENT]
        return max(limits, default=0)

    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    missed = [_missed_requirements(trial) for trial in complete]
    return list(min(missed, key=largest_limit_shortfall))


def _missed_requirements(trial: FrozenTrial) -> dict[str, float]:
    """Return the shortfall of each requirement that a complete trial misses."""
    # Optuna also lists each constraint under its position, from the copy for the dashboard.
    return {
        name: shortfall
        for name, shortfall in trial.constraints.items()
        if shortfall > 0 and not name.isdecimal()
    }


def reported_metrics(metrics: Mapping[str, float], space: SearchSpace) -> dict[str, float]:
    """Select the metrics that a search's tables show, in the order of their columns.

    The headline metrics and the objectives are always there, as NaN if they have no value. The
    others, which include the user's own metrics, are there only if they have one.
    """
    selected = {name: metrics.get(name, np.nan) for name in (*_LEADING_COLUMNS, *space.objectives)}
    optional_columns = list(_OPTIONAL_COLUMNS)
    for name in (*space.simulation.metrics, *space.objectives):
        optional_columns += [name + suffix for suffix in names.CI_SUFFIXES]
    optional_columns += [name + names.COUNT_SUFFIX for name in space.simulation.metrics]
    return selected | {name: metrics[name] for name in optional_columns if name in metrics}


def is_maximised(objectives: Objectives) -> list[bool]:
    """Return, for each objective, whether a higher value is better."""
    return [direction == MAXIMIZE for direction in objectives.values()]


def hypervolume_so_far(
    trials: pd.DataFrame, objectives: Objectives, reference: Sequence[float]
) -> pd.Series:
    """Return, after each trial, the hypervolume of the feasible trials up to it."""
    points = trials[list(objectives)].to_numpy(float)
    is_feasible = trials["feasible"].to_numpy(bool)
    curve = hypervolume_curve(points, is_feasible, reference, is_maximised(objectives))
    return pd.Series(curve, name=_HYPERVOLUME)


def best_so_far(trials: pd.DataFrame, objectives: Objectives) -> pd.Series:
    """Return, after each trial, the best feasible value of the only objective so far, or NaN."""
    ((name, direction),) = objectives.items()
    values = np.where(trials["feasible"].to_numpy(bool), trials[name].to_numpy(float), np.nan)
    better_of_two = np.fmax if direction == MAXIMIZE else np.fmin
    return pd.Series(better_of_two.accumulate(values), name=_BEST_SO_FAR)


def front_flags(trials: pd.DataFrame, objectives: Objectives) -> np.ndarray:
    """Return 1 for each trial on the Pareto front of the feasible trials, and 0 for the others."""
    points = trials[list(objectives)].to_numpy(float)
    is_feasible = trials["feasible"].to_numpy(bool)
    flags = np.zeros(len(trials), int)
    flags[is_feasible] = on_front(points[is_feasible], is_maximised(objectives))
    return flags


def front_table(trials: pd.DataFrame, objectives: Objectives) -> pd.DataFrame:
    """Return the rows of `trials.csv` that are on the front, with the best first objective first.

    The new column `knee` is 1 for the knee of the front, and 0 for every other row.
    """
    maximised = is_maximised(objectives)
    progress_column = _HYPERVOLUME if len(objectives) > 1 else _BEST_SO_FAR
    front = trials[trials["on_front"] == 1].drop(columns=[*_NOT_IN_FRONT, progress_column])
    first_objective = next(iter(objectives))
    front = front.sort_values(first_objective, ascending=not maximised[0]).reset_index(drop=True)
    is_knee = np.zeros(len(front), int)
    if len(front):
        is_knee[knee(front[list(objectives)].to_numpy(float), maximised)] = 1
    front.insert(1, "knee", is_knee)
    return front
