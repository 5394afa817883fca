"""The cost of logging a job into a store of 5,000 runs, against one of 500."""

import contextlib
import io
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from benchmarks.common import best_times, verdict
from fblsec.cli.main import main
from fblsec.tracking.location import Location
from fblsec.tracking.records import Record, publish
from fblsec.tracking.store import Store
from fblsec.tracking.tags import FINGERPRINT

JOB = Path("job")


def log(store, record, count, fingerprint=None):
    """A real job's parameters, metrics, curves and files, `count` times over."""
    for number in range(count):
        if fingerprint:
            store.finished(fingerprint)
        own = replace(record, tags=record.tags | {FINGERPRINT: f"other{number}"})
        publish(own.start(store), own, JOB)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with contextlib.redirect_stdout(io.StringIO()):
            assert main(["run", "draws=8", f"hydra.run.dir={JOB}"]) == 0
        record, tasks = Record.load(JOB), {}
        for size in (500, 5000):
            location = Location(f"store{size}")
            store = Store(location)
            log(store, record, size)
            tasks["logging a run", size] = partial(log, store, record, 10)
            tasks["the same after a look-up for resume", size] = partial(
                log, store, record, 10, "new"
            )
            tasks["opening the store and logging a run", size] = lambda at=location: [
                log(Store(at), record, 1) for _ in range(10)
            ]
        seconds = best_times(tasks, rounds=3)
    for what in dict.fromkeys(what for what, _ in seconds):
        ratio = seconds[what, 5000] / seconds[what, 500]
        verdict(
            f"{what} ({100 * seconds[what, 500]:.0f} ms at 500), 5,000 over 500", ratio, most=1.5
        )
