"""Timing and printing for the benchmarks."""

import time

import fblsec
from benchmarks.transcription import algorithm_1
from fblsec.channels.problem_builder import build_problem

PRINTED = fblsec.Gpi(safeguard=False, alpha=1)


def best_times(tasks, rounds=7):
    """The least seconds of each named task. They take turns, so a slow spell hits them alike."""
    best = dict.fromkeys(tasks, float("inf"))
    for _ in range(rounds):
        for name, task in tasks.items():
            began = time.perf_counter()
            task()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def transcribe(channels, scenario=None):
    """Algorithm 1 as printed on every draw, by the plain transcription."""
    problem = build_problem(channels, scenario or fblsec.Scenario())
    levels = problem.error_probabilities[0], problem.leakages[0]
    links = zip(problem.users, problem.eavesdroppers, strict=True)
    return [algorithm_1(users, eavesdroppers, *levels)[0] for users, eavesdroppers in links]


def verdict(what, value, *, least=None, most=None):
    met = value >= least if most is None else value <= most
    target = f">= {least}" if most is None else f"<= {most}"
    print(f"{what}: {value:.3g} (target {target}: {'met' if met else 'MISSED'})", flush=True)
