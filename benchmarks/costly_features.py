"""The time of `robust` and of the proven rate, as multiples of that of `direct`, on one core."""

from functools import partial

import fblsec
from benchmarks.common import best_times, print_against_target

ROBUST_DRAWS = 128
PROVEN_DRAWS = 1000


def compare(description, tasks, draws, at_most):
    """Print the time of the first of two tasks over that of the second."""
    seconds, reference_seconds = best_times(tasks, rounds=3).values()
    description += f" ({1e3 * seconds / draws:.1f} ms a draw)"
    print_against_target(description, seconds / reference_seconds, at_most=at_most)


def time_robust():
    """Compare `robust` with `direct` with noise, under partial CSI with an outage target of 5%."""
    csi = fblsec.Csi(mode="partial", outage_target=0.05)
    solve = partial(fblsec.solve, fblsec.OneRing().draw(ROBUST_DRAWS), csi=csi, threads=1)
    tasks = {
        "robust": partial(solve, fblsec.Robust()),
        "direct": partial(solve, fblsec.Direct(phase2="none", artificial_noise=True)),
    }
    compare("robust over direct with noise", tasks, ROBUST_DRAWS, at_most=50)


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
    time_robust()
    time_proven_rate()
    time_proven_rate_against_users()
