"""The time of the designs on samples and of the proven rate, on one core."""

from functools import partial

import fblsec
from benchmarks.common import (
    best_times,
    print_against_target,
    print_header,
    print_row,
    to_two_digits,
)

# The number of draws for each size (N, K, M).
SAMPLED_DRAWS = {(8, 4, 4): 64, (32, 8, 8): 8, (64, 16, 8): 2}
PROVEN_DRAWS = 1000


def compare(description, tasks, draws, at_most):
    """Print the time of the first of two tasks over that of the second."""
    seconds, reference_seconds = best_times(tasks, rounds=3).values()
    description += f" ({1e3 * seconds / draws:.1f} ms a draw)"
    print_against_target(description, seconds / reference_seconds, at_most=at_most)


def time_designs_on_samples():
    """Print the time of each algorithm that uses samples, under partial CSI, at several sizes."""
    algorithms = ("rzf", "secure_rzf", "direct", "robust")
    print_header("N, K, M", *(f"`{name}`" for name in algorithms))
    for (antennas, users, eavesdroppers), draws in SAMPLED_DRAWS.items():
        channels = fblsec.OneRing().draw(
            draws, antennas=antennas, users=users, eavesdroppers=eavesdroppers
        )
        solve = partial(fblsec.solve, channels, csi="partial", threads=1)
        times = best_times({name: partial(solve, name) for name in algorithms}, rounds=3)
        cells = [f"{to_two_digits(1e3 * seconds / draws):,g}" for seconds in times.values()]
        print_row(f"{antennas}, {users}, {eavesdroppers}", *cells)


def time_proven_rate():
    """Compare `direct` with and without the proven rate."""
    solve = partial(fblsec.solve, fblsec.OneRing().draw(PROVEN_DRAWS), "direct", threads=1)
    tasks = {"proven": partial(solve, metrics={"proven": True}), "direct": solve}
    compare("direct with the proven rate over direct alone", tasks, PROVEN_DRAWS, at_most=200)


def time_proven_rate_against_users(draws=4):
    """Print the time of the proven rate for growing numbers of users."""
    for users in (4, 8, 16, 32):
        channels = fblsec.OneRing().draw(draws, antennas=2 * users, users=users)
        task = partial(fblsec.solve, channels, "rzf", threads=1, metrics={"proven": True})
        (seconds,) = best_times({"proven": task}, rounds=1).values()
        print(f"  K = {users}: {1e3 * seconds / draws:.0f} ms a draw", flush=True)


if __name__ == "__main__":
    time_designs_on_samples()
    time_proven_rate()
    time_proven_rate_against_users()
