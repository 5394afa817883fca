"""Whole commands from the shell, in units of T: the time that loading MLflow's store takes.

Each runs in a new folder, on a copy of a store that holds one small sweep and one small study.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import verdict

RUN = ["-m", "fblsec", "run"]
ALGORITHMS = ["-m", "algorithm=joint,gpi,rzf,zf"]
SWEEP = [*RUN, *ALGORITHMS, "system.power_dbm=range(0,50,2)"]
SEARCH = [*RUN, "search=pareto", "search.trials=100"]
COMMANDS = {
    "T": ["-c", "import mlflow.store.tracking.sqlalchemy_store"],
    "sweep": SWEEP,
    "bare": [str(Path(__file__).with_name("bare_app.py")), "-m", "+x=range(100)"],
    "no gap": [*SEARCH, "search.gap=false"],
    "search": SEARCH,
}


def measure(arguments, folder):
    """Seconds, and peak memory in MiB."""
    environment, began = os.environ | {"MLFLOW_DISABLE_TELEMETRY": "true"}, time.perf_counter()
    quiet = dict.fromkeys(("stdout", "stderr"), subprocess.DEVNULL)
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, env=environment, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    assert not status, arguments
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def in_a_copy(arguments, seed):
    with tempfile.TemporaryDirectory() as folder:
        return measure(arguments, shutil.copytree(seed, folder, dirs_exist_ok=True))


def main(rounds=2):
    with tempfile.TemporaryDirectory() as seed:
        for small in ([*RUN, *ALGORITHMS, "draws=8"], [*RUN, "search=pareto", "search.trials=2"]):
            measure(small, seed)
        measure([*COMMANDS["bare"][:2], "+x=0"], seed)
        runs = [{n: in_a_copy(c, seed) for n, c in COMMANDS.items()} for _ in range(rounds)]
        long, long_memory = in_a_copy([*SWEEP, "seed=range(10)"], seed)
    best = {name: min(run[name] for run in runs) for name in COMMANDS}
    unit, (sweep, memory) = best["T"][0], best["sweep"]
    print(f"T is {unit:.2f} s")
    verdict(f"a sweep of 100 jobs ({sweep:.1f} s), in T", sweep / unit, most=4)
    print(f"a bare Hydra and MLflow app of 100 empty jobs, in T: {best['bare'][0] / unit:.3g}")
    verdict("a search of 100 trials, in T", best["search"][0] / unit, most=6)
    verdict("  with search.gap=false", best["no gap"][0] / unit, most=6)
    verdict("a sweep of 1,000 jobs over one of 100", long / sweep, most=10)
    print(f"  peak memory: {long_memory:.0f} MiB against {memory:.0f} MiB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
