"""Time and peak memory of a default job from the shell, against the number of draws."""

import json
import tempfile
from pathlib import Path

from benchmarks.common import GIB, measure_python, print_against_target


def measure_job(draws, folder):
    """Return the `Cost` of the whole command, and the seconds of its Monte Carlo part."""
    cost = measure_python(["-m", "fblsec", "run", f"draws={draws}", "hydra.run.dir=out"], folder)
    summary = json.loads(Path(folder, "out/summary.json").read_text())
    return cost, summary["seconds"]


def main():
    """Compare a job of a million draws with one of a tenth of that."""
    with tempfile.TemporaryDirectory() as folder:
        measure_job(10, folder)  # compiles the kernels, and sets up the store
        small, small_monte_carlo = measure_job(100_000, folder)
        large, large_monte_carlo = measure_job(1_000_000, folder)
    print(f"100,000 draws: {small.seconds:.1f} s; 1,000,000 draws: {large.seconds:.1f} s")
    growth = large.seconds / small.seconds
    print_against_target("growth of the time with ten times the draws", growth, at_most=11)
    growth = large_monte_carlo / small_monte_carlo
    print_against_target("the same, for the Monte Carlo part alone", growth, at_most=11)
    print_against_target("peak memory at a million draws, GiB", large.peak_bytes / GIB, at_most=2)


if __name__ == "__main__":
    main()
