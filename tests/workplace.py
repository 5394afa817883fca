"""Using the product as a person does: from a folder, through its commands."""

import contextlib
import io
import json
import os
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import optuna
import pandas as pd
from mlflow import MlflowClient

from fblsec.cli.main import main
from tests.forking import Forked

ROOT = Path(__file__).parents[1]
HEADLINE = ["sum_secrecy_rate", "max_error_probability", "max_information_leakage"]


@dataclass
class Ended:
    code: int
    out: str
    err: str


@dataclass
class Workplace:
    folder: Path

    def call(self, *arguments):
        """`fblsec ...` in this process, which saves the seconds that imports take."""
        out, err, argv = io.StringIO(), io.StringIO(), sys.argv[:]
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            with (
                contextlib.redirect_stdout(out),
                contextlib.redirect_stderr(err),
                contextlib.chdir(self.folder),
            ):
                return Ended(main(list(map(str, arguments))), out.getvalue(), err.getvalue())
        finally:
            sys.argv[:] = argv
            for number, handler in handlers.items():
                signal.signal(number, handler)

    def ok(self, *arguments):
        ended = self.call(*arguments)
        assert ended.code == 0, ended.err
        return ended

    def job(self, *overrides):
        """Run one job, and return its output folder."""
        printed = self.ok("run", *overrides).out
        return self.folder / next(n[8:] for n in printed.splitlines() if n.startswith("files:"))

    def summary(self, *overrides):
        return json.loads((self.job(*overrides) / "summary.json").read_text())

    def start(self, *arguments, **options):
        """`fblsec ...` as a process of its own, at the head of a process group."""
        if sys.platform == "linux" and options.keys() <= {"env"}:
            return Forked(list(map(str, arguments)), self.folder, **options)
        command = [sys.executable, "-m", "fblsec", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=self.folder, start_new_session=True, **pipes | options)

    def process(self, *arguments, **options):
        return finish(self.start(*arguments, **options))

    def client(self, store="mlruns"):
        return MlflowClient(
            store if "://" in store else f"sqlite:///{self.folder / store}/mlflow.db"
        )

    def runs(self, kind=None, status=None, store="mlruns", project="fblsec"):
        """Oldest first."""
        client = self.client(store)
        experiment = client.get_experiment_by_name(project)
        found = client.search_runs([experiment.experiment_id]) if experiment else []
        return [
            run
            for run in reversed(found)
            if kind in (None, run.data.tags["fblsec.kind"]) and status in (None, run.info.status)
        ]

    def study(self, name=None, url=None):
        url = url or f"sqlite:///{self.folder}/mlruns/optuna.db"
        return optuna.load_study(study_name=name, storage=url)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
        return path


def finish(process, seconds=600):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        kill(process)
    return Ended(process.returncode, out, err)


def kill(process):
    """`kill -9` on a process of `Workplace.start` and on all that it started."""
    if process.poll() is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.02)
    return found


@contextlib.contextmanager
def tracking_server(port, *more):
    """`mlflow server` on the working folder's store."""

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    options = ["--host", "127.0.0.1", "--port", str(port), "--workers", "1", *more]
    store = ["--backend-store-uri", "sqlite:///mlruns/mlflow.db"]
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *store, *options],
        env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        start_new_session=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        wait_until(listens)
        yield
    finally:
        kill(server)


@contextlib.contextmanager
def closed_port():
    """A port of our own on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def table(path):
    return pd.read_csv(path, engine="pyarrow")


# A precoder that stops at the tags listed in the file `hold`, until that file is gone.
HOLDING = """
import os, pathlib, time
from fblsec.algorithms.linear import linear_precoders

def precode(problem, tag=0):
    hold = pathlib.Path("hold")
    if hold.exists() and str(tag) in hold.read_text().split():
        pathlib.Path(f"holding-{os.getpid()}").touch()
        while hold.exists():
            time.sleep(0.02)
    return linear_precoders("rzf", problem) * (1 - tag / 100)
"""
