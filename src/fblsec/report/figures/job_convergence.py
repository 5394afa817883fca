"""The image of one job's convergence curves."""

import math
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fblsec.support.writing import atomic_write

_CURVE_LABELS = {
    "inner/log2_lambda": "log2 lambda",
    "inner/sum_secrecy_rate": "true rate (bit/s/Hz)",
    "inner/objective_value": "true objective (bit/s/Hz)",
    "inner/step_size": "step size",
    "outer/weighted_objective": "weighted objective",
    "outer/sum_secrecy_rate": "true rate (bit/s/Hz)",
}
_MOST_COLUMNS = 3
_DOTS_BELOW_STEPS = 40  # a curve with fewer steps gets a dot at each


def plot_run_curves(curves: pd.DataFrame, path: Path) -> None:
    """Write the figure of `convergence.csv` as a PNG file."""
    with atomic_write(path) as file:
        convergence_figure(curves).savefig(file, format="png", dpi=90)


def convergence_figure(curves: pd.DataFrame) -> Figure:
    """Return a figure with a plot for each curve: its mean over the draws, and its 95% band."""
    names = [name for name in _CURVE_LABELS if name in set(curves["curve"])]
    columns = min(len(names), _MOST_COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(3.5 * columns, 2.7 * rows), layout="constrained")
    for number, name in enumerate(names, 1):
        curve = curves[curves["curve"] == name]
        axes = figure.add_subplot(rows, columns, number)
        axes.fill_between(curve["step"], curve["ci_low"], curve["ci_high"], alpha=0.2, linewidth=0)
        marker = "." if len(curve) < _DOTS_BELOW_STEPS else ""
        axes.plot(curve["step"], curve["mean"], marker=marker)
        loop = name.partition("/")[0]
        axes.set(xlabel=f"{loop} step", ylabel=_CURVE_LABELS[name])
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    return figure
