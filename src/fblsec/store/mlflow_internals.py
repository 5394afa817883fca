"""Use the parts of MLflow that are not in its public API.

`tests/test_private_apis.py` checks them, since a new MLflow may change them.
"""

import os
import sys
from collections.abc import Callable
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import sqlalchemy
from alembic.script import ScriptDirectory
from mlflow.utils.credentials import get_default_host_creds
from mlflow.utils.rest_utils import http_request

from fblsec.store.viewer_links import with_rewritten_links

# The environment variable that gives the process of the MLflow UI the dashboard's address.
_DASHBOARD_VARIABLE = "FBLSEC_DASHBOARD"


def ui_settings(store_url: str, dashboard_url: str) -> dict[str, str]:
    """Return the environment variables that `ui_application` needs.

    MLflow's variables are the ones that `mlflow server` passes to its workers.
    """
    return {
        "_MLFLOW_SERVER_FILE_STORE": store_url,
        "_MLFLOW_SERVER_ARTIFACT_ROOT": "mlflow-artifacts:/",
        "_MLFLOW_SERVER_ARTIFACT_DESTINATION": "./mlartifacts",
        "_MLFLOW_SERVER_SERVE_ARTIFACTS": "true",
        _DASHBOARD_VARIABLE: dashboard_url,
    }


def ui_application() -> Any:
    """Return the web application of `mlflow server`, for uvicorn to serve.

    Its links to the dashboard use the dashboard's real port.
    """
    from mlflow.server import app, fastapi_app

    dashboard_url = os.environ[_DASHBOARD_VARIABLE]
    app.wsgi_app = with_rewritten_links(app.wsgi_app, dashboard_url)  # type: ignore[assignment]
    return fastapi_app.app


def request_health(url: str, timeout_seconds: int) -> None:
    """Request a tracking server's health page once. Raise `MlflowException` if nothing answers.

    MLflow's own HTTP code sends the request, because it knows the user's certificates and logins.
    """
    login = get_default_host_creds(url)
    http_request(
        login, "/health", "GET", max_retries=0, timeout=timeout_seconds, raise_on_status=False
    )


@cache
def schema_revisions() -> list[str]:
    """Return the ids of the database schemas that this MLflow knows, starting with its own."""
    scripts = ScriptDirectory(str(resources.files("mlflow") / "store" / "db_migrations"))
    return [script.revision for script in scripts.walk_revisions()]


def drop_connections(url: str) -> None:
    """Close MLflow's cached connections to a database.

    MLflow never closes them itself, and one may lead to a file that has been replaced since.
    """
    module = sys.modules.get("mlflow.store.tracking.sqlalchemy_store")
    if module and url in module.SqlAlchemyStore._engine_map:
        module.SqlAlchemyStore._engine_map[url].dispose()


def run_artifact_folder(artifact_root: Path, run_id: str) -> Path:
    """Return the folder in which MLflow keeps a run's files, below its experiment's root."""
    return artifact_root / run_id / "artifacts"


def move_artifacts(
    url: str,
    experiment_id: str,
    artifact_root: Path,
    has_moved: Callable[[str], bool],
    always_move_experiment: bool,
) -> None:
    """Update the artifact paths in MLflow's database after the files have moved.

    MLflow stores absolute paths and has no call to change them, so this function uses SQL.

    Args:
        url: MLflow's database.
        experiment_id: the experiment whose runs are updated.
        artifact_root: the new folder of the files.
        has_moved: says, for a run's id, whether its files are in the new folder.
        always_move_experiment: whether future runs use the new folder even if no run has moved.
    """
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    with engine.begin() as connection:

        def execute(statement: str, **values: object) -> sqlalchemy.Result:
            return connection.execute(sqlalchemy.text(statement), values)

        rows = execute("SELECT run_uuid FROM runs WHERE experiment_id = :id", id=int(experiment_id))
        moved_run_ids = [run_id for (run_id,) in rows.all() if has_moved(run_id)]
        if moved_run_ids or always_move_experiment:
            execute(
                "UPDATE experiments SET artifact_location = :uri WHERE experiment_id = :id",
                uri=artifact_root.as_uri(),
                id=int(experiment_id),
            )
        for run_id in moved_run_ids:
            execute(
                "UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :id",
                uri=run_artifact_folder(artifact_root, run_id).as_uri(),
                id=run_id,
            )
