"""How far `direct` and `sca` are from the proven bound of `optimal`, and how long each takes.

All run with their defaults, at the caps, on the same draws, on one core. Prints Markdown tables.
"""

import time
from typing import NamedTuple

import numpy as np

import fblsec
from benchmarks.common import print_row, to_two_digits


class System(NamedTuple):
    """One operating point, with the default number of antennas."""

    users: int
    eavesdroppers: int
    power_dbm: int


DRAWS_BY_USERS = {1: 128, 2: 48}
SYSTEMS = [
    System(users=1, eavesdroppers=4, power_dbm=20),
    System(users=1, eavesdroppers=4, power_dbm=0),
    System(users=1, eavesdroppers=8, power_dbm=20),
    System(users=1, eavesdroppers=8, power_dbm=60),
    System(users=2, eavesdroppers=4, power_dbm=20),
    System(users=2, eavesdroppers=4, power_dbm=0),
    System(users=2, eavesdroppers=8, power_dbm=20),
]
SOLVERS = {"direct": fblsec.Direct(), "sca": fblsec.Sca(), "optimal": fblsec.Optimal()}
CLOSED_GAP = 1e-3  # a relative gap under this counts as closed
ZERO_BOUND = 1e-9  # a draw whose bound is under this has no gap


def solve_timed(solver, channels, scenario):
    """Return the solution, and the CPU time of one draw in milliseconds, without compilation."""
    fblsec.solve(channels.read(0, 1), solver, scenario, threads=1)
    start = time.process_time()
    solution = fblsec.solve(channels, solver, scenario, threads=1)
    return solution, 1e3 * (time.process_time() - start) / len(solution.draws)


def print_system(system):
    """Print a row for each solver on one system."""
    channels = fblsec.OneRing().draw(
        DRAWS_BY_USERS[system.users],
        users=system.users,
        eavesdroppers=system.eavesdroppers,
        covariances=False,
    )
    scenario = fblsec.Scenario(power_dbm=system.power_dbm)
    results = {name: solve_timed(solver, channels, scenario) for name, solver in SOLVERS.items()}
    optimal_solution, _ = results["optimal"]
    bounds = optimal_solution.upper_bounds
    system_cells = [f"M={system.eavesdroppers}, {system.power_dbm} dBm", f"{bounds.mean():.3f}"]
    for name, (solution, milliseconds) in results.items():
        rates = solution.sum_secrecy_rates
        assert (rates <= bounds).all(), f"{name} exceeds a bound"
        gaps = (bounds - rates) / np.where(bounds > ZERO_BOUND, bounds, np.inf)
        print_row(
            *system_cells,
            f"`{name}`",
            f"{rates.mean():.3f}",
            f"{gaps.mean():.3%}",
            f"{gaps.max():.3%}",
            f"{(gaps < CLOSED_GAP).mean():.0%}",
            f"{to_two_digits(milliseconds):,g}",
        )
        system_cells = ["", ""]  # only the first row names the system


def main():
    """Print one table for each number of users."""
    for users, draws in DRAWS_BY_USERS.items():
        print(f"\nK = {users}, {draws} draws\n")
        print_row("system", "bound", "solver", "rate", "mean gap", "worst gap", "closed", "ms")
        print("|---|--:|---|--:|--:|--:|--:|--:|")
        for system in SYSTEMS:
            if system.users == users:
                print_system(system)


if __name__ == "__main__":
    main()
