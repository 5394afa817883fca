"""Hypervolume after 100 trials for each sampler, against random search and a dense grid.

The default problem and space, at 200 draws, with studies in memory. Then the time of a tracked
study of 200 trials at 1,000 draws.
"""

import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial

import numpy as np
import optuna
import yaml
from scipy import stats
from scipy.special import expit, logit

from benchmarks.common import verdict
from fblsec.cli.hydra_app.config_sources import CONF
from fblsec.evaluation.statistics import RATE
from fblsec.workflows.pareto import hypervolume
from fblsec.workflows.samplers import sampler_for
from fblsec.workflows.search import Search
from fblsec.workflows.search_objectives import OBJECTIVES
from fblsec.workflows.search_space import Space
from fblsec.workflows.simulation import SharedDraws, Simulation

SEEDS = range(5)
SEARCH = Search(**yaml.safe_load((CONF / "search/pareto.yaml").read_text()))
SIMULATION = Simulation(draws=200)
SPACE = Space.of(SEARCH, SIMULATION)
REFERENCE = SPACE.reference(SEARCH)


def score(draws, values):
    point = SIMULATION.with_values(values)
    summary = draws.run(point, curves=False).summary
    return [summary[name] for name in OBJECTIVES]


def sampled(space, search, objective):
    study = optuna.create_study(directions=list(space.objectives.values()))
    for params in space.opening(search.ends):
        study.enqueue_trial(params)
    for _ in range(search.trials):
        trial = study.ask()
        study.sampler = sampler_for(search, space, trial.number)
        study.tell(trial, objective(space.suggest(trial)))
    return np.array([trial.values for trial in study.trials])


def grid(draws):
    """Even on each parameter's scale, both ends included."""
    ends = {name: dimension.extremes for name, dimension in SEARCH.space.items()}
    axes = {
        "tradeoff.w": expit(np.linspace(*logit(ends["w"]), 9)),
        "tradeoff.leakage_weight": np.geomspace(*ends["leakage_weight"], 5),
        "algorithm.alpha": np.geomspace(*ends["alpha"], 4),
        "algorithm.linearisation": np.geomspace(*ends["linearisation"], 4),
        "algorithm.init": ends["init"],
    }
    points = itertools.product(*axes.values())
    return np.array([score(draws, dict(zip(axes, point, strict=True))) for point in points])


def samplers():
    draws = SharedDraws(SIMULATION)
    points = grid(draws)
    full = hypervolume(points, REFERENCE)
    print(f"grid of {len(points):,} points: hypervolume {full:.1f} from {np.round(REFERENCE, 3)}")
    shares = {}
    for ends, name in itertools.product((False, True), ("random", "nsga2", "tpe")):
        studies = (
            sampled(
                SPACE, SEARCH.replace(sampler=name, seed=seed, ends=ends), partial(score, draws)
            )
            for seed in SEEDS
        )
        shares[name] = found = np.array([hypervolume(each, REFERENCE) / full for each in studies])
        span = f"{found.min():.1%} to {found.max():.1%}"
        line = f"{name}, {ends=}: {found.mean():.1%} of the grid's ({span})"
        if name != "random":
            test = stats.ttest_ind(found, shares["random"], equal_var=False, alternative="greater")
            word = "better" if test.pvalue < 0.05 else "NO BETTER"
            line += f"; {word} than random (Welch, p = {test.pvalue:.2g})"
        print(line, flush=True)
    verdict("the default sampler's share of the grid's", shares[SEARCH.sampler].mean(), least=0.99)


def tuning():
    """`search=tune` against 301 values of alpha, on the same draws."""
    search, worst = Search(**yaml.safe_load((CONF / "search/tune.yaml").read_text())), 0.0
    algorithms = [{"name": "joint"}, {"name": "gpi", "safeguard": False}]
    systems = [{}, {"users": 2, "eavesdroppers": 8}, {"antennas": 16, "power_dbm": 35}]
    for algorithm, system, mode in itertools.product(algorithms, systems, ("perfect", "partial")):
        simulation = Simulation(algorithm=algorithm, system=system, csi={"mode": mode})
        draws, space = SharedDraws(simulation), Space.of(search, simulation)

        def rate(values, draws=draws, simulation=simulation):
            return draws.run(simulation.with_values(values), curves=False).summary[RATE]

        alphas = np.geomspace(*search.space["alpha"].extremes, 301)
        best = max(rate({"algorithm.alpha": alpha}) for alpha in alphas)
        found = [sampled(space, search.replace(seed=seed), rate).max() for seed in SEEDS]
        worst = max(worst, best - min(found))
        print(
            f"{algorithm} {system} {mode}: {best:.3f}, tune {best - min(found):+.4f} short at most"
        )
    verdict("tune's shortfall in bit/s/Hz", worst, most=0.02)


def tracked(workers):
    command = [sys.executable, "-m", "fblsec", "run", "search=pareto", "search.trials=200"]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(
            [*command, "search.gap=false", f"search.workers={workers}"],
            cwd=folder,
            check=True,
            capture_output=True,
        )
        seconds = time.perf_counter() - began
    print(f"200 tracked trials at 1,000 draws, {workers} worker(s): {seconds:.0f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    samplers()
    tuning()
    tracked(1)
    tracked(2)
