"""Distribution functions: of the users' secrecy rates, and of any metric over the draws."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.statistics import WORST, counted
from fblsec.reporting.data.job_selection import has_phase2
from fblsec.reporting.data.labels import LEVELS, USERS_RATE, listing
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.figures import axes as scales
from fblsec.reporting.figures.grid import Group, Plot, Sheets
from fblsec.reporting.figures.notes import figure_notes
from fblsec.reporting.figures.probability_axis import floor_strip, typeset
from fblsec.reporting.figures.style import Style

_STEPS = 2000  # of one curve; more would not show
_MARKERS = 5
_OWN, _AT_CAPS = "secrecy_rates", "secrecy_rates_at_caps"


def metrics_with_a_spread(layout: Layout) -> list[str]:
    """Without Phase II the levels are at their caps in every draw."""
    return [USERS_RATE, *(WORST if any(map(has_phase2, layout.entries)) else ())]


def distribution_sheets(layout: Layout, metrics: Sequence[str]) -> Sheets:
    """A plot for each panel, value of x and metric."""
    groups, styles = [], scales.styles_of(layout)
    for panel in layout.panels:
        notes = figure_notes(layout, panel, metrics)
        for x in layout.xs:
            cells = [cell for cell in layout.within(panel) if cell.x == x and cell.scores]
            title = ", ".join(filter(None, [panel, layout.x_key and scales.x_words(layout, [x])]))
            draw = partial(_draw, layout, styles, cells)
            stacks = [[Plot(partial(draw, m), title)] for m in metrics]
            groups += [Group(stacks, notes)] * bool(cells)
    return Sheets(groups, styles, layout.request.settings)


def _users_rates(layout: Layout, cells: Sequence[Point]) -> tuple[list[np.ndarray], bool]:
    """Clipped; and whether they are at the caps, as they must be to compare unequal series."""
    stored = [cell.entry.arrays(_OWN, _AT_CAPS) for cell in cells]
    names = [_AT_CAPS if has_phase2(cell.entry) else _OWN for cell in cells]
    at_caps = layout.unequal and all(name in each for name, each in zip(names, stored, strict=True))
    chosen = zip(stored, names if at_caps else [_OWN] * len(cells), strict=True)
    return [np.maximum(each[name], 0).ravel() for each, name in chosen], at_caps


def _over_draws(cell: Point, metric: str) -> np.ndarray:
    if metric not in cell.draws:
        return np.zeros(0)
    values = cell.draws[metric].to_numpy(float)[counted(cell.draws, metric)]
    return values[values > 0] if metric in LEVELS else values


def _draw(
    layout: Layout, styles: Mapping[str, Style], cells: Sequence[Point], metric: str, axes: Axes
) -> list[str]:
    settings, notes = layout.request.settings, []
    label = scales.metric_label(layout, cells[0].panel, metric)
    if metric == USERS_RATE:
        samples, at_caps = _users_rates(layout, cells)
        if at_caps and metric not in settings.labels:
            label = "A user's rate at the caps (bit/s/Hz)"
        elif layout.unequal and not at_caps:
            notes.append("The rates {} are at each series' own levels, so they do not compare.")
    else:
        samples = [_over_draws(cell, metric) for cell in cells]
    floor = 0.0
    if metric in LEVELS:
        floor, every = _floor(cells), np.concatenate(samples)
        rest = every[every > 1.01 * floor]
        floor *= bool(rest.size and rest.size < every.size and rest.min() > 1e4 * floor)
    lines = {}
    for index, (cell, values) in enumerate(zip(cells, samples, strict=True)):
        if len(values):
            xs, shares = steps(values)
            marked = (np.arange(_MARKERS) + (index + 0.5) / len(cells)) / _MARKERS
            style = styles[cell.series] | {"markevery": np.searchsorted(shares, marked).tolist()}
            shown = np.where(xs > 1.01 * floor, xs, np.nan) if floor else xs
            lines[cell.series] = xs, axes.plot(shown, shares, drawstyle="steps-post", **style)[0]
    whom = "users" if metric == USERS_RATE else "draws"
    axes.set(xlabel=label, ylabel=f"Share of {whom} at or below", ylim=(-0.02, 1.02))
    scales.set_metric_axis(axes, "x", metric, settings)
    if floor:
        place = floor_strip(axes, "x")
        for xs, line in lines.values():
            line.set_xdata(np.where(xs > 1.01 * floor, xs, place))
        notes.append(f"Phase II's floor is {typeset(floor)}.")
    low, high = axes.get_xlim()
    cut = [label for label, (xs, _) in lines.items() if xs[0] < low or xs[-1] > high]
    if cut and metric in settings.limits:
        notes.append(f"Runs off the scale {{}}: {listing(cut)}.")
    if lacking := [cell.series for cell in cells if cell.series not in lines]:
        notes.append(f"No values {{}}: {listing(lacking)}.")
    return notes


def _floor(cells: Sequence[Point]) -> float:
    return max(float(cell.entry.cell.params["tradeoff.floor"]) for cell in cells)


def steps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorted values, and the share at or below each, from 0 on. A long list is thinned evenly."""
    ranks = np.unique(np.linspace(0, len(values), _STEPS + 1).round().astype(int))
    return np.sort(values)[np.maximum(ranks - 1, 0)], ranks / len(values)
