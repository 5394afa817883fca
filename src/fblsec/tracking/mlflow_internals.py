"""All that fblsec uses of MLflow beyond its public API. `tests/test_private_apis.py` tries it."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sqlalchemy
from mlflow.utils.credentials import get_default_host_creds
from mlflow.utils.rest_utils import http_request

from fblsec.tracking.view_format import PAGE_SCRIPT
from fblsec.tracking.viewer_links import relinked

_DASHBOARD = "FBLSEC_DASHBOARD"  # its address, in the environment of MLflow's UI


def ui_settings(url: str, dashboard: str) -> dict[str, str]:
    """The environment for `ui_application`, as `mlflow server` hands it to its workers."""
    return {
        "_MLFLOW_SERVER_FILE_STORE": url,
        "_MLFLOW_SERVER_ARTIFACT_ROOT": "mlflow-artifacts:/",
        "_MLFLOW_SERVER_ARTIFACT_DESTINATION": "./mlartifacts",
        "_MLFLOW_SERVER_SERVE_ARTIFACTS": "true",
        _DASHBOARD: dashboard,
    }


def ui_application() -> Any:
    """What `mlflow server` has uvicorn serve, with our script and links to the dashboard."""
    from mlflow.server import app, fastapi_app

    def page_with_our_script() -> str:
        page = Path(str(app.static_folder), "index.html").read_text("utf-8")
        return page.replace("</head>", f"<script>{PAGE_SCRIPT}</script></head>")

    app.view_functions[app.url_map.bind("").match("/")[0]] = page_with_our_script
    app.wsgi_app = relinked(app.wsgi_app, os.environ[_DASHBOARD])  # type: ignore[assignment]
    return fastapi_app.app


def ask_health(url: str, seconds: int) -> None:
    """One request through MLflow's own transport, which knows its certificates and logins."""
    login = get_default_host_creds(url)
    http_request(login, "/health", "GET", max_retries=0, timeout=seconds, raise_on_status=False)


def drop_connections(url: str) -> None:
    """MLflow keeps them for good, and one may be to a file that has been replaced since."""
    module = sys.modules.get("mlflow.store.tracking.sqlalchemy_store")
    if module and url in module.SqlAlchemyStore._engine_map:
        module.SqlAlchemyStore._engine_map[url].dispose()


def files_of(artifacts: Path, run_id: str) -> Path:
    """Where MLflow puts a run's files, under its experiment's artifact location."""
    return artifacts / run_id / "artifacts"


def move_artifacts(
    url: str, experiment_id: str, artifacts: Path, moved: Callable[[str], bool], always: bool
) -> None:
    """MLflow keeps absolute artifact paths, and has no call to change them.

    The runs that have `moved` are pointed to `artifacts`; if any has, or `always`, new ones too.
    """
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    with engine.begin() as connection:

        def execute(statement: str, **values: object) -> sqlalchemy.Result:
            return connection.execute(sqlalchemy.text(statement), values)

        number = int(experiment_id)
        found = execute("SELECT run_uuid FROM runs WHERE experiment_id = :n", n=number)
        runs = [run for (run,) in found.all() if moved(run)]
        if runs or always:
            change = "UPDATE experiments SET artifact_location = :to WHERE experiment_id = :n"
            execute(change, to=artifacts.as_uri(), n=number)
        for run in runs:
            change = "UPDATE runs SET artifact_uri = :to WHERE run_uuid = :run"
            execute(change, to=files_of(artifacts, run).as_uri(), run=run)
