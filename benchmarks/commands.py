"""The time of whole commands from the shell, in units of T: the time to import MLflow's store.

Each runs in a new folder, on a copy of a store that holds one small sweep and one small study.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.common import MIB, measure_python, print_against_target

RUN = ["-m", "fblsec", "run"]
FOUR_ALGORITHMS = ["-m", "algorithm=joint,gpi,rzf,zf"]
SWEEP = [*RUN, *FOUR_ALGORITHMS, "system.power_dbm=range(0,50,2)"]
SEARCH = [*RUN, "search=pareto", "search.trials=100"]
BARE_APP = [str(Path(__file__).with_name("bare_app.py")), "-m"]
# The arguments of Python for each measurement.
COMMANDS = {
    "T": ["-c", "import mlflow.store.tracking.sqlalchemy_store"],
    "sweep": SWEEP,
    "bare": [*BARE_APP, "+x=range(100)"],
    "no gap": [*SEARCH, "search.gap=false"],
    "search": SEARCH,
}


def fill_template(folder):
    """Create the stores in a folder, so that no measurement includes setting up their tables."""
    measure_python([*RUN, *FOUR_ALGORITHMS, "draws=8"], folder)
    measure_python([*RUN, "search=pareto", "search.trials=2"], folder)
    measure_python([*BARE_APP, "+x=0"], folder)


def measure_in_copy(arguments, template):
    """Return the `Cost` of a command in a new copy of the folder `template`."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(template, folder, dirs_exist_ok=True)
        return measure_python(arguments, folder)


def main(rounds=2):
    """Print the best time of each command over some rounds."""
    costs = {name: [] for name in COMMANDS}
    with tempfile.TemporaryDirectory() as template:
        fill_template(template)
        for _ in range(rounds):
            for name, arguments in COMMANDS.items():
                costs[name].append(measure_in_copy(arguments, template))
        long_sweep = measure_in_copy([*SWEEP, "seed=range(10)"], template)

    unit = min(costs["T"]).seconds
    in_units = {name: min(costs[name]).seconds / unit for name in COMMANDS}
    sweep = min(costs["sweep"])
    print(f"T is {unit:.2f} s")
    description = f"a sweep of 100 jobs ({sweep.seconds:.1f} s), in T"
    print_against_target(description, in_units["sweep"], at_most=4)
    print(f"a bare Hydra and MLflow app of 100 empty jobs, in T: {in_units['bare']:.3g}")
    print_against_target("a search of 100 trials, in T", in_units["search"], at_most=6)
    print_against_target("  with search.gap=false", in_units["no gap"], at_most=6)
    growth = long_sweep.seconds / sweep.seconds
    print_against_target("a sweep of 1,000 jobs over one of 100", growth, at_most=10)
    print(
        f"  peak memory: {long_sweep.peak_bytes / MIB:.0f} MiB "
        f"against {sweep.peak_bytes / MIB:.0f} MiB"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
