"""Shared stores and Slurm jobs. These tests need the services that `with_services.sh` starts."""

import json
import os
import shutil
from pathlib import Path

import psutil
import pytest
from optuna.trial import TrialState

import fblsec
from tests.workplace import HEADLINE, HOLDING, finish, kill, wait_until

pytestmark = pytest.mark.cluster

SERVER = os.environ.get("FBLSEC_TEST_MLFLOW")
DATABASE = os.environ.get("FBLSEC_TEST_DATABASE")
SHARED = [f"databases.mlflow={SERVER}", f"databases.optuna={DATABASE}/studies"]
SLURM = ["hydra/launcher=submitit_slurm", "hydra.launcher.cpus_per_task=1"]


def assert_no_password(place, *ended):
    """Assert that the database's password is in no output of these commands, and in no file."""
    password = os.environ["FBLSEC_TEST_PASSWORD"].split()[-1]
    assert not [command for command in ended if password in command.out + command.err]
    roots = (place.folder, Path(os.environ["FBLSEC_TEST_SERVICES"], "artifacts"))
    files = [path for root in roots for path in root.rglob("*") if path.is_file()]
    assert not [path for path in files if password.encode() in path.read_bytes()]


def test_serial_joblib_and_slurm_agree(place):
    sweep = ["run", "-m", "algorithm=joint,direct", "csi=perfect,partial", "draws=100"]
    place.ok(*sweep)
    expected = fblsec.load_results()[HEADLINE]
    for name, launcher in {"joblib": ["hydra/launcher=joblib"], "slurm": SLURM}.items():
        ended = place.process(*sweep, *SHARED, *launcher, f"project={name}")
        assert ended.code == 0, ended.err
        assert fblsec.load_results(mlflow=SERVER, project=name)[HEADLINE].equals(expected)
        assert_no_password(place, ended)
    assert list(Path("multirun").glob("*/*/.submitit/*/*_result.pkl"))
    place.ok(*sweep, *SHARED, "project=slurm", "resume=true")
    assert len(place.runs("run", store=SERVER, project="slurm")) == 4  # no job ran again
    place.ok("report", "--mlflow", SERVER, "--project", "slurm", "--out", "out")
    assert Path("out/differences.csv").exists()


def test_runs_can_go_straight_to_postgresql(place):
    url = f"{DATABASE}/runs"
    ended = place.process("run", "draws=4", f"databases.mlflow={url}", "project=direct")
    assert ended.code == 0, ended.err
    assert list(fblsec.load_results(mlflow=url, project="direct")["status"]) == ["finished"]
    assert_no_password(place, ended)


def test_a_store_with_its_runs_in_postgresql_can_be_moved(place):
    shared = [f"databases.mlflow={DATABASE}/runs", "project=moved", "algorithm=rzf", "draws=4"]
    place.ok("run", "-m", *shared, "seed=1,2", "store=first")
    shutil.move("first", "second")
    place.ok("run", *shared, "store=second")
    place.ok("report", *shared[:2], "store=second")
    assert not Path("first").exists()


def test_four_workers_finish_one_study_while_one_is_killed(place):
    """Each has a store folder of its own, as on separate nodes: only the databases join them."""
    place.write("held.py", HOLDING)
    hold = place.write("hold", "0")
    precoder = ["algorithm=custom", "algorithm.function=held.py:precode", "draws=16"]
    search = [
        "run",
        "search=pareto",
        "search.name=four",
        "search.trials=40",
        "project=four",
        *precoder,
    ]
    workers = [place.start(*search, *SHARED, f"store=node{n}") for n in range(4)]
    try:
        wait_until(lambda: len(list(Path().glob("holding-*"))) == 4)
        kill(workers[0])
    finally:
        hold.unlink()
        ended = [finish(worker) for worker in workers[1:]]
    assert [worker.code for worker in ended] == [0, 0, 0], ended
    study = place.study("four", f"{DATABASE}/studies")
    complete = study.get_trials(states=[TrialState.COMPLETE])
    assert len({json.dumps(trial.params) for trial in complete}) == len(complete) == 40
    assert [t.user_attrs["failure"] for t in study.trials if t not in complete] == ["interrupted"]
    assert len({json.loads(t.system_attrs["fblsec.process"])["pid"] for t in complete}) == 3
    runs = {"store": SERVER, "project": "four"}
    assert len(place.runs("trial", "FINISHED", **runs)) == 40
    assert len(place.runs("trial", "KILLED", **runs)) == 1
    assert [run.info.status for run in place.runs("study", **runs)] == ["FINISHED"]
    assert not any(psutil.pid_exists(worker.pid) for worker in workers)
    assert_no_password(place, *ended)


def test_slurm_jobs_join_one_study(place):
    search = ["search=pareto", "search.name=nodes", "search.trials=30", "search.node=range(3)"]
    ended = place.process("run", "-m", *search, "draws=16", "project=nodes", *SHARED, *SLURM)
    assert ended.code == 0, ended.err
    trials = place.study("nodes", f"{DATABASE}/studies").trials
    assert len({json.dumps(trial.params) for trial in trials}) == len(trials) == 30
    place.ok("report", "--mlflow", SERVER, "--project", "nodes", "--out", "out")
    assert Path("out/front.csv").exists()
    assert_no_password(place, ended)
