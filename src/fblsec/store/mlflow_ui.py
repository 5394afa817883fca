"""Run the MLflow UI in a separate process that only this machine can reach."""

import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fblsec.store.mlflow_internals import ui_application, ui_settings
from fblsec.store.store import Store
from fblsec.store.viewer_links import HOST
from fblsec.support.errors import StoreError

_START_TIMEOUT_SECONDS = 120
_STOP_TIMEOUT_SECONDS = 5
_SHOWN_LOG_LENGTH = 300  # characters from the end of the log of a server that did not start


@contextmanager
def mlflow_ui(
    store: Store, port: int, dashboard_url: str
) -> Iterator[tuple[subprocess.Popen, str]]:
    """Serve the MLflow UI of a store during the `with` block, and yield its process and URL.

    The server has one worker, and MLflow's job runner is off. Links to the Optuna dashboard lead to
    `dashboard_url`.
    """
    base_url = f"http://{HOST}:{port}"
    url, folder = store.url, store.folder
    if store.copy:  # an edit must fail, because it would be lost with the copy
        url, folder = (
            f"sqlite:///file:{store.copy.file.name}?mode=ro&uri=true",
            store.copy.file.parent,
        )
    variables = ui_settings(url, dashboard_url) | {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    }
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            _server_command(port),
            env=os.environ | variables,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            if not _wait_until_serving(process, base_url):
                log.seek(0)
                raise StoreError(f"the MLflow UI did not start: {log.read()[-_SHOWN_LOG_LENGTH:]}")
            yield process, base_url
        finally:
            _stop(process)


def _server_command(port: int) -> list[str]:
    """Return the command that makes uvicorn serve `ui_application`."""
    factory = f"{ui_application.__module__}:{ui_application.__name__}"
    folder_above_package = Path(__file__).parents[2]
    command = [sys.executable, "-m", "uvicorn", "--factory", factory]
    command += ["--host", HOST, "--port", str(port), "--workers", "1", "--no-access-log"]
    command += ["--app-dir", str(folder_above_package)]
    return command


def _wait_until_serving(process: subprocess.Popen, base_url: str) -> bool:
    """Wait until the server answers. Return False if it exits first or takes too long."""
    opener_without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_TIMEOUT_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), opener_without_proxy.open(f"{base_url}/health", timeout=2):
            return True
        time.sleep(0.2)
    return False


def _stop(process: subprocess.Popen) -> None:
    """Ask a process to stop, and kill it if it has not stopped after a few seconds."""
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(_STOP_TIMEOUT_SECONDS)
    process.kill()
    process.wait()
