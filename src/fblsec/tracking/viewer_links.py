"""Links into the two viewers. Stored ones name the default ports; `relinked` mends that."""

import re
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

MLFLOW_PORT, DASHBOARD_PORT = 5000, 8080
HOST = "127.0.0.1"
_MLFLOW, _DASHBOARD = (f"http://{HOST}:{port}" for port in (MLFLOW_PORT, DASHBOARD_PORT))
_TRAINING = "?workflowType=machine_learning"  # without it, MLflow opens pages that show no runs


def runs_link(base: str, experiment_id: str, view: str) -> str:
    """The table of runs in a saved view. With no `base`, it is a link within MLflow."""
    page = f"#/experiments/{experiment_id}/runs{_TRAINING}&viewStateShareKey={view}"
    return f"{base}/{page}" if base else page


def run_link(server: str | None, experiment_id: str, run_id: str) -> str:
    base = server.rstrip("/") if server else _MLFLOW
    return f"{base}/#/experiments/{experiment_id}/runs/{run_id}{_TRAINING}"


def artifact_link(run_id: str, name: str) -> str:
    """A run's file, from within MLflow."""
    return f"get-artifact?run_uuid={run_id}&path={name}"


def study_link(study_id: int, trial: int | None = None) -> str:
    page = "" if trial is None else f"/trials?numbers={trial}"
    return f"{_DASHBOARD}/dashboard/studies/{study_id}{page}"


def relinked(viewer: WSGIApplication, other: str) -> WSGIApplication:
    """A viewer whose JSON answers link to the other viewer at the address `other`."""
    stored = f"{re.escape(_MLFLOW)}(?=/#/experiments/)|{re.escape(_DASHBOARD)}(?=/dashboard/)"
    bare = r"(/#/experiments/\d+/runs/[0-9a-f]{32})\)"  # as the first release wrote them

    def application(request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        if not re.search("api/|graphql", request["PATH_INFO"]):
            return viewer(request, respond)
        head: list[Any] = []
        chunks = viewer(request, lambda *given: head.extend(given))  # type: ignore[arg-type]
        try:
            body = b"".join(chunks)
        finally:
            getattr(chunks, "close", tuple)()
        status, headers = head[:2]
        if any(value.startswith("application/json") for _, value in headers):
            body = re.sub(stored.encode(), other.encode(), body)
            body = re.sub(bare.encode(), rf"\1{_TRAINING})".encode(), body)
            headers = [each for each in headers if each[0].lower() != "content-length"]
            headers.append(("Content-Length", str(len(body))))
        respond(status, headers)
        return [body]

    return application
