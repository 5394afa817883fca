"""Start and stop the additional processes that run the trials of a search."""

import multiprocessing
import pickle
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from joblib.externals.loky.backend import get_context

from fblsec.store.optuna_messages import quiet_optuna
from fblsec.store.run_writer import cause_of
from fblsec.studies.job import Job
from fblsec.studies.process_setup import run_pickled_in_worker, treat_sigterm_as_interrupt
from fblsec.studies.progress import say
from fblsec.studies.searches.search import Search
from fblsec.studies.searches.trial_worker import TrialWorker
from fblsec.support.pinning import Pins, current_pins, pinned
from fblsec.support.process_state import end_joblib_workers


@contextmanager
def extra_worker_processes(job: Job, search: Search, parent_id: str) -> Iterator[None]:
    """Let `search.workers - 1` other processes run trials of the study during the `with` block."""
    # Unlike those of `multiprocessing`, these processes do not run the user's script again.
    loky = get_context("loky")
    work = partial(_run_extra_worker, job, search, parent_id, current_pins())
    processes = [
        loky.Process(target=run_pickled_in_worker, args=[pickle.dumps(work)])
        for _ in range(search.workers - 1)
    ]
    try:
        for process in processes:
            process.start()
        yield
    finally:
        # Either the study is complete, or this process has been stopped.
        started = [process for process in processes if process.pid]
        for process in started:
            process.terminate()
        for process in started:
            process.join()


def _run_extra_worker(job: Job, search: Search, parent_id: str, pins: Pins | None) -> None:
    """Run trials in a new process, with the versions of the user's files that `pins` records."""
    # Only the parent reacts to Ctrl-C. It then sends SIGTERM, so a worker is interrupted once.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    treat_sigterm_as_interrupt()
    with suppress(KeyboardInterrupt), pinned(pins), quiet_optuna():
        try:
            TrialWorker.join(job, search).run_trials(parent_id, on_progress=lambda _: None)
        except Exception as error:
            say(f"{job.name}: a worker stopped, and the others continue: {cause_of(error)}")
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # Python would wait for ever for the processes that a user's function has kept.
    end_joblib_workers()
    for child in multiprocessing.active_children():
        child.kill()
