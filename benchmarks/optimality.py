"""How far `direct` and `sca` are from the proven bound of `optimal`, and what each costs.

All are at their defaults, at the caps, on the same draws, on one core. Prints Markdown tables.
"""

import time

import numpy as np

import fblsec

DRAWS = {1: 128, 2: 48}  # by the number of users
SETTINGS = [(1, 4, 20), (1, 4, 0), (1, 8, 20), (1, 8, 60), (2, 4, 20), (2, 4, 0), (2, 8, 20)]
SOLVERS = {"direct": fblsec.Direct(phase2="none"), "sca": fblsec.Sca(), "optimal": fblsec.Optimal()}
CLOSED = 1e-3  # a gap under this counts as closed


def timed(solver, channels, scenario):
    """The solution, and the processor's milliseconds for a draw, once all is compiled."""
    fblsec.solve(channels.read(0, 1), solver, scenario, threads=1)
    began = time.process_time()
    solution = fblsec.solve(channels, solver, scenario, threads=1)
    return solution, 1e3 * (time.process_time() - began) / len(solution.draws)


def rows(users, eavesdroppers, power_dbm):
    channels = fblsec.OneRing().draw(
        DRAWS[users], users=users, eavesdroppers=eavesdroppers, covariances=False
    )
    scenario = fblsec.Scenario(power_dbm=power_dbm)
    found = {name: timed(solver, channels, scenario) for name, solver in SOLVERS.items()}
    bounds = found["optimal"][0].upper_bounds
    first = f"M={eavesdroppers}, {power_dbm} dBm | {bounds.mean():.3f}"
    for name, (solution, milliseconds) in found.items():
        rates = solution.sum_secrecy_rates
        assert (rates <= bounds).all(), f"{name} exceeds a bound"
        gaps = (bounds - rates) / np.where(bounds > 1e-9, bounds, np.inf)
        shown = f"{gaps.mean():.3%} | {gaps.max():.3%} | {(gaps < CLOSED).mean():.0%}"
        cost = float(f"{milliseconds:.2g}")
        yield f"| {first} | `{name}` | {rates.mean():.3f} | {shown} | {cost:,g} |"
        first = "|"


if __name__ == "__main__":
    for count, draws in DRAWS.items():
        print(f"\nK = {count}, {draws} draws\n")
        print("| system | bound | solver | rate | mean gap | worst gap | closed | ms |")
        print("|---|--:|---|--:|--:|--:|--:|--:|")
        for setting in SETTINGS:
            if setting[0] == count:
                print("\n".join(rows(*setting)), flush=True)
