"""The time of `direct` on problems beyond the paper's, relative to the paper's, on one core.

With the folder of another checkout as an argument, it also times the paper's problem in both.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np

import fblsec
from benchmarks.common import best_times, print_against_target

DRAWS = 256
PAPER = "the paper's"
# The keywords of `fblsec.solve` for each problem.
PROBLEMS = {
    PAPER: {},
    "threat=colluding": {"threat": "colluding"},
    "threat=cancelling": {"threat": "cancelling"},
    "threat=worst": {"threat": "worst"},
    "two eavesdroppers of two antennas": {"scenario": fblsec.Scenario(eavesdropper_antennas=2)},
    "objective=max_min": {"objective": "max_min"},
    "weights 1 to 4": {"objective": fblsec.Objective(weights=[1, 2, 3, 4])},
    "per_antenna": {"scenario": fblsec.Scenario(power_constraint="per_antenna")},
}
# Prints the seconds of `direct`, then those of `joint`.
TIMING_SCRIPT = """
import timeit, fblsec
for algorithm, draws in ((fblsec.Direct(phase2="exact"), 512), ("joint", 8192)):
    channels = fblsec.OneRing().draw(draws, covariances=False)
    timer = timeit.Timer(lambda: fblsec.solve(channels, algorithm, threads=1))
    print(min(timer.repeat(repeat=6, number=1)))
"""


def compare_problems(title, algorithm):
    """Print an algorithm's time on each problem, as a multiple of its time on the paper's."""
    solve = partial(fblsec.solve, fblsec.OneRing().draw(DRAWS), algorithm, threads=1)
    tasks = {name: partial(solve, **keywords) for name, keywords in PROBLEMS.items()}
    times = best_times(tasks, rounds=4)
    paper_seconds = times.pop(PAPER)
    print(f"{title}: {1e6 * paper_seconds / DRAWS:.0f} us a draw on the paper's problem")
    for name, seconds in times.items():
        print_against_target(f"  {name}", seconds / paper_seconds, at_most=5)


def time_checkout(checkout):
    """Return the seconds of `direct` and `joint` in a new process that uses this checkout."""
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    printed = subprocess.check_output([sys.executable, "-c", TIMING_SCRIPT], env=environment)
    return [float(word) for word in printed.split()]


def compare_checkouts(other_checkout, rounds=4):
    """Print this checkout's times as multiples of another's. The two take turns."""
    times_here = []
    times_there = []
    for _ in range(rounds):
        times_here.append(time_checkout(Path(__file__).parents[1]))
        times_there.append(time_checkout(Path(other_checkout).resolve()))
    ratios = np.min(times_here, axis=0) / np.min(times_there, axis=0)
    for name, ratio in zip(("direct", "joint"), ratios, strict=True):
        description = f"{name} on the paper's problem, against the other checkout"
        print_against_target(description, ratio, at_most=1)


if __name__ == "__main__":
    compare_problems("at the caps", fblsec.Direct())
    compare_problems("with artificial noise", fblsec.Direct(artificial_noise=True))
    compare_problems("with Phase II", fblsec.Direct(phase2="exact"))
    for folder in sys.argv[1:]:
        compare_checkouts(folder)
