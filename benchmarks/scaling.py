"""Time and peak memory of a default job from the shell, against the number of draws."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import verdict


def job(draws, folder):
    """Seconds of the whole command, seconds of its Monte Carlo part, and peak GiB."""
    command = [sys.executable, "-m", "fblsec", "run", f"draws={draws}", "hydra.run.dir=out"]
    began = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, **quiet).pid, 0)
    assert status == 0
    seconds = time.perf_counter() - began
    inner = json.loads(Path(folder, "out/summary.json").read_text())["seconds"]
    return seconds, inner, usage.ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        job(10, folder)  # compiles, and sets up the store
        small, large = job(100_000, folder), job(1_000_000, folder)
    print(f"100,000 draws: {small[0]:.1f} s; 1,000,000 draws: {large[0]:.1f} s")
    verdict("ten times the draws, times the time", large[0] / small[0], most=11)
    verdict("the same, for the Monte Carlo part alone", large[1] / small[1], most=11)
    verdict("peak memory at a million draws, GiB", large[2], most=2)
