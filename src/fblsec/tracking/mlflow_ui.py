"""The MLflow UI, as a process of its own on loopback."""

import os
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fblsec.support.errors import StoreError
from fblsec.tracking.mlflow_internals import ui_application, ui_settings
from fblsec.tracking.store import Store
from fblsec.tracking.viewer_links import HOST

_START_SECONDS = 120


@contextmanager
def mlflow_ui(store: Store, port: int, dashboard: str) -> Iterator[tuple[subprocess.Popen, str]]:
    """One worker and no job runner. Its links lead to the dashboard at the address given."""
    base = f"http://{HOST}:{port}"
    factory = f"{ui_application.__module__}:{ui_application.__name__}"
    options = ["--host", HOST, "--port", str(port), "--workers", "1", "--no-access-log"]
    options += ["--app-dir", str(Path(__file__).parents[2])]
    settings = ui_settings(store.url, dashboard) | {
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_AI_GATEWAY": "false",
    }
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "uvicorn", "--factory", factory, *options],
            env=os.environ | settings,
            cwd=store.folder,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            if not _answers(process, base):
                log.seek(0)
                raise StoreError(f"the MLflow UI did not start: {log.read()[-300:]}")
            yield process, base
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()
            process.wait()


def _answers(process: subprocess.Popen, base: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), direct.open(f"{base}/health", timeout=2):
            return True
        time.sleep(0.2)
    return False
