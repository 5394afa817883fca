"""`report.figure=table`: a table of results, drawn as a figure."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.statistics import CI_SUFFIXES
from fblsec.reporting.data.labels import LEVELS, PLANNED, RATES
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.figures import axes as scales
from fblsec.reporting.figures.grid import COLUMN, Group, Plot, Sheets, width_of, wrapped
from fblsec.reporting.figures.notes import figure_notes
from fblsec.reporting.figures.probability_axis import typeset
from fblsec.reporting.figures.style import ink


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


def _text(cell: Point, metric: str) -> str:
    if cell.entry.metrics.get("feasible") == 0:
        return f"none: {cell.entry.tags['fblsec.binding']}"
    if metric not in cell.scores:
        return "" if cell.scores else cell.entry.status
    digits = ".2f" if metric in RATES else ".3g"
    if metric == PLANNED:
        digits = f".{len(cell.entry.cell.params['plan.resolution'].partition('.')[2])}f"
    value, low, high = (
        "?" if n is None else typeset(float(f"{n:.2e}")) if metric in LEVELS else format(n, digits)
        for n in (cell.scores.get(metric + end) for end in CI_SUFFIXES)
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
