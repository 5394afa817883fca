"""Use the parts of Optuna and of its dashboard that are not in their public API.

`tests/test_private_apis.py` checks them, since a new version may change them.
"""

from collections.abc import Iterable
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
