"""Real `python -m fblsec` processes, forked from one that has loaded the libraries already.

Loading takes longer than most commands do. Each has its own id, group, pipes and signals all the
same, and ends as the interpreter does.
"""

import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

LOADED = """fblsec.cli.hydra_app.application fblsec.cli.hydra_app.sweeper
    fblsec.cli.commands.report fblsec.cli.commands.ui
    fblsec.jobs.searching mlflow.store.tracking.sqlalchemy_store optuna.importance
    matplotlib.backends.backend_pdf plotly.graph_objects"""


@cache
def _parent():
    """It ends when this process does."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with theirs:
        command = [sys.executable, __file__]
        env = os.environ | {"PYTHONSAFEPATH": "1"}
        return ours, subprocess.Popen(command, stdin=theirs, cwd=Path(__file__).parent, env=env)


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, cwd, env=None):
        readers, writers = zip(*(os.pipe() for _ in range(3)), strict=True)
        request = json.dumps([arguments, str(cwd), dict(env or os.environ)])
        socket.send_fds(_parent()[0], [request.encode()], writers)
        for each in writers:
            os.close(each)
        self.stdout, self.stderr, self._status = map(open, readers)
        self.pid, self.returncode = int(os.read(readers[2], 10)), None
        self._reading = []

    def poll(self, seconds=0):
        if self.returncode is None and select.select([self._status], [], [], seconds)[0]:
            with self._status:
                self.returncode = int(self._status.read())
        return self.returncode

    def communicate(self, timeout=None):
        pipes = self.stdout, self.stderr
        self._reading = self._reading or [ThreadPoolExecutor(1).submit(_rest_of, p) for p in pipes]
        texts = [each.result(timeout) for each in self._reading]
        assert self.poll(timeout) is not None, "it has closed its pipes, but not ended"
        return texts

    def send_signal(self, number):
        os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _rest_of(pipe):
    with pipe:
        return pipe.read()


def _serve():
    """Returns in each new process, with what was asked of it."""
    with socket.socket(fileno=os.dup(0)) as requests:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        while True:
            request, pipes, *_ = socket.recv_fds(requests, 2**20, 3)
            if not request:
                os._exit(0)
            if not os.fork():
                break
            for each in pipes:
                os.close(each)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if pid := os.fork():  # this one only waits for the exit code
        for each in pipes[:2]:
            os.close(each)
        os.write(pipes[2], b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        os._exit(0)
    os.setsid()
    os.write(pipes[2], b"%10d" % os.getpid())
    for number, each in enumerate([os.open(os.devnull, os.O_RDONLY), *pipes[:2]]):
        os.dup2(each, number)
    for each in pipes:
        os.close(each)
    return json.loads(request)


if __name__ == "__main__":
    import fblsec
    from fblsec.jobs.process_setup import collect_garbage_rarely

    collect_garbage_rarely()
    for name in LOADED.split():
        importlib.import_module(name)
    fblsec.solve(fblsec.OneRing().draw(1), threads=1)  # which loads the kernels
    gc.freeze()
    sys.argv[1:], folder, environment = _serve()
    sys.stdout, sys.stderr = (open(n, "w", [-1, 1][n - 1], closefd=False) for n in (1, 2))  # noqa: SIM115
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    importlib.reload(fblsec.tracking)  # its settings of MLflow
    sys.path.insert(0, folder)
    runpy.run_module("fblsec", run_name="__main__", alter_sys=True)
