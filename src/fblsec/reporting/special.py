"""Figures that a sweep gets by asking: the three metrics together, convergence, and a table."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fblsec.evaluation.statistics import ENDS, HEADLINE, RATE, WORST
from fblsec.reporting import axes as scales
from fblsec.reporting.curves import band, span_of
from fblsec.reporting.layout import Layout, Placed
from fblsec.reporting.notes import figure_notes
from fblsec.reporting.probabilities import typeset
from fblsec.reporting.roles import MODE
from fblsec.reporting.sheet import COLUMN, Group, Plot, Sheets, width_of, wrapped
from fblsec.reporting.style import Style, ink, typeset_words
from fblsec.reporting.words import LEVELS, PLANNED, RATES, listing
from fblsec.tracking.records import CURVES

_BESIDE: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
_LINE = 0.007  # of a plot's range
_CURVES = {
    "inner/log2_lambda": r"$\log_2\lambda(\bar{\mathbf{f}})$ (bit/s/Hz)",
    "inner/sum_secrecy_rate": "True rate (bit/s/Hz)",
}
_OWN_OBJECTIVE = (
    r"Under partial CSI, $\log_2\lambda$ is on the eavesdroppers' mean powers. These understate "
    "what they overhear where the other streams, not noise, mask it. So at high power it can lie "
    "higher, while the true rate is lower."
)


def together_sheets(layout: Layout) -> Sheets:
    """Each series as a path through rate, error and leakage, seen from two sides."""
    styles, groups = scales.styles_of(layout), []
    for panel in layout.panels:
        draw = partial(_draw_paths, layout, styles, panel)
        plots = [Plot(partial(draw, metric), panel, 2.4) for metric in WORST]
        notes = figure_notes(layout, panel, HEADLINE)
        if layout.x_key:
            notes.insert(0, f"Each path runs through {scales.x_words(layout, layout.xs)}.")
        groups.append(Group([[plot] for plot in plots], notes))
    return Sheets(groups, styles, layout.request.settings)


def _draw_paths(
    layout: Layout, styles: Mapping[str, Style], panel: str, metric: str, axes: Axes
) -> list[str]:
    highest: dict[Any, tuple[float, float]] = {}
    paths = {}
    for series, style in styles.items():
        cells = layout.line(panel, series)
        (rates, low, high), levels = band(cells, RATE), band(cells, metric)[0]
        levels = np.where(levels > 0, levels, np.nan)
        axes.vlines(levels, low, high, color=style["color"], linewidth=0.6)
        axes.plot(levels, rates, **style)
        if len(cells) == len(layout.xs):
            paths[series] = np.array([rates, np.log(levels)])
        for cell, point in zip(cells, zip(rates, levels, strict=True), strict=True):
            if layout.x_key and np.isfinite(point).all():
                highest[cell.x] = max(highest.get(cell.x, point), point)
    for x, (rate, level) in highest.items():
        text = typeset_words(scales.x_words(layout, [x]).removeprefix("P = "))
        axes.annotate(text, (level, rate), (4, 3), **_BESIDE)
    axes.set(xlabel=scales.metric_label(layout, panel, metric), xscale="log")
    axes.set_ylabel(scales.metric_label(layout, panel, RATE))
    axes.margins(0.13, 0.08)
    for which, name in (("x", metric), ("y", RATE)):
        scales.set_metric_axis(axes, which, name, layout.request.settings)
    return [f"On top of each other {{}}: {listing(each)}." for each in _coinciding(paths)]


def _coinciding(paths: Mapping[str, np.ndarray]) -> list[list[str]]:
    """Groups that, at most of their points, are nearer each other than a line is wide."""
    spans = [span_of(path[side] for path in paths.values()) or 1 for side in (0, 1)]
    groups: list[list[str]] = []
    for label, path in paths.items():
        near = (_LINE * np.array(spans) > np.abs(path - paths[group[0]]).T for group in groups)
        same = [group for group, at in zip(groups, near, strict=True) if at.all(1).mean() > 0.5]
        if same:
            same[0].append(label)
        else:
            groups.append([label])
    return [group for group in groups if group[1:]]


def has_curves(cell: Placed) -> bool:
    return any(f"convergence/{name}" in cell.entry.metrics for name in _CURVES)


def convergence_sheets(layout: Layout) -> Sheets:
    """For each panel and x, `log2 lambda` and the true rate against the iteration."""
    groups, styles = [], scales.styles_of(layout)
    drawn = [cell for cell in layout.cells if has_curves(cell)]
    names = [n for n in _CURVES if any(f"convergence/{n}" in c.entry.metrics for c in drawn)]
    notes = ["Means over draws; a draw that has stopped holds its last value."]
    if {"perfect", "partial"} <= {cell.entry.cell.params[MODE] for cell in drawn} and names[1:]:
        notes.append(_OWN_OBJECTIVE)
    legend = {label: styles[label] for label in styles if any(c.series == label for c in drawn)}
    if others := [label for label in styles if label not in legend]:
        notes.append(f"No iterations to show: {listing(others)}.")
    for panel, x in dict.fromkeys((cell.panel, cell.x) for cell in drawn):
        cells = [cell for cell in drawn if (cell.panel, cell.x) == (panel, x)]
        title = ", ".join(filter(None, [panel, layout.x_key and scales.x_words(layout, [x])]))
        plots = [Plot(partial(_draw_steps, cells, styles, name), title, 1.5) for name in names]
        groups.append(Group([plots], [*notes, *figure_notes(layout, panel, ())]))
    return Sheets(groups, legend, layout.request.settings, "Iteration $t$", narrowest=1.7)


def _draw_steps(
    cells: Sequence[Placed], styles: Mapping[str, Style], name: str, axes: Axes
) -> None:
    """With no bands: they are of the level, and would hide the change that every draw shares."""
    for cell in cells:
        table = cell.entry.table(CURVES)
        curve, style = table[table["curve"] == name], styles[cell.series]
        small = {"markersize": 0.7 * style["markersize"], "markevery": len(curve) // 20 + 1}
        axes.plot(curve["step"], curve["mean"], **style | small)
    axes.set_ylabel(_CURVES[name])
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def table_sheets(layout: Layout, metrics: Sequence[str]) -> Sheets:
    """A row for each series and a column for each x, for results that no curve would show."""
    groups = []
    for panel in layout.panels:
        plots = []
        for metric in metrics:
            rows = _rows(layout, panel, metric)
            label = scales.metric_label(layout, panel, metric)
            height = 0.2 + sum(0.07 + 0.115 * _lines(row) for row in rows)
            plots.append(
                Plot(partial(_draw_table, rows), f"{panel}: " * bool(panel) + label, height)
            )
        notes = ["In brackets, the 95% interval."]
        notes += ['After "none", what fails at the value in range that comes closest.'] * any(
            cell.entry.metrics.get("feasible") == 0 for cell in layout.within(panel)
        )
        notes += [n for n in figure_notes(layout, panel, ()) if not n.startswith("No result")]
        groups.append(Group([[plot] for plot in plots], notes))
    return Sheets(groups, {}, layout.request.settings, narrowest=math.inf)


def _rows(layout: Layout, panel: str, metric: str) -> list[list[str]]:
    inches = (layout.request.settings.size or [COLUMN])[0] / (len(layout.xs) + 1) - 0.1
    rows = [["", *(scales.x_words(layout, [x]) if layout.x_key else "value" for x in layout.xs)]]
    for series in layout.series:
        if cells := {cell.x: cell for cell in layout.line(panel, series)}:
            rows.append(
                [series, *(_text(cells[x], metric) if x in cells else "" for x in layout.xs)]
            )
    return [[wrapped(text, inches) for text in row] for row in rows]


def _lines(row: Sequence[str]) -> int:
    return 1 + max(text.count("\n") for text in row)


def _text(cell: Placed, metric: str) -> str:
    if cell.entry.metrics.get("feasible") == 0:
        return f"none: {cell.entry.tags['fblsec.binding']}"
    if metric not in cell.scores:
        return "" if cell.scores else cell.entry.status
    digits = ".2f" if metric in RATES else ".3g"
    if metric == PLANNED:
        digits = f".{len(cell.entry.cell.params['plan.resolution'].partition('.')[2])}f"
    value, low, high = (
        "?" if n is None else typeset(float(f"{n:.2e}")) if metric in LEVELS else format(n, digits)
        for n in (cell.scores.get(metric + end) for end in ENDS)
    )
    return (
        value
        if low == high == "?"
        else f"{value} ({low} to {high})".replace("?", "the range's end")
    )


def _draw_table(rows: Sequence[Sequence[str]], axes: Axes) -> None:
    edges = np.cumsum([0, *(0.6 + _lines(row) for row in rows)])
    lefts = np.cumsum([0, *(0.1 + max(map(width_of, each)) for each in zip(*rows, strict=True))])
    for row, middle in zip(rows, (edges[1:] + edges[:-1]) / 2, strict=True):
        for left, text in zip(lefts, row, strict=False):
            axes.text(left + 0.02, middle, text, va="center", linespacing=1.1)
    axes.hlines(edges[[0, 1, -1]], 0, lefts[-1], ink(), linewidth=[0.8, 0.4, 0.8], clip_on=False)
    axes.set(xlim=(0, lefts[-1]), ylim=(edges[-1], 0))
    axes.set_axis_off()
