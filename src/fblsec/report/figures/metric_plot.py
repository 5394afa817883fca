"""The plot of one metric in one panel: curves along x, or labelled rows if there is no x."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Transform

from fblsec.evaluation.metric_names import PLANNED
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.report.data.labels import join_names
from fblsec.report.data.layout import Layout, Point
from fblsec.report.figures.axes import (
    X_AXIS,
    Direction,
    add_floor_strip,
    apply_user_limits,
    axis_of,
    finish_metric_axis,
    is_in_floor_strip,
    is_probability,
    metric_label,
    phase2_floor,
)
from fblsec.report.figures.bands import Bands, band_of, overlapping_series
from fblsec.report.figures.line_styles import LineStyle, markers_only
from fblsec.report.figures.text import wrap_text
from fblsec.report.figures.x_axis import XAxis, set_up_x_axis
from fblsec.store.plan_answer import StoredAnswer

ROW_LABEL_WIDTH = 1.45  # inches, for the label of a series in a plot that has no x
_BAR_WIDTH = 0.7  # points
_ARROW_LENGTH = 12  # points
_ARROW_MARGIN = 0.15  # the fraction of an axis that is added to make room for arrows
_EDGE_ARROWS = {"x": (r"$\leftarrow$", r"$\rightarrow$"), "y": (r"$\downarrow$", r"$\uparrow$")}
_EDGE_ARROW_INSET = 0.07  # as a fraction of the axis
_LONGEST_LOG_BAR = 100  # a probability's interval is cut off at its mean divided by this
_NEAR_ZERO = 0.15  # a rate's axis starts at 0 if its low end is under this fraction of its high end


@dataclass(frozen=True)
class MetricPlot:
    """The plot of one metric in one panel.

    Attributes:
        layout: the points of all panels.
        styles: the line style of each series, by its label.
        panel: the title of the panel.
        metric: the name of the metric, or a key of `report.best`.
    """

    layout: Layout
    styles: Mapping[str, LineStyle]
    panel: str
    metric: str

    @property
    def direction(self) -> Direction:
        """The axis that shows the metric. Without an x, the series are rows and it is "x"."""
        return "y" if self.layout.x_key else "x"

    @cached_property
    def bands(self) -> Bands:
        """The metric's band for each series.

        A probability of 0, such as the leakage without eavesdroppers, cannot be shown on a
        logarithmic axis and becomes NaN.
        """
        bands = self.collect_bands(lambda point: band_of([point], self.metric)[:, 0])
        if is_probability(self.metric):
            for band in bands.values():
                band[:, ~(band[0] > 0)] = np.nan
                band[1] = np.maximum(band[1], band[0] / _LONGEST_LOG_BAR)
        return bands

    @cached_property
    def overlapping(self) -> set[str]:
        """The labels of the series that are hard to tell apart in this plot."""
        bands = self.bands
        if is_probability(self.metric):
            in_strip = is_in_floor_strip(np.array(list(bands.values())), self._floor)
            bands = {
                label: np.log(np.where(hidden, np.nan, band))
                for (label, band), hidden in zip(bands.items(), in_strip, strict=True)
            }
        return overlapping_series(bands)

    @cached_property
    def in_all_panels(self) -> list["MetricPlot"]:
        """The plots that show the same quantity, in any panel. They all get the same scale."""
        label = metric_label(self.layout, self.panel, self.metric)
        return [
            self if panel == self.panel else replace(self, panel=panel)
            for panel in self.layout.panels
            if metric_label(self.layout, panel, self.metric) == label
        ]

    def collect_bands(self, interval_of: Callable[[Point], Sequence[float] | np.ndarray]) -> Bands:
        """Return a band for each series, from a function that gives (mean, low, high)."""
        xs = self.layout.xs
        bands: dict[str, np.ndarray] = {}
        for point in self.layout.points_in(self.panel):
            band = bands.setdefault(point.series, np.full((3, len(xs)), np.nan))
            band[:, xs.index(point.x)] = interval_of(point)
        return {label: bands[label] for label in self.styles if label in bands}

    def draw(self, axes: Axes) -> list[str]:
        """Draw the metric, and return the notes on what the plot cannot show."""
        settings = self.layout.request.settings
        x_axis = self.draw_bands(axes, self.bands)
        values = np.concatenate(
            [band for plot in self.in_all_panels for band in plot.bands.values()], axis=None
        )
        values = values[np.isfinite(values)]
        # The axis covers all panels. Markers that stand side by side do not widen it themselves.
        axes.update_datalim(np.c_[values, values], updatex=not x_axis, updatey=bool(x_axis))
        axes.autoscale(axis=self.direction)

        axis = axis_of(axes, self.direction)
        axis.set_label_text(metric_label(self.layout, self.panel, self.metric))
        low, high = axes.get_ylim() if x_axis else axes.get_xlim()
        if metric_spec(self.metric).is_rate and low < _NEAR_ZERO * high:
            start = min(0, max(low, -0.02 * high))  # markers at 0 need a little room below them
            axes.set(**{f"{self.direction}lim": (start, None)})
        finish_metric_axis(axes, self.direction, self.metric, settings)
        notes = add_floor_strip(axes, self.direction, self.metric, settings, values, self._floor)

        if self.metric in settings.limits:
            self.mark_values_out_of_range(axes, self.bands, x_axis)
        if not np.isfinite(list(self.bands.values())).any():
            axis.set_ticks([])
            if x_axis:
                axes.text(0.5, 0.5, "no values", ha="center", transform=axes.transAxes)
        if metric_spec(self.metric).is_rare_failure:
            notes += self._notes_on_zeros()
        if self.metric == PLANNED:
            notes += self._mark_open_answers(axes, x_axis)
        return notes

    def draw_bands(self, axes: Axes, bands: Bands) -> XAxis | None:
        """Draw curves and return their horizontal axis. If there is no x, draw rows instead.

        At discrete values of x and at infinity, the series stand side by side, as in a bar chart.
        """
        layout = self.layout
        if not layout.x_key:
            self._draw_rows(axes, bands)
            return None
        x_axis = set_up_x_axis(axes, layout, len(bands))
        positions = np.array(list(x_axis.positions.values()))
        joined = np.array([not layout.is_discrete and not math.isinf(x) for x in layout.xs])
        for index, (label, band) in enumerate(bands.items()):
            style = self.styles[label]
            if joined.any():
                _draw_curve(axes, positions[joined], band[:, joined], style)
            if not joined.all():
                transform = x_axis.side_by_side(index, len(bands))
                _draw_bars(axes, positions[~joined], band[:, ~joined], style, transform)
        apply_user_limits(axes, "x", layout.request.settings, X_AXIS, layout.x_key)
        return x_axis

    def mark_values_out_of_range(self, axes: Axes, bands: Bands, x_axis: XAxis | None) -> None:
        """Draw an arrow at the edge of the plot for each mean that lies beyond it."""
        axis = axis_of(axes, self.direction)
        low, high = axis.get_view_interval()
        scale = axis.get_transform()
        scaled_low, scaled_high = scale.transform(np.array([low, high]))
        inset = _EDGE_ARROW_INSET * (scaled_high - scaled_low)
        edges = np.array([scaled_low + inset, scaled_high - inset])
        near_low, near_high = scale.inverted().transform(edges)
        low_arrow, high_arrow = _EDGE_ARROWS[self.direction]
        for index, (label, band) in enumerate(bands.items()):
            style = {"color": self.styles[label]["color"], "markersize": 8, "zorder": 3}
            for is_beyond, edge, arrow in (
                (band[0] < low, near_low, low_arrow),
                (band[0] > high, near_high, high_arrow),
            ):
                if not is_beyond.any():
                    continue
                arrow_style = markers_only(style, marker=arrow)
                if x_axis:
                    xs = np.array(list(x_axis.positions.values()))[is_beyond]
                    transform = x_axis.side_by_side(index, len(bands))
                    axes.plot(xs, np.full(len(xs), edge), transform=transform, **arrow_style)
                else:
                    axes.plot(edge, index, **arrow_style)

    @cached_property
    def _floor(self) -> float:
        """The least probability that Phase II can choose."""
        return phase2_floor(self.layout.points_in(self.panel))

    def _notes_on_zeros(self) -> list[str]:
        """Return a note if a series has a mean of 0, which the axis cannot show."""
        if all(point.scores.get(self.metric) != 0 for point in self.layout.points_in(self.panel)):
            return []
        return ["A point is left out where no draw fails."]

    def _mark_open_answers(self, axes: Axes, x_axis: XAxis | None) -> list[str]:
        """Draw an arrow at each plan's answer that may be lower, and return a note on them."""
        labels = list(self.bands)
        texts = []
        for point in self.layout.points_in(self.panel):
            answer = StoredAnswer(point.job.settings, point.job.metrics)
            if not answer.is_open_below:
                continue
            index = labels.index(point.series)
            transform = axes.transData
            position: tuple[float, float]
            if not x_axis:
                position = (point.scores[PLANNED], index)
                tip = (-_ARROW_LENGTH, 0)
            else:
                position = (x_axis.positions[point.x], point.scores[PLANNED])
                tip = (0, -_ARROW_LENGTH)
                if self.layout.is_discrete or math.isinf(point.x):
                    transform = x_axis.side_by_side(index, len(labels))
            arrow = {"arrowstyle": "<-", "color": self.styles[point.series]["color"], "shrinkA": 0}
            axes.annotate("", position, tip, transform, "offset points", arrowprops=arrow)
            texts.append(answer.text_with_unit())
        if not texts:
            return []
        axes.set(**{f"{self.direction}margin": _ARROW_MARGIN})
        answers = join_names(list(dict.fromkeys(texts)))
        return [
            f"A marker with an arrow is an answer of {answers}: the "
            "requirements are already met at the low end of the plan's range."
        ]

    def _draw_rows(self, axes: Axes, bands: Bands) -> None:
        """Draw each series as a labelled row that has a marker and a horizontal interval."""
        jobs = {point.series: point.job for point in self.layout.points_in(self.panel)}
        for row, (label, band) in enumerate(bands.items()):
            mean, low, high = band[:, 0]
            style = self.styles[label]
            axes.plot([low, high], [row, row], color=style["color"], marker="|")
            axes.plot(mean, row, **style)
            if np.isnan(mean):
                text = self._why_missing(jobs[label].status)
                transform = axes.get_yaxis_transform()
                axes.text(0.05, row, text, style="italic", va="center", transform=transform)
        labels = [wrap_text(label, ROW_LABEL_WIDTH) for label in bands]
        axes.set_yticks(range(len(bands)), labels, linespacing=1.0)
        axes.set_ylim(len(bands) - 0.5, -0.5)

    def _why_missing(self, status: str) -> str:
        """Return the text for a row that has no value, given the status of its job."""
        if status != "finished":
            return status
        return "none in range" if self.metric == PLANNED else "none"


def _draw_curve(axes: Axes, positions: np.ndarray, band: np.ndarray, style: LineStyle) -> None:
    """Draw a line with a shaded interval. A point between two gaps gets a bar instead."""
    mean, low, high = band
    colour = style["color"]
    axes.fill_between(positions, low, high, color=colour, alpha=0.18, linewidth=0)
    axes.plot(positions, mean, **style)
    known = np.pad(np.isfinite(mean), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():
        axes.vlines(positions[alone], low[alone], high[alone], colour, lw=_BAR_WIDTH)


def _draw_bars(
    axes: Axes, positions: np.ndarray, band: np.ndarray, style: LineStyle, transform: Transform
) -> None:
    """Draw markers that are not joined, each with a vertical bar for its interval."""
    mean, low, high = band
    axes.vlines(positions, low, high, style["color"], linewidth=_BAR_WIDTH, transform=transform)
    axes.plot(positions, mean, transform=transform, **markers_only(style))
