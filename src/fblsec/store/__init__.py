"""Read and write the store: the MLflow and Optuna databases and the files of the runs.

`reading` loads runs into a `ResultsTable`, through `migration`. Figures, tables and verdicts are
functions of that table, so their tests can build one without a store.

No other package uses MLflow directly. Importing this package turns off MLflow's telemetry and its
other requests to the internet, so it must be imported before MLflow is.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from fblsec.support.process_state import TELEMETRY_VARIABLE, restoring_process_state

# The user's own values of these variables take priority.
_MLFLOW_DEFAULTS = {
    # Keep MLflow's own messages out of the output. It logs a traceback for errors that it raises.
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # By default MLflow retries a server that is down for several minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}


def _prepare_mlflow_import() -> None:
    """Turn off MLflow's requests to the internet, and the hint that it prints on import."""
    os.environ[TELEMETRY_VARIABLE] = "true"
    os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""
    os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "1")


def configure_mlflow() -> None:
    """Make MLflow quiet and quick to give up, in this process and in the workers that it starts."""
    _prepare_mlflow_import()
    for name, value in _MLFLOW_DEFAULTS.items():
        os.environ.setdefault(name, value)
    logging.getLogger("mlflow").setLevel(os.environ["MLFLOW_LOGGING_LEVEL"].upper())


@contextmanager
def using_mlflow() -> Iterator[None]:
    """Configure MLflow for one call of the library, and restore the caller's process afterwards.

    Every public function that opens a store has this as a decorator.
    """
    with restoring_process_state():
        configure_mlflow()
        yield


_prepare_mlflow_import()
