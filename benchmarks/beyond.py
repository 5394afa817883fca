"""What `direct` costs beyond the paper's problem, against its cost on the paper's, on one core.

With the folder of another checkout as an argument, it also times the paper's problem in both.
"""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import fblsec
from benchmarks.common import best_times, verdict

DRAWS = 256
PROBLEMS = {
    "the paper's": {},
    "threat=colluding": {"threat": "colluding"},
    "threat=cancelling": {"threat": "cancelling"},
    "threat=worst": {"threat": "worst"},
    "two eavesdroppers of two antennas": {"scenario": fblsec.Scenario(eavesdropper_antennas=2)},
    "objective=max_min": {"objective": "max_min"},
    "weights 1 to 4": {"objective": fblsec.Objective(weights=[1, 2, 3, 4])},
    "per_antenna": {"scenario": fblsec.Scenario(power_constraint="per_antenna")},
}
_TIMER = """
import timeit, fblsec
for algorithm, draws in (("direct", 512), ("joint", 8192)):
    channels = fblsec.OneRing().draw(draws, covariances=False)
    timer = timeit.Timer(lambda: fblsec.solve(channels, algorithm, threads=1))
    print(min(timer.repeat(repeat=6, number=1)))
"""


def costs(title, algorithm):
    solve = partial(fblsec.solve, fblsec.OneRing().draw(DRAWS), algorithm, threads=1)
    times = best_times({name: partial(solve, **each) for name, each in PROBLEMS.items()}, rounds=4)
    usual = times.pop("the paper's")
    print(f"{title}: {1e6 * usual / DRAWS:.0f} us a draw on the paper's problem")
    for name, seconds in times.items():
        verdict(f"  {name}", seconds / usual, most=5)


def against(other):
    """The two checkouts take turns, each in processes of its own."""
    found = {Path(__file__).parents[1]: [], Path(other).resolve(): []}
    for checkout in [*found] * 4:
        environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
        printed = subprocess.check_output([sys.executable, "-c", _TIMER], env=environment)
        found[checkout].append(list(map(float, printed.split())))
    now, before = (map(min, zip(*each, strict=True)) for each in found.values())
    for name, ours, theirs in zip(("direct", "joint"), now, before, strict=True):
        verdict(f"{name} on the paper's problem, against the other checkout", ours / theirs, most=1)


if __name__ == "__main__":
    costs("at the caps", fblsec.Direct(phase2="none"))
    costs("with artificial noise", fblsec.Direct(phase2="none", artificial_noise=True))
    costs("with Phase II", fblsec.Direct())
    for folder in sys.argv[1:]:
        against(folder)
