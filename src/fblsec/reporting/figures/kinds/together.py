"""Figures that a sweep gets by asking: the three metrics together, convergence, and a table."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.statistics import HEADLINE, RATE, WORST
from fblsec.reporting.data.labels import listing
from fblsec.reporting.data.layout import Layout
from fblsec.reporting.figures import axes as scales
from fblsec.reporting.figures.grid import Group, Plot, Sheets
from fblsec.reporting.figures.kinds.curves import band, span_of
from fblsec.reporting.figures.notes import figure_notes
from fblsec.reporting.figures.style import Style, typeset_words

_BESIDE: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
_LINE = 0.007  # of a plot's range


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
