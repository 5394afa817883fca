"""`fblsec.sweep`, from a test, a script and a notebook."""

import os
import shutil
import signal
import subprocess
import sys
import threading

import hydra
import mlflow
import nbformat
import pytest
from nbclient import NotebookClient

import fblsec

RATE = "sum_secrecy_rate"
MATCHED = "def matched(problem):\n    return {} * problem.project(problem.users.swapaxes(1, 2))\n"


def matched(problem):
    return problem.project(problem.users.swapaxes(1, 2))


def process_state():
    """Return everything in this process that a sweep must leave unchanged."""
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    hydras = hydra.compose(overrides=["+a=1"])
    run, uri = mlflow.active_run().info.run_id, mlflow.get_tracking_uri()
    return handlers, os.getcwd(), sys.argv[:], sys.path[:], dict(os.environ), run, uri, hydras


def test_sweeps_leave_the_caller_as_it_was(place, empty_store, monkeypatch):
    def wandering(problem):
        os.chdir("mlruns")
        os.chdir("..")
        return matched(problem)

    shutil.copytree(empty_store, "own")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{place.folder}/own/mlflow.db")
    with mlflow.start_run() as own, hydra.initialize(version_base="1.3"):
        before = process_state()
        frame = fblsec.sweep("algorithm=mine,mrt", "draws=8", "label=a", mine=wandering)
        trials = fblsec.sweep("search=tune", "search.trials=3", "draws=8")
        with pytest.raises(fblsec.InputError, match="did you mean power_dbm"):
            fblsec.sweep("system.powr_dbm=3")
        with pytest.raises(fblsec.InputError, match="got 'mine'"):
            fblsec.sweep("algorithm=mine")
        assert process_state() == before
    assert not mlflow.get_run(own.info.run_id).data.metrics
    assert frame.equals(fblsec.load_results("a"))
    assert frame["algorithm"].tolist() == ["mine", "mrt"]
    assert frame[RATE][0] == pytest.approx(
        fblsec.solve(fblsec.OneRing().draw(8), matched).summary()[RATE]
    )
    assert trials["trial"].tolist() == [0, 1, 2]


def test_the_callers_own_hydra_reads_only_its_own_files(place):
    place.write("own/config.yaml", "defaults:\n  - _self_\n  - optional csi: partial\ntime: 1:8\n")
    fblsec.sweep("algorithm=mine", "draws=2", mine=matched)
    with hydra.initialize_config_dir(str(place.folder / "own"), version_base="1.3"):
        assert hydra.compose("config", ["+algorithm=mine"]) == {"time": 68, "algorithm": "mine"}


def test_a_failed_job_has_its_row_and_invalid_arguments_raise_errors(place):
    frame = fblsec.sweep("algorithm=mine,rzf", "draws=4", mine=lambda problem: 1 / 0)
    assert frame["status"].tolist() == ["failed", "finished"]
    assert "ZeroDivisionError" in frame["failure"][0]
    with pytest.raises(fblsec.InputError, match="as in 'draws="):
        fblsec.sweep(draws=4)
    with pytest.raises(fblsec.InputError, match="overrides as text"):
        fblsec.sweep(["draws=4"])


def test_a_store_that_was_replaced_is_opened_anew_even_from_a_thread(place, empty_store):
    fblsec.sweep("algorithm=rzf", "draws=4")
    shutil.rmtree("mlruns")
    shutil.copytree(empty_store, "mlruns")
    thread = threading.Thread(target=fblsec.sweep, args=["algorithm=mrt,zf", "draws=4"])
    thread.start()
    thread.join()
    assert len(place.runs("run", "FINISHED")) == 2


def test_a_script_runs_once_though_it_starts_workers(place):
    script = f"""
import fblsec
print("the script began")
{MATCHED.format(1)}
own = ["algorithm=custom", "algorithm.function=__main__:matched", "draws=4"]
frame = fblsec.sweep(*own, "search=paper", "search.trials=40", "search.workers=2")
assert (frame["status"] == "finished").sum() == 40
"""
    done = subprocess.run(
        [sys.executable, place.write("s.py", script)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("the script began") == 1
    assert "a worker stopped" not in done.stderr


def test_a_notebooks_precoder_reaches_workers_and_an_edit_counts(place):
    sweep = """fblsec.sweep("algorithm=custom,mrt", "algorithm.function=__main__:matched",
        "draws=8", "resume=true", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")"""
    cells = [
        "import fblsec",
        MATCHED.format(1),
        f"first = {sweep}\nagain = {sweep}",
        MATCHED.format(0.5),
        f"edited = {sweep}",
        "assert first.run_id.equals(again.run_id)",
        "assert (first.run_id == edited.run_id).tolist() == [False, True]",
        "assert first['algorithm.sha256'][0] != edited['algorithm.sha256'][0]",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, kernel_name="python3", timeout=600).execute()
    own = [run for run in place.runs("run", "FINISHED") if "algorithm.function" in run.data.params]
    assert [run.data.metrics["power_used"] for run in own] == pytest.approx([1, 0.25])
