"""`report.figure=table`: a table of results, drawn as a figure."""

import math
from collections.abc import Sequence
from decimal import Decimal
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.metric_names import CI_SUFFIXES, PLANNED
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.report.data.layout import Point
from fblsec.report.data.metric_notes import metric_notes
from fblsec.report.figures.axes import is_probability, metric_label
from fblsec.report.figures.figure_kind import FigureKind
from fblsec.report.figures.frame import COLUMN_WIDTH
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.notes import context_notes, is_infeasible_plan
from fblsec.report.figures.style import text_colour
from fblsec.report.figures.text import count_lines, text_width, typeset_scientific, wrap_text
from fblsec.report.figures.x_axis import describe_xs
from fblsec.store.plan_answer import StoredAnswer

_COLUMN_GAP = 0.1  # inches


class TableFigure(FigureKind):
    """A row for each series and a column for each x. It suits results too close for curves."""

    def build(self, metrics: Sequence[str]) -> FigureSet:
        """Return a table for each panel and metric, all below each other."""
        groups = []
        for panel in self.layout.panels:
            columns = [[self._table_plot(panel, metric)] for metric in metrics]
            notes = ["The 95% intervals are in brackets."]
            if any(is_infeasible_plan(point.job) for point in self.layout.points_in(panel)):
                notes.append(
                    '"none" means that no value in the range meets the requirements. It is '
                    "followed by what fails at the closest value."
                )
            groups.append(PlotGroup(columns, notes, panel))
        panel_notes = partial(self._notes, metrics)
        return FigureSet(
            groups, {}, self.settings, min_plot_width=math.inf, panel_notes=panel_notes
        )

    def _notes(self, metrics: Sequence[str], panels: Sequence[str]) -> list[str]:
        """Return the notes of other figures, except on missing results, which the cells show."""
        return context_notes(self.layout, panels) + metric_notes(self.layout, panels, metrics)

    def _table_plot(self, panel: str, metric: str) -> Plot:
        """Return the table of one metric in one panel."""
        rows = self._rows(panel, metric)
        label = metric_label(self.layout, panel, metric).replace("\n", " ")
        title = f"{panel}: {label}" if panel else label
        height = 0.2 + sum(0.07 + 0.115 * _lines_in_row(row) for row in rows)
        return Plot(partial(_draw_table, rows), title, height)

    def _rows(self, panel: str, metric: str) -> list[list[str]]:
        """Return the wrapped texts of the table's heading and of its rows."""
        layout = self.layout
        headings = [describe_xs(layout, [x]) if layout.x_key else "value" for x in layout.xs]
        rows = [["", *headings]]
        for label in layout.series:
            texts = {point.x: _cell_text(point, metric) for point in layout.curve(panel, label)}
            if texts:
                rows.append([label, *(texts.get(x, "") for x in layout.xs)])
        table_width = self.settings.size[0] if self.settings.size else COLUMN_WIDTH
        cell_width = table_width / len(rows[0]) - _COLUMN_GAP
        return [[wrap_text(text, cell_width) for text in row] for row in rows]


def _cell_text(point: Point, metric: str) -> str:
    """Return a point's value with its interval, or the reason why it has no value."""
    if is_infeasible_plan(point.job):
        return f"none: {point.job.binding}"
    if not point.scores:
        return point.job.status
    if metric not in point.scores:
        return ""
    if metric == PLANNED:
        return _answer_text(point)
    names = [metric + suffix for suffix in CI_SUFFIXES if metric + suffix in point.scores]
    value, *ends = (_format_number(metric, point.scores[name]) for name in names)
    return f"{value} ({' to '.join(ends)})" if ends else value


def _answer_text(point: Point) -> str:
    """Return a plan's answer and its interval, with as many decimals as its grid has."""
    resolution = Decimal(str(point.job.settings["plan.resolution"])).normalize()
    digits = f".{max(-int(resolution.as_tuple().exponent), 0)}f"
    answer = StoredAnswer(point.job.settings, point.job.metrics)
    interval = answer.interval_text(digits)
    return f"{answer.text(digits)} ({interval})" if interval else answer.text(digits)


def _format_number(metric: str, number: float) -> str:
    """Format a value of a metric."""
    if is_probability(metric):
        return typeset_scientific(float(f"{number:.2e}"))
    spec = metric_spec(metric)
    return format(number, spec.number_format if spec.is_rate else ".3g")


def _lines_in_row(row: Sequence[str]) -> int:
    """Return the number of lines in a row's tallest cell."""
    return max(map(count_lines, row))


def _draw_table(rows: Sequence[Sequence[str]], axes: Axes) -> None:
    """Draw the texts, with rules above and below the heading and below the last row."""
    row_heights = [0.6 + _lines_in_row(row) for row in rows]
    column_widths = [
        _COLUMN_GAP + max(map(text_width, column)) for column in zip(*rows, strict=True)
    ]
    row_edges = np.cumsum([0, *row_heights])
    column_edges = np.cumsum([0, *column_widths])
    row_middles = (row_edges[1:] + row_edges[:-1]) / 2
    for row, middle in zip(rows, row_middles, strict=True):
        for text, left in zip(row, column_edges[:-1], strict=True):
            axes.text(left + 0.02, middle, text, va="center", linespacing=1.1)
    right = column_edges[-1]
    rules = row_edges[[0, 1, -1]]
    axes.hlines(rules, 0, right, text_colour(), linewidth=[0.8, 0.4, 0.8], clip_on=False)
    axes.set(xlim=(0, right), ylim=(row_edges[-1], 0))
    axes.set_axis_off()
