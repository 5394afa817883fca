"""Rate against time for every solver, on one core, beside SciPy's L-BFGS-B and CVXPY.

All are scored at the caps on the same draws. Prints a Markdown table. `sca` takes most of the time.
"""

import time
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

import fblsec
from benchmarks.common import PRINTED, transcribe
from benchmarks.transcription import rzf
from fblsec.examples.wmmse import wmmse

DRAWS = 256
SETTINGS = {
    "K=4, M=4, 20 dBm": (4, 4, 20),
    "K=4, M=4, 0 dBm": (4, 4, 0),
    "K=2, M=8, 20 dBm": (2, 8, 20),
}


def smooth_rate(x, links, backoff, users, alpha):
    """Minus the objective of `direct` with everyone served, and its gradient, in NumPy."""
    f = x.view(complex).reshape(-1, users)
    heard = links.conj() @ f
    power = np.abs(heard) ** 2
    total = power.sum(axis=1, keepdims=True) + x @ x  # the noise is |f|^2, so scale is free
    rest = total - power
    root = np.sqrt(2 * power / total + 1e-8)
    terms = (np.log(total / rest) + backoff * root) / np.log(2)
    largest = terms[users:].max(axis=0)
    weights = np.exp(alpha * (terms[users:] - largest))
    value = np.trace(terms[:users]) - (largest + np.log(weights.sum(axis=0)) / alpha).sum()
    slope = np.vstack([np.eye(users), -weights / weights.sum(axis=0)])
    slope *= (1 + backoff * rest / total / root) / np.log(2)
    shared = (slope / total - slope / rest).sum(axis=1, keepdims=True)
    gradient = links.T @ ((shared + slope / rest) * heard) + shared.sum() * f
    return -value, -2 * gradient.ravel().view(float)


def lbfgsb(problem):
    """What a user would write: an analytic gradient, a rising alpha, and SciPy's defaults."""
    users = problem.users.shape[1]
    wanted = np.tile(ndtri(problem.error_probabilities[0]), (users, 1))
    backoff = np.vstack([wanted, -ndtri(problem.leakages[0])]) / np.sqrt(problem.blocklength)
    precoders = []
    for h, g in zip(problem.users, problem.eavesdroppers, strict=True):
        x = rzf(h).ravel().view(float)
        for alpha in (3, 20, 300):
            arguments = (np.vstack([h, g]), backoff, users, alpha)
            x = minimize(smooth_rate, x, arguments, method="L-BFGS-B", jac=True).x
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
    "Algorithm 1 as printed, alpha 1, transcription": None,
    **{
        f"Algorithm 1 as printed, alpha {alpha}": PRINTED.replace(alpha=alpha)
        for alpha in (0.1, 1, 3)  # each is the best of the grid in one column
    },
    "`gpi` (safeguarded, alpha 10)": "gpi",
    "`gpi`, `init=best`": fblsec.Gpi(init="best"),
    "SciPy L-BFGS-B": lbfgsb,
    "`sca`, `init=rzf`, `switches=0`": fblsec.Sca(init="rzf", switches=0),
    "`sca`": fblsec.Sca(),
    "`direct`": fblsec.Direct(phase2="none"),
    "`direct`, `artificial_noise=true`": fblsec.Direct(phase2="none", artificial_noise=True),
}


def measure(solver, channels, scenario):
    """The mean rate, and the processor's microseconds for a draw: the least of a few rounds."""
    chosen, seconds = solver or (lambda _: transcribe(channels, scenario)), []
    for _ in range(1 if solver is lbfgsb or isinstance(solver, fblsec.Sca) else 7):
        began = time.process_time()
        solution = fblsec.solve(channels, chosen, scenario, threads=1)
        seconds.append(time.process_time() - began)
    return solution.sum_secrecy_rates.mean(), 1e6 * min(seconds) / DRAWS


if __name__ == "__main__":
    draw = partial(fblsec.OneRing().draw, DRAWS, covariances=False)
    cases = [
        (draw(users=k, eavesdroppers=m), fblsec.Scenario(power_dbm=p))
        for k, m, p in SETTINGS.values()
    ]
    print("| solver |", " | ".join(f"{name} | µs" for name in SETTINGS), "|")
    print("|---|" + "--:|--:|" * len(SETTINGS))
    with threadpool_limits(1):
        for name, solver in SOLVERS.items():
            found = [measure(solver, *case) for case in cases]
            print(
                f"| {name} |",
                " | ".join(f"{r:.2f} | {float(f'{us:.2g}'):,.0f}" for r, us in found),
                "|",
                flush=True,
            )
