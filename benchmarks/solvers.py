"""Rate against time for every solver, on one core, beside SciPy's L-BFGS-B and CVXPY.

All are scored at the caps on the same draws. Prints a Markdown table. `sca` takes most of the time.
"""

import time

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import fblsec
from benchmarks.common import PUBLISHED, print_header, print_row, run_transcription, to_two_digits
from benchmarks.transcription import rzf
from fblsec.examples.wmmse import wmmse

DRAWS = 256
SYSTEMS = {
    "K=4, M=4, 20 dBm": {"users": 4, "eavesdroppers": 4, "power_dbm": 20},
    "K=4, M=4, 0 dBm": {"users": 4, "eavesdroppers": 4, "power_dbm": 0},
    "K=2, M=8, 20 dBm": {"users": 2, "eavesdroppers": 8, "power_dbm": 20},
}
TRANSCRIPTION = object()  # stands for the plain NumPy version of Algorithm 1 among the solvers


def negative_smooth_rate(x, links, backoff, users, alpha):
    """Return minus the objective of `direct` with every user served, and its gradient in x.

    Args:
        x: The precoder (N, K) as a flat real vector. Its scale does not matter.
        links: The channels of the users and then of the eavesdroppers, (K + M, N).
        backoff: The signed factor Q^-1(probability) / sqrt(L) of each link and stream, (K + M, K).
        users: The number K of users.
        alpha: The sharpness of the smooth maximum over eavesdroppers.
    """
    precoder = x.view(complex).reshape(-1, users)
    amplitudes = links.conj() @ precoder
    power = np.abs(amplitudes) ** 2
    total = power.sum(axis=1, keepdims=True) + x @ x  # the noise is |f|^2, so the scale cancels
    interference = total - power  # with the noise
    dispersion_root = np.sqrt(2 * power / total + 1e-8)
    rates = (np.log(total / interference) + backoff * dispersion_root) / np.log(2)

    largest = rates[users:].max(axis=0)
    weights = np.exp(alpha * (rates[users:] - largest))
    smooth_maximum = largest + np.log(weights.sum(axis=0)) / alpha
    value = np.trace(rates[:users]) - smooth_maximum.sum()

    # The derivative of the value by each ln(total / interference), and then the chain rule.
    slope = np.vstack([np.eye(users), -weights / weights.sum(axis=0)])
    slope *= (1 + backoff * interference / total / dispersion_root) / np.log(2)
    link_slope = (slope / total - slope / interference).sum(axis=1, keepdims=True)
    gradient = links.T @ ((link_slope + slope / interference) * amplitudes)
    gradient += link_slope.sum() * precoder
    return -value, -2 * gradient.ravel().view(float)


def lbfgsb(problem):
    """Design precoders as a user would: with SciPy's defaults, a gradient and a rising alpha."""
    users = problem.users.shape[1]
    user_quantiles = np.tile(ndtri(problem.error_probabilities[0]), (users, 1))
    quantiles = np.vstack([user_quantiles, -ndtri(problem.leakages[0])])
    backoff = quantiles / np.sqrt(problem.blocklength)
    precoders = []
    for h, g in zip(problem.users, problem.eavesdroppers, strict=True):
        x = rzf(h).ravel().view(float)
        for alpha in (3, 20, 300):
            arguments = (np.vstack([h, g]), backoff, users, alpha)
            x = minimize(negative_smooth_rate, x, arguments, method="L-BFGS-B", jac=True).x
        precoders.append((x / np.linalg.norm(x)).view(complex).reshape(-1, users))
    return precoders


SOLVERS = {
    "`mrt`": "mrt",
    "`zf_eve`": "zf_eve",
    "`rzf_eve`": "rzf_eve",
    "`zf`": "zf",
    "`rzf`": "rzf",
    "`wmmse` (NumPy)": wmmse,
    "`fbl_se_max`": "fbl_se_max",
    "Algorithm 1 as published, alpha 1, transcription": TRANSCRIPTION,
    **{
        f"Algorithm 1 as published, alpha {alpha}": PUBLISHED.replace(alpha=alpha)
        for alpha in (0.1, 1, 3)  # each is the best of the grid on one of the systems
    },
    "`gpi` (safeguarded, alpha 10)": "gpi",
    "`gpi`, `init=best`": fblsec.Gpi(init="best"),
    "SciPy L-BFGS-B": lbfgsb,
    "`sca`, `init=rzf`, `switches=0`": fblsec.Sca(init="rzf", switches=0),
    "`sca`": fblsec.Sca(),
    "`direct`": fblsec.Direct(),
    "`robust`": fblsec.Robust(),
}


def measure(solver, channels, scenario):
    """Return the mean rate, and the CPU microseconds of one draw in the fastest of some rounds."""

    def transcription(_problem):
        return run_transcription(channels, scenario)

    algorithm = transcription if solver is TRANSCRIPTION else solver
    is_slow = solver is lbfgsb or isinstance(solver, fblsec.Sca)
    seconds = []
    for _ in range(1 if is_slow else 7):
        start = time.process_time()
        solution = fblsec.solve(channels, algorithm, scenario, threads=1)
        seconds.append(time.process_time() - start)
    return solution.sum_secrecy_rates.mean(), 1e6 * min(seconds) / DRAWS


def channels_and_scenario(users, eavesdroppers, power_dbm):
    """Return the draws and the operating point of one of `SYSTEMS`."""
    channels = fblsec.OneRing().draw(
        DRAWS, users=users, eavesdroppers=eavesdroppers, covariances=False
    )
    return channels, fblsec.Scenario(power_dbm=power_dbm)


def main():
    """Print a row for each solver, with its rate and time on each system."""
    cases = [channels_and_scenario(**system) for system in SYSTEMS.values()]
    titles = ["solver"]
    for name in SYSTEMS:
        titles += [name, "µs"]
    print_header(*titles)
    for name, solver in SOLVERS.items():
        cells = [name]
        for channels, scenario in cases:
            rate, microseconds = measure(solver, channels, scenario)
            cells += [f"{rate:.2f}", f"{to_two_digits(microseconds):,.0f}"]
        print_row(*cells)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
