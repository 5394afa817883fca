"""Leave the process of a script or notebook as it was before a call of the library."""

import logging
import multiprocessing
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

# MLflow reads this variable whenever it could send something, so it is never set back.
TELEMETRY_VARIABLE = "MLFLOW_DISABLE_TELEMETRY"


@dataclass(frozen=True)
class _ProcessState:
    """The settings of the process that fblsec, or a library that it uses, may change."""

    environment: dict[str, str]
    warning_filters: list[Any]
    logger_levels: dict[logging.Logger, int]
    path: list[str]
    arguments: list[str]
    start_method: str | None

    @classmethod
    def capture(cls) -> Self:
        """Return the present state."""
        loggers = [logging.root, *logging.root.manager.loggerDict.copy().values()]
        levels = {logger: logger.level for logger in loggers if isinstance(logger, logging.Logger)}
        return cls(
            environment=dict(os.environ),
            warning_filters=list(warnings.filters),
            logger_levels=levels,
            path=sys.path[:],
            arguments=sys.argv[:],
            start_method=multiprocessing.get_start_method(allow_none=True),
        )

    def restore(self) -> None:
        """Put the process back into this state."""
        for name in os.environ.keys() - self.environment.keys() - {TELEMETRY_VARIABLE}:
            del os.environ[name]
        for name, value in self.environment.items():
            if name != TELEMETRY_VARIABLE and os.environ.get(name) != value:
                os.environ[name] = value
        if warnings.filters != self.warning_filters:
            warnings.resetwarnings()  # so that Python notices the change
            warnings.filters[:] = self.warning_filters  # type: ignore[index]
        for logger, level in self.logger_levels.items():
            if logger.level != level:
                logger.setLevel(level)
        sys.path[:] = self.path
        sys.argv[:] = self.arguments
        # Using multiprocessing fixes its start method, which the caller could then no longer set.
        multiprocessing.set_start_method(self.start_method, force=True)


_LOCK = threading.Lock()
# One entry for each call that is running. All of them are the state before the first call.
_saved_states: list[_ProcessState] = []


@contextmanager
def restoring_process_state() -> Iterator[None]:
    """Restore the environment, the warning filters and the rest of `_ProcessState` on leaving.

    If several calls overlap, as in threads, the last one to end restores the state.
    """
    with _LOCK:
        _saved_states.append(_saved_states[0] if _saved_states else _ProcessState.capture())
    try:
        yield
    finally:
        with _LOCK:
            state = _saved_states.pop()
            if not _saved_states:
                state.restore()


def end_joblib_workers() -> None:
    """End the processes that joblib keeps for its next call.

    They would still have the modules, the working folder and the environment of their first call.
    """
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown()
