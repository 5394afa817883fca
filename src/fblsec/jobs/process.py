"""Setting up a process that runs jobs."""

import atexit
import gc
import multiprocessing
import os
import threading
import time
from functools import cache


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

    def watch(parent_id: int) -> None:
        while os.getppid() == parent_id:
            time.sleep(0.2)
        os._exit(1)

    if parent := multiprocessing.parent_process():
        collect_garbage_rarely()
        threading.Thread(target=watch, args=[parent.pid], daemon=True).start()
