"""The best settings of the paper's algorithms as printed, and of FBL-SE-MAX, for each study.

Each figure is a mean rate over the study's operating points, on draws that the studies do not use.
Prints Markdown tables.
"""

from functools import cache

import numpy as np
import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser

import fblsec
from fblsec.cli.hydra_app.config_sources import CONF, EXPERIMENTS

DRAWS, SEED = 500, 1
ALPHAS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10)
OTHERS = {
    **{f"`init={init}`": {"init": init} for init in ("mrt", "zf", "rzf_eve", "best")},
    **{f"`linearisation={x}`": {"linearisation": x} for x in (0.1, 0.3, 10, "current")},
}
GPI, JOINT = fblsec.Gpi(safeguard=False), fblsec.Joint(safeguard=False)


def operating_points(study, **only):
    """The systems that an experiment's file sweeps."""
    file = yaml.safe_load((EXPERIMENTS / f"{study}.yaml").read_text())
    system = file["defaults"][0]["override /system"]
    fixed = yaml.safe_load((CONF / f"system/{system}.yaml").read_text()) | file.get("system", {})
    params = file["hydra"]["sweeper"]["params"]
    axes = [f"{key[7:]}={values}" for key, values in params.items() if key.startswith("system.")]
    cells = BasicSweeper.split_arguments(OverridesParser.create().parse_overrides(axes), None)[0]
    points = [fixed | {k: int(v) for k, v in (each.split("=") for each in cell)} for cell in cells]
    return [point for point in points if only.items() <= point.items()]


STUDIES = {
    "`rate_vs_power`": (GPI, operating_points("rate_vs_power")),
    "`rate_vs_blocklength`": (GPI, operating_points("rate_vs_blocklength")),
    "`joint_vs_power`": (JOINT, operating_points("joint_vs_power")),
    "`joint_vs_antennas`": (JOINT, operating_points("joint_vs_antennas")),
    "`joint_vs_users`": (JOINT, operating_points("joint_vs_users")),
    "`joint_vs_eavesdroppers`": (JOINT, operating_points("joint_vs_eavesdroppers")),
    "`operating_point`": (JOINT, operating_points("operating_point")),
    "`solvers`, K = 2": (GPI, operating_points("solvers", users=2)),
    "`solvers`, K = 4": (GPI, operating_points("solvers", users=4)),
}


@cache
def channels(**sizes):
    return fblsec.OneRing().draw(DRAWS, seed=SEED, **sizes)


def rates(algorithm, points, csi="perfect"):
    """The mean rate at each point."""
    found = []
    for point in points:
        sizes = {key: point[key] for key in ("antennas", "users", "eavesdroppers")}
        scenario = fblsec.Scenario(**{k: v for k, v in point.items() if k not in sizes})
        solution = fblsec.solve(channels(**sizes), algorithm, scenario, csi=csi)
        found.append(solution.sum_secrecy_rates.mean())
    return np.array(found)


def over_alphas(algorithm, points, csi="perfect"):
    """(alphas, points)."""
    return np.array([rates(algorithm.replace(alpha=alpha), points, csi) for alpha in ALPHAS])


def row(*cells):
    print("|", " | ".join(c if isinstance(c, str) else f"{c:.2f}" for c in cells), "|", flush=True)


def head(*cells):
    print()
    row(*cells)
    print("|---|" + "--:|" * (len(cells) - 1))


if __name__ == "__main__":
    head("alpha", *map(str, ALPHAS), "best for each point", "(Cov) forgoes")
    for study, (printed, points) in STUDIES.items():
        grid = over_alphas(printed, points)
        means, partial = grid.mean(axis=1), over_alphas(printed, points, "partial").mean(axis=1)
        best = means.argmax()
        shown = [f"**{mean:.2f}**" if i == best else mean for i, mean in enumerate(means)]
        row(study, *shown, grid.max(axis=0).mean(), partial.max() - partial[best])

    head("gain over the defaults", "the print, at its best alpha", "FBL-SE-MAX")
    papers = [each for study, each in STUDIES.items() if "solvers" not in study]

    def best_rates(settings):
        blind = fblsec.FblSeMax(**settings)
        ours = [over_alphas(a.replace(**settings), p).mean(axis=1).max() for a, p in papers]
        theirs = [rates(blind.replace(phase2=a.phase2), p).mean() for a, p in papers]
        return np.mean([ours, theirs], axis=1)

    defaults = best_rates({})
    for name, settings in (OTHERS | {"`safeguard=false`": {"safeguard": False}}).items():
        row(name, *(f"{gain:+.2f}" for gain in best_rates(settings) - defaults))
