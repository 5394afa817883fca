"""Timing and printing that the benchmarks share."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

import fblsec
from benchmarks.transcription import algorithm_1
from fblsec.channels.problem_builder import build_problem

# Algorithm 1 as it is published, with the same alpha as the transcription.
PUBLISHED = fblsec.Gpi(safeguard=False, alpha=1)
MIB = 2**20
GIB = 2**30


class Cost(NamedTuple):
    """The wall time and the peak resident memory of a process."""

    seconds: float
    peak_bytes: int


def best_times(tasks, rounds=7):
    """Return the shortest wall time in seconds of each function in the dict `tasks`.

    The tasks take turns, so a period in which the machine is slow affects all of them.
    """
    best = dict.fromkeys(tasks, float("inf"))
    for _ in range(rounds):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def measure_python(arguments, folder):
    """Run Python with these arguments in a folder, discard its output, and return its `Cost`."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"MLFLOW_DISABLE_TELEMETRY": "true"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, arguments
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - start, usage.ru_maxrss * bytes_per_unit)


def run_transcription(channels, scenario=None):
    """Return the precoder (N, K) of each draw, from the plain NumPy version of Algorithm 1."""
    problem = build_problem(channels, scenario or fblsec.Scenario())
    errors = problem.error_probabilities[0]
    leakages = problem.leakages[0]
    precoders = []
    for users, eavesdroppers in zip(problem.users, problem.eavesdroppers, strict=True):
        precoder, _ = algorithm_1(users, eavesdroppers, errors, leakages)
        precoders.append(precoder)
    return precoders


def print_against_target(description, value, *, at_least=None, at_most=None):
    """Print a measured value, and whether it meets its target. Give one of the two limits."""
    if at_most is None:
        target = f">= {at_least}"
        is_met = value >= at_least
    else:
        target = f"<= {at_most}"
        is_met = value <= at_most
    outcome = "met" if is_met else "MISSED"
    print(f"{description}: {value:.3g} (target {target}: {outcome})", flush=True)


def print_row(*cells):
    """Print one row of a Markdown table."""
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*titles):
    """Print the head of a Markdown table, with all columns but the first aligned right."""
    print_row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def to_two_digits(value):
    """Round a number to two significant digits."""
    return float(f"{value:.2g}")
