"""Use the parts of Optuna and of its dashboard that are not in their public API.

`tests/test_private_apis.py` checks them, since a new version may change them.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, Trial, TrialState


def set_system_attribute(
    storage: BaseStorage, trial: Trial | FrozenTrial, key: str, value: Any
) -> None:
    """Set a system attribute of a trial. Unlike a user attribute, the dashboard hides it."""
    storage.set_trial_system_attr(trial._trial_id, key, value)


def get_system_attribute(trial: FrozenTrial, key: str, default: Any = None) -> Any:
    """Return a system attribute of a trial, or `default` if it is not set."""
    return trial.system_attrs.get(key, default)


def show_constraints(storage: BaseStorage, trial: Trial, values: Iterable[float]) -> None:
    """Store a trial's constraint values as the plain list that the dashboard reads.

    The samplers read the newer named constraints, but the dashboard does not.
    """
    set_system_attribute(storage, trial, "constraints", list(values))


def enqueued_params(trial: FrozenTrial) -> dict[str, Any] | None:
    """Return the parameters with which `enqueue_trial` made a trial, or None if it did not."""
    return get_system_attribute(trial, "fixed_params")


def fail(storage: BaseStorage, trial: Trial | FrozenTrial, cause_key: str, cause: str) -> None:
    """Mark a trial failed, and store the cause in the user attribute `cause_key`.

    With the public API, only the process that runs the trial could set that attribute.
    """
    storage.set_trial_user_attr(trial._trial_id, cause_key, cause)
    storage.set_trial_state_values(trial._trial_id, TrialState.FAIL)


def study_id_of_importances_request(path: str) -> int | None:
    """Return the study's id if a URL path is the dashboard's request for importances, or None."""
    match = re.fullmatch(r"/api/studies/(\d+)/param_importances", path)
    return int(match[1]) if match else None


def importances_response(objectives: Iterable[Mapping[str, float]]) -> dict[str, Any]:
    """Return parameter importances in the JSON form that the dashboard's page expects.

    Args:
        objectives: for each objective, the importance of each parameter by its name.
    """
    charts = []
    for importances in objectives:
        charts.append([{"name": name, "importance": value} for name, value in importances.items()])
    return {"param_importances": charts}
