"""How much each parameter of a study matters to each objective."""

from collections.abc import Mapping, Sequence

import optuna
import pandas as pd
from optuna.trial import FrozenTrial, TrialState


def importances(trials: Sequence[FrozenTrial], objectives: Mapping[str, str]) -> pd.DataFrame:
    """Each parameter's share of an objective's variance, by a seeded random forest.

    `objectives` gives each name its direction, in the order of the trials' values. A parameter
    that only some trials have is left out, and an objective that never changes has no shares.
    """
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    study = optuna.create_study(directions=list(objectives.values()))  # type: ignore[arg-type]
    study.add_trials(complete)
    columns: dict[str, dict[str, float]] = {name: {} for name in objectives}
    for index, name in enumerate(objectives):
        if len({trial.values[index] for trial in complete}) > 1:
            columns[name] = optuna.importance.get_param_importances(
                study,
                evaluator=optuna.importance.MeanDecreaseImpurityImportanceEvaluator(seed=0),
                target=lambda trial, index=index: trial.values[index],  # type: ignore[misc]
            )
    return pd.DataFrame(columns).rename_axis("parameter").reset_index()
