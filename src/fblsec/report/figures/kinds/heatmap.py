"""`report.figure=heatmap`: one metric as a colour, over two swept keys."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from fblsec.evaluation.metric_specs import metric_spec
from fblsec.report.data.job_selection import number_of
from fblsec.report.data.labels import axis_label, describe_value, key_noun
from fblsec.report.data.layout import Layout, Point, without_key
from fblsec.report.figures.axes import metric_label
from fblsec.report.figures.figure_kind import FigureKind
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.notes import figure_notes
from fblsec.report.figures.text import typeset_text
from fblsec.report.figures.x_axis import x_label

_MOST_TICKS = 9
# Each cell shows its number if there are at most this many columns and rows.
_MOST_LABELLED_COLUMNS = 8
_MOST_LABELLED_ROWS = 12
_DARK_COLOURS = 0.55  # in this lower part of the colour scale, the numbers are white


class Heatmap(FigureKind):
    """A plot for each series and panel. All plots of a metric have the same colour scale.

    The key along x is chosen as for curves. The key along y is the first other numeric swept key,
    among the panels and then among the series.
    """

    interval_note = "Each cell is a mean; the table of results gives its 95% confidence interval."

    def why_unsuitable(self) -> str | None:
        """Return a reason unless two keys are swept."""
        if self.layout.x_key is None or self._y_key is None:
            return "it needs two swept keys with numbers, such as power_dbm and blocklength"
        return None

    def default_metrics(self) -> list[str]:
        """Return only the primary metric."""
        return super().default_metrics()[:1]

    def describe(self, metrics: Sequence[str]) -> str:
        """Name both keys."""
        return f"{super().describe(metrics)[:-1]} and the {key_noun(str(self._y_key))}."

    def build(self, metrics: Sequence[str]) -> FigureSet:
        """Return one plot for each metric, panel and series."""
        merged = self._merged_layout
        notes = figure_notes(self.layout, self.layout.panels, metrics)
        groups = []
        for metric in metrics:
            for panel in merged.panels:
                for series in merged.series:
                    points = merged.curve(panel, series)
                    title = ", ".join(filter(None, [series, panel]))
                    if points:
                        plot = Plot(partial(self._draw, metric, points), title, height=2.2)
                        groups.append(PlotGroup([[plot]], notes))
        return FigureSet(groups, {}, self.settings, x_label(self.layout), min_plot_width=3.3)

    @cached_property
    def _y_key(self) -> str | None:
        """The swept key along the vertical axis, if there is one."""
        for key in (*self.layout.roles.panels, *self.layout.roles.series):
            numbers = {number_of(job, key) for job in self.layout.jobs} - {None}
            if len(numbers) > 1 and not key.endswith("seed"):
                return key
        return None

    @cached_property
    def _merged_layout(self) -> Layout:
        """The layout whose series and panels do not depend on the key along y."""
        return without_key(self.layout, str(self._y_key))

    @cached_property
    def _ys(self) -> list[float]:
        """The values of the key along y, in rising order."""
        numbers = (number_of(job, str(self._y_key)) for job in self.layout.jobs)
        return sorted({number for number in numbers if number is not None})

    def _values(self, metric: str, points: list[Point]) -> np.ndarray:
        """Return a metric (ys, xs). A job without the key along y fills its whole column."""
        scores = {point.job: point.scores for point in self.layout.points}
        values = np.full((len(self._ys), len(self.layout.xs)), np.nan)
        for point in points:
            y = number_of(point.job, str(self._y_key))
            rows = slice(None) if y is None else self._ys.index(y)
            values[rows, self.layout.xs.index(point.x)] = scores[point.job].get(metric, np.nan)
        return values

    def _colour_scale(self, metric: str) -> Normalize:
        """Return the scale that covers a metric in all plots, or that `report.limits` gives."""
        values = np.array([point.scores.get(metric, np.nan) for point in self.layout.points])
        is_logarithmic = metric_spec(metric).scale == "log" and (values > 0).any()
        shown = values[values > 0] if is_logarithmic else values[np.isfinite(values)]
        low, high = self.settings.limits.get(metric, (None, None))
        if low is None or (is_logarithmic and low <= 0):
            low = shown.min() if shown.size else 0
        if high is None:
            high = shown.max() if shown.size else 1
        return (LogNorm if is_logarithmic else Normalize)(min(low, high), high)

    def _draw(self, metric: str, points: list[Point], axes: Axes) -> list[str]:
        """Draw the cells of one series in one panel, with a colour bar."""
        values = self._values(metric, points)
        scale = self._colour_scale(metric)
        mesh = axes.pcolormesh(np.ma.masked_invalid(values), norm=scale, cmap="viridis")
        mesh.set(edgecolor="face", linewidth=0.2)  # or a PDF viewer shows seams between the cells
        label = metric_label(self._merged_layout, points[0].panel, metric)
        axes.figure.colorbar(mesh, ax=axes, label=label, pad=0.02)

        y_key = str(self._y_key)
        axes.set_xticks(*_ticks(self.layout.xs, str(self.layout.x_key)))
        axes.set_yticks(*_ticks(self._ys, y_key))
        axes.set_ylabel(typeset_text(self.settings.labels.get(y_key) or axis_label(y_key)))
        axes.grid(False)
        axes.tick_params(length=0)

        rows, columns = values.shape
        if columns <= _MOST_LABELLED_COLUMNS and rows <= _MOST_LABELLED_ROWS:
            _write_numbers(axes, values, scale)
        if np.ma.is_masked(scale(np.ma.masked_invalid(values))):
            what = "no result, or the value 0" if isinstance(scale, LogNorm) else "no result"
            return [f"A white cell has {what}."]
        return []


def _ticks(values: Sequence[Any], key: str) -> tuple[np.ndarray, list[str]]:
    """Return the middles of some of the cells along an axis, and their labels."""
    labels = []
    for value in values:
        text = describe_value(key, value) if isinstance(value, str) else f"{value:g}"
        labels.append(r"$\infty$" if text == "inf" else typeset_text(text))
    step = math.ceil(len(values) / _MOST_TICKS)
    return np.arange(len(values))[::step] + 0.5, labels[::step]


def _write_numbers(axes: Axes, values: np.ndarray, scale: Normalize) -> None:
    """Write each cell's value in it."""
    for (row, column), value in np.ndenumerate(values):
        if np.isnan(value):
            continue
        text = f"{value:.0e}" if 0 < abs(value) < 0.01 else f"{value:.3g}"
        position = np.ma.filled(scale(np.array([value])), 1)[0]
        colour = "white" if position < _DARK_COLOURS else "black"
        axes.text(
            column + 0.5, row + 0.5, text, color=colour, size="small", ha="center", va="center"
        )
