"""Build links into the two viewers: the MLflow UI and the Optuna dashboard.

Stored links name the default ports. `with_rewritten_links` corrects them while a viewer is served.
"""

import re
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

HOST = "127.0.0.1"
MLFLOW_PORT = 5000
DASHBOARD_PORT = 8080

_DEFAULT_MLFLOW_URL = f"http://{HOST}:{MLFLOW_PORT}"
_DEFAULT_DASHBOARD_URL = f"http://{HOST}:{DASHBOARD_PORT}"
# Without this query, MLflow opens its pages for language models, which show no runs.
_WORKFLOW_QUERY = "?workflowType=machine_learning"

# Matches the default address of either viewer at the start of a stored link.
_DEFAULT_ADDRESS = (
    f"{re.escape(_DEFAULT_MLFLOW_URL)}(?=/#/experiments/)"
    f"|{re.escape(_DEFAULT_DASHBOARD_URL)}(?=/dashboard/)"
).encode()


def runs_link(base_url: str, experiment_id: str, view_key: str | None) -> str:
    """Return a link to a saved view. With an empty `base_url`, it works only inside MLflow."""
    page = f"#/experiments/{experiment_id}/runs{_WORKFLOW_QUERY}"
    if view_key:
        page += f"&viewStateShareKey={view_key}"
    return f"{base_url}/{page}" if base_url else page


def run_link(server_url: str | None, experiment_id: str, run_id: str) -> str:
    """Return a link to a run's page on a tracking server or, without one, in `fblsec ui`."""
    base_url = server_url.rstrip("/") if server_url else _DEFAULT_MLFLOW_URL
    return f"{base_url}/#/experiments/{experiment_id}/runs/{run_id}{_WORKFLOW_QUERY}"


def artifact_link(run_id: str, name: str) -> str:
    """Return a link to one of a run's files. It works only inside MLflow."""
    return f"get-artifact?run_uuid={run_id}&path={name}"


def study_link(study_id: int, trial_number: int | None = None) -> str:
    """Return a link to a study, or to one of its trials, in the Optuna dashboard."""
    link = f"{_DEFAULT_DASHBOARD_URL}/dashboard/studies/{study_id}"
    if trial_number is not None:
        link += f"/trials?numbers={trial_number}"
    return link


def with_rewritten_links(viewer: WSGIApplication, other_viewer_url: str) -> WSGIApplication:
    """Wrap a viewer, so that the links in its JSON responses lead to `other_viewer_url`."""

    def application(request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Pass a request to the viewer, and rewrite the response if it is JSON from the API."""
        if not re.search("api/|graphql", request["PATH_INFO"]):
            return viewer(request, start_response)
        status, headers, body = _read_response(viewer, request)
        if any(value.startswith("application/json") for _, value in headers):
            body = re.sub(_DEFAULT_ADDRESS, other_viewer_url.encode(), body)
            headers = [(name, value) for name, value in headers if name.lower() != "content-length"]
            headers.append(("Content-Length", str(len(body))))
        start_response(status, headers)
        return [body]

    return application


def _read_response(
    application: WSGIApplication, request: WSGIEnvironment
) -> tuple[str, list[tuple[str, str]], bytes]:
    """Call a WSGI application, and return the status, headers and whole body of its response."""
    start_arguments: list[Any] = []

    def start_response(*arguments: Any) -> Any:
        start_arguments.extend(arguments)

    chunks = application(request, start_response)
    try:
        body = b"".join(chunks)
    finally:
        if hasattr(chunks, "close"):
            chunks.close()
    status, headers = start_arguments[:2]
    return status, headers, body
