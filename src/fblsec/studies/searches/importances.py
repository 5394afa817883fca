"""How much each parameter of a study matters to each objective."""

from collections.abc import Mapping, Sequence
from functools import partial

import optuna
import pandas as pd
from optuna.trial import FrozenTrial, TrialState


def importances(trials: Sequence[FrozenTrial], objectives: Mapping[str, str]) -> pd.DataFrame:
    """Return the fraction of each objective's variance that each parameter explains.

    The fractions come from a seeded random forest. The table has a row for each parameter that
    all complete trials have, and a column for each objective. The column of an objective that
    never changes is empty.

    Args:
        trials: those of the study.
        objectives: the direction of each objective by name, in the order of the trials' values.
    """
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    study = optuna.create_study(directions=list(objectives.values()))  # type: ignore[arg-type]
    study.add_trials(complete)
    columns: dict[str, dict[str, float]] = {name: {} for name in objectives}
    for index, name in enumerate(objectives):
        distinct_values = {trial.values[index] for trial in complete}
        if len(distinct_values) > 1:
            columns[name] = optuna.importance.get_param_importances(
                study,
                evaluator=optuna.importance.MeanDecreaseImpurityImportanceEvaluator(seed=0),
                target=partial(_objective_value, index),
            )
    return pd.DataFrame(columns).rename_axis("parameter").reset_index()


def _objective_value(index: int, trial: FrozenTrial) -> float:
    """Return a trial's value of the objective with this index."""
    return trial.values[index]
