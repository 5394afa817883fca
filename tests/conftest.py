import gc
import os
import shutil
import sys

import pytest
from hypothesis import HealthCheck, settings

from fblsec.jobs.process_setup import collect_garbage_rarely

# Set before anything imports MLflow: no test may call out.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
collect_garbage_rarely()


def pytest_collection_finish():
    gc.freeze()  # the libraries are loaded, and need not be looked through again


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """Setting up MLflow's tables takes seconds, so tests start from a copy."""
    from fblsec.tracking.location import Location
    from fblsec.tracking.store import Store

    return Store(Location(str(tmp_path_factory.mktemp("empty") / "mlruns"))).folder


@pytest.fixture
def place(tmp_path, empty_store, monkeypatch):
    """A working folder with an empty store."""
    from tests.workplace import Workplace

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copytree(empty_store, tmp_path / "mlruns")
    return Workplace(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests of how studies run and go on. The figures would take most of their time."""
    monkeypatch.setattr("fblsec.jobs.study_summary.save_front_figures", lambda *_: [])
