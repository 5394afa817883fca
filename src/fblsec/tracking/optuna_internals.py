"""What fblsec uses of Optuna's and its dashboard's private API. `test_private_apis.py` tries it."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from optuna import Study
from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, Trial, TrialState


@contextmanager
def batched(study: Study) -> Iterator[None]:
    """What this thread writes goes in one transaction, and the trials stay as they were last read.

    Optuna would commit each parameter and attribute alone, and read the trials for each decision.
    """
    cached: Any = study._storage
    session = cached._backend.scoped_session()
    cached._read_trials_from_remote_storage = lambda _: None
    session.commit, session.close = session.flush, lambda: None
    try:
        try:
            yield
        finally:
            del cached._read_trials_from_remote_storage, session.commit, session.close
        session.commit()
    finally:
        session.close()


def set_mark(storage: BaseStorage, trial: Trial | FrozenTrial, key: str, value: Any) -> None:
    """A system attribute, which the dashboard does not show."""
    storage.set_trial_system_attr(trial._trial_id, key, value)


def mark_of(trial: FrozenTrial, key: str, default: Any = None) -> Any:
    return trial.system_attrs.get(key, default)


def show_constraints(storage: BaseStorage, trial: Trial, values: Iterable[float]) -> None:
    """Samplers read a trial's named constraints; the dashboard reads only this older list."""
    set_mark(storage, trial, "constraints", list(values))


def enqueued_params(trial: FrozenTrial) -> dict[str, Any] | None:
    """What `enqueue_trial` was given for this trial, if that made it."""
    return mark_of(trial, "fixed_params")


def write_note(trial: Trial, markdown: str) -> None:
    """A short first note. The dashboard's `save_note` reads every other note of the study twice."""
    for key, value in (("note_ver", 1), ("note_str:0", markdown)):
        name = f"dashboard:{trial._trial_id}:{key}"
        trial.storage.set_study_system_attr(trial.study._study_id, name, value)


def complete(trial: Trial, values: Sequence[float]) -> None:
    """As `Study.tell` with `skip_if_finished`, which reads the whole trial before and after."""
    with suppress(UpdateFinishedTrialError):
        trial.storage.set_trial_state_values(trial._trial_id, TrialState.COMPLETE, values)


def fail(storage: BaseStorage, trial: Trial | FrozenTrial, key: str, cause: str) -> None:
    """With the cause as a user attribute, which only a trial's own process could set otherwise."""
    storage.set_trial_user_attr(trial._trial_id, key, cause)
    storage.set_trial_state_values(trial._trial_id, TrialState.FAIL)


def asks_for_importances(path: str) -> int | None:
    """The study's id, if this is where the dashboard's page gets its plot of importances."""
    match = re.fullmatch(r"/api/studies/(\d+)/param_importances", path)
    return int(match[1]) if match else None


def importances_answer(shares: Iterable[Mapping[str, float]]) -> dict[str, Any]:
    """What that page expects, from each objective's shares by parameter."""
    bars = [[{"name": k, "importance": v} for k, v in each.items()] for each in shares]
    return {"param_importances": bars}
