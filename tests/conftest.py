"""Settings and fixtures that all tests share, and the rule that tells which tests are slow.

`make test` leaves out the slow tests. A test is slow if it uses a store, or if it is marked `slow`,
`cluster` or `package`. The few tests in `end_to_end/` use a store and still count as quick.
"""

import gc
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from fblsec.studies.process_setup import collect_garbage_rarely

# Set before anything imports MLflow: no test may use the internet.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""

END_TO_END = Path(__file__).with_name("end_to_end")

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


@pytest.hookimpl(tryfirst=True)  # before pytest selects tests by `-m`
def pytest_collection_modifyitems(items):
    """Add the marker `slow` to every test that needs a store, services or a new environment."""
    for test in items:
        if test.path.is_relative_to(END_TO_END):
            continue
        # Every fixture that gives a store, a command's process or a viewer needs `empty_store`.
        uses_store = "empty_store" in test.fixturenames
        if uses_store or test.get_closest_marker("cluster") or test.get_closest_marker("package"):
            test.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Keep the garbage collector from scanning the loaded libraries again and again."""
    gc.freeze()


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """Return the folder of an empty store. Tests copy it, as creating its tables takes seconds."""
    from fblsec.store.location import Location
    from fblsec.store.store import Store

    return Store(Location(str(tmp_path_factory.mktemp("empty") / "mlruns"))).folder


@pytest.fixture
def place(tmp_path, empty_store, monkeypatch):
    """Change into a new working folder that has an empty store, and return its `Workplace`."""
    from tests.workplace import Workplace

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copytree(empty_store, tmp_path / "mlruns")
    return Workplace(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """Skip the figures of searches, which would take most of the time of a test of a search."""
    monkeypatch.setattr("fblsec.cli.drawing._draw_search", lambda *_: [])
