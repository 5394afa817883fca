"""The cost of logging a job into a store of 5,000 runs, against one of 500."""

import contextlib
import io
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.common import best_times, print_against_target
from fblsec.cli.main import main
from fblsec.store.location import Location
from fblsec.store.records import Record, log_folder
from fblsec.store.store import Store
from fblsec.store.tags import FINGERPRINT

JOB_FOLDER = Path("job")
SMALL_STORE = 500
LARGE_STORE = 5000
RUNS_PER_TASK = 10


def log_runs(store, record, count, look_up=False):
    """Log a real job's parameters, metrics, curves and files `count` times.

    With `look_up`, first search for a finished run each time, as `resume=true` does.
    """
    for number in range(count):
        if look_up:
            store.finished("a fingerprint that no run has")
        copy = replace(record, tags=record.tags | {FINGERPRINT: f"other{number}"})
        log_folder(copy.start(store), copy, JOB_FOLDER)


def open_and_log_runs(location, record, count):
    """Log a job `count` times, and open the store anew each time."""
    for _ in range(count):
        log_runs(Store(location), record, 1)


def fill_store(size, record):
    """Create a store of this many runs, and return the tasks to time on it, by description."""
    location = Location(f"store{size}")
    store = Store(location)
    log_runs(store, record, size)
    log = partial(log_runs, store, record, RUNS_PER_TASK)
    open_and_log = partial(open_and_log_runs, location, record, RUNS_PER_TASK)
    return {
        "logging a run": log,
        "the same after a look-up for resume": partial(log, look_up=True),
        "opening the store and logging a run": open_and_log,
    }


def compare_stores():
    """Print the time of each task in the large store, as a multiple of that in the small one."""
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["run", "draws=8", f"hydra.run.dir={JOB_FOLDER}"]) == 0
    record = Record.load(JOB_FOLDER)
    tasks = {}
    for size in (SMALL_STORE, LARGE_STORE):
        for name, task in fill_store(size, record).items():
            tasks[name, size] = task
    seconds = best_times(tasks, rounds=3)
    for name in dict.fromkeys(name for name, _ in tasks):
        milliseconds = 1e3 * seconds[name, SMALL_STORE] / RUNS_PER_TASK
        description = (
            f"{name} ({milliseconds:.0f} ms at {SMALL_STORE}), {LARGE_STORE:,} over {SMALL_STORE}"
        )
        ratio = seconds[name, LARGE_STORE] / seconds[name, SMALL_STORE]
        print_against_target(description, ratio, at_most=1.5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        compare_stores()
