"""Start and stop the additional processes that run the trials of a search."""

import multiprocessing
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from types import ModuleType

from fblsec.jobs.job import Job
from fblsec.jobs.process_setup import run_pickled_in_worker
from fblsec.jobs.progress import say
from fblsec.jobs.trial_worker import TrialWorker
from fblsec.support.pinning import Pins, current_pins, pinned
from fblsec.tracking.optuna_messages import quiet_optuna
from fblsec.tracking.run_writer import cause_of
from fblsec.workflows.search import Search


@contextmanager
def extra_worker_processes(job: Job, search: Search, parent_id: str) -> Iterator[None]:
    """Let `search.workers - 1` other processes run trials of the study during the `with` block."""
    spawn = multiprocessing.get_context("spawn")
    work = partial(_run_extra_worker, job, search, parent_id, current_pins())
    processes = [
        spawn.Process(target=run_pickled_in_worker, args=[pickle.dumps(work)])
        for _ in range(search.workers - 1)
    ]
    # In a joblib worker the start method is one that a new interpreter does not know.
    previous_start_method = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method("spawn", force=True)
    try:
        with _main_module_hidden():
            for process in processes:
                process.start()
        yield
    finally:
        multiprocessing.set_start_method(previous_start_method, force=True)
        # Either the study is complete, or this process has been stopped.
        started = [process for process in processes if process.pid]
        for process in started:
            process.terminate()
        for process in started:
            process.join()


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Replace `__main__` by an empty module during the `with` block.

    Otherwise each new process would run the user's script again, including its sweeps.
    """
    main_module = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main_module


def _run_extra_worker(job: Job, search: Search, parent_id: str, pins: Pins | None) -> None:
    """Run trials in a new process, with the versions of the user's files that `pins` records."""
    # Only the parent reacts to Ctrl-C. It then sends SIGTERM, so a worker is interrupted once.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), pinned(pins), quiet_optuna():
        try:
            TrialWorker.join(job, search).run_trials(parent_id, on_progress=lambda _: None)
        except Exception as error:
            say(f"{job.name}: a worker stopped, and the others continue: {cause_of(error)}")
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
