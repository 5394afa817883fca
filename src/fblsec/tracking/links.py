"""Links into the two viewers."""

MLFLOW_PORT, DASHBOARD_PORT = 5000, 8080
HOST = "127.0.0.1"


def runs_link(base: str, experiment_id: str) -> str:
    """Without the query, MLflow opens a page that shows no runs."""
    return f"{base}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def run_link(server: str | None, experiment_id: str, run_id: str) -> str:
    base = server.rstrip("/") if server else f"http://{HOST}:{MLFLOW_PORT}"
    return f"{base}/#/experiments/{experiment_id}/runs/{run_id}"


def study_link(study_id: int, trial: int | None = None) -> str:
    page = "" if trial is None else f"/trials?numbers={trial}"
    return f"http://{HOST}:{DASHBOARD_PORT}/dashboard/studies/{study_id}{page}"
