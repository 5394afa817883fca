"""Setting up a process that runs jobs."""

import atexit
import gc
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any


@cache
def collect_garbage_rarely() -> None:
    """The libraries make a million lasting objects as they load.

    Looking through them again and again, and once more at exit, would take a third of a short run.
    """
    gc.set_threshold(100_000, 2, 5)
    atexit.register(gc.freeze)


@cache
def settle_worker() -> None:
    """A worker stops if its parent is killed, so that it cannot race a resumed run.

    In a process that is no worker this does nothing.
    """
    import psutil

    def watch(parent: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):  # not getppid(), which on Windows never changes
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    if parent := multiprocessing.parent_process():
        collect_garbage_rarely()
        threading.Thread(target=watch, args=[psutil.Process(parent.pid)], daemon=True).start()


def work_as_worker(packed: bytes) -> None:
    """Call a pickled function. Unpacking it loads the libraries, so the settling comes first."""
    settle_worker()
    pickle.loads(packed)()


class _Notice(KeyboardInterrupt):
    """Carries what the scheduler's handler raised past all that would take it for a failure."""


@contextmanager
def yielding_to_scheduler() -> Iterator[None]:
    """Treat Slurm's notice of a time limit as an interruption.

    submitit answers the signal by raising, from the middle of whatever runs: `SystemExit` once it
    has requeued the job, and an error if it will not. Either must reach submitit as it is.
    """
    number = getattr(signal, f"SIG{os.environ.get('SUBMITIT_PREEMPT_SIGNAL', 'USR2')}", None)
    handler = signal.getsignal(number) if number else None
    if not number or not callable(handler):
        yield
        return

    def interrupt(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except (Exception, SystemExit) as error:
            raise _Notice(error) from None

    signal.signal(number, interrupt)
    try:
        yield
    except _Notice as notice:
        raise notice.args[0] from None
    finally:
        signal.signal(number, handler)
