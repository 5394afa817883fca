"""The plot of one metric in one panel: curves along x, or labelled rows if there is no x."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.metric_names import PLANNED
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.reporting.data.labels import join_names
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.figures.axes import (
    X_AXIS,
    apply_user_limits,
    finish_metric_axis,
    metric_label,
)
from fblsec.reporting.figures.bands import Bands, band_of, overlapping_series, value_span
from fblsec.reporting.figures.grid import IN_PLOT
from fblsec.reporting.figures.line_styles import LineStyle, markers_only
from fblsec.reporting.figures.probability_axis import (
    FLOOR_TOLERANCE,
    PROBABILITY_METRICS,
    Direction,
    add_floor_strip,
    axis_of,
    is_probability,
    needs_floor_strip,
    phase2_floor,
)
from fblsec.reporting.figures.text import typeset_scientific, wrap_text
from fblsec.reporting.figures.x_axis import XAxis, describe_xs, set_up_x_axis
from fblsec.results.plan_answer import StoredAnswer

ROW_LABEL_WIDTH = 1.45  # inches, for the label of a series in a plot that has no x
_BAR_WIDTH = 0.7  # points
_ARROW_LENGTH = 12  # points
_ARROW_MARGIN = 0.15  # the fraction of an axis that is added to make room for arrows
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
        bands = self._bands_above_floor
        if is_probability(self.metric):
            bands = {label: np.log(band) for label, band in bands.items()}
        return overlapping_series(bands, value_span(bands.values()))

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
        bands = self._bands_above_floor
        # Several series often choose the same best value, and would hide each other.
        shifted = bands if self.metric in self.layout.roles.best else ()
        x_axis = self.draw_bands(axes, bands, shifted)
        self._include_other_panels(axes)

        axis = axis_of(axes, self.direction)
        axis.set_label_text(metric_label(self.layout, self.panel, self.metric))
        low, high = axes.get_ylim() if x_axis else axes.get_xlim()
        if metric_spec(self.metric).is_rate and low < _NEAR_ZERO * high:
            start = min(0, max(low, -0.02 * high))  # markers at 0 need a little room below them
            axes.set(**{f"{self.direction}lim": (start, None)})
        finish_metric_axis(axes, self.direction, self.metric, settings)

        notes = []
        if self.metric in settings.limits:
            notes += self.out_of_range_notes(axes, bands)
        if not np.isfinite(list(self.bands.values())).any():
            axis.set_ticks([])
            if x_axis:
                notes.append(f"There are no values to draw{IN_PLOT}.")
        if any(plot._at_floor for plot in self.in_all_panels):
            notes += self._draw_floor_markers(axes, x_axis)
        if metric_spec(self.metric).is_rare_failure:
            notes += self._notes_on_zeros()
        if self.metric == PLANNED:
            notes += self._mark_open_answers(axes, x_axis)
        return notes + self.shift_notes(x_axis)

    def shift_notes(self, x_axis: XAxis | None) -> list[str]:
        """Return a note if any marker has been drawn beside its true value of x."""
        if x_axis and x_axis.has_shifted and self.layout.roles.numeric:
            return [
                f"Markers at the same x are shifted sideways{IN_PLOT}, so that all are visible."
            ]
        return []

    def _notes_on_zeros(self) -> list[str]:
        """Return a note on the series that have a mean of 0, which the axis cannot show."""
        points = self.layout.points_in(self.panel)
        labels = dict.fromkeys(
            point.series for point in points if point.scores.get(self.metric) == 0
        )
        if not labels:
            return []
        return [f"A point is left out{IN_PLOT} where no draw fails: {join_names(list(labels))}."]

    def _include_other_panels(self, axes: Axes) -> None:
        """Widen the metric's axis so that it also covers the values of the other panels."""
        if len(self.in_all_panels) == 1:
            return
        is_vertical = self.direction == "y"
        for plot in self.in_all_panels:
            for band in plot._bands_above_floor.values():
                values = band[np.isfinite(band)]
                axes.update_datalim(np.c_[values, values], not is_vertical, is_vertical)
        axes.autoscale(axis=self.direction)

    def draw_bands(self, axes: Axes, bands: Bands, shifted: Collection[str]) -> XAxis | None:
        """Draw curves and return their horizontal axis. If there is no x, draw rows instead.

        Args:
            shifted: the labels of the series to draw side by side. At discrete values of x and at
                infinity, all series are drawn side by side.
        """
        layout = self.layout
        if not layout.x_key:
            self._draw_rows(axes, bands)
            return None
        x_axis = set_up_x_axis(axes, layout, len(bands))
        positions = np.array(list(x_axis.positions.values()))
        joined = np.array([not layout.is_discrete and not math.isinf(x) for x in layout.xs])
        shifted_labels = [label for label in bands if label in shifted]
        for index, (label, band) in enumerate(bands.items()):
            style = self.styles[label]
            if joined.any():
                placement = {}
                if label in shifted:
                    rank = shifted_labels.index(label)
                    placement["transform"] = x_axis.side_by_side(rank, len(shifted_labels))
                _draw_curve(axes, positions[joined], band[:, joined], style, **placement)
            if not joined.all():
                transform = x_axis.side_by_side(index, len(bands))
                _draw_bars(axes, positions[~joined], band[:, ~joined], style, transform=transform)
            # Shifted artists do not count for the automatic limits, so add their values.
            values = band[np.isfinite(band)]
            axes.update_datalim([(positions[0], value) for value in values], updatex=False)
        axes.autoscale(axis="y")
        apply_user_limits(axes, "x", layout.request.settings, X_AXIS, layout.x_key)
        return x_axis

    def out_of_range_notes(self, axes: Axes, bands: Bands) -> list[str]:
        """Return notes that name the series with a mean outside the range of the axis."""
        low, high = axes.get_ylim() if self.layout.x_key else axes.get_xlim()
        labels_by_side = {
            "below": [label for label, band in bands.items() if (band[0] < low).any()],
            "above": [label for label, band in bands.items() if (band[0] > high).any()],
        }
        return [
            f"Some values are {side} the axis range{IN_PLOT}: {join_names(labels)}."
            for side, labels in labels_by_side.items()
            if labels
        ]

    @cached_property
    def _floor(self) -> float:
        """The least probability that Phase II can choose."""
        return phase2_floor(self.layout.points_in(self.panel))

    @cached_property
    def _at_floor(self) -> dict[str, np.ndarray]:
        """A mask over x for each series that has values to draw in the strip for the floor."""
        if self.metric not in PROBABILITY_METRICS:
            return {}
        means = {label: band[0] for label, band in self.bands.items()}
        all_means = [band[0] for plot in self.in_all_panels for band in plot.bands.values()]
        if not needs_floor_strip(np.array(all_means), self._floor):
            return {}
        masks = {label: mean <= FLOOR_TOLERANCE * self._floor for label, mean in means.items()}
        return {label: mask for label, mask in masks.items() if mask.any()}

    @cached_property
    def _bands_above_floor(self) -> Bands:
        """The bands, with NaN for the values that are drawn in the strip for the floor."""
        return {
            label: np.where(self._at_floor.get(label, False), np.nan, band)
            for label, band in self.bands.items()
        }

    def _draw_floor_markers(self, axes: Axes, x_axis: XAxis | None) -> list[str]:
        """Draw the values at Phase II's floor in their own strip, and return notes on them."""
        strip = add_floor_strip(axes, self.direction)
        floor = typeset_scientific(self._floor)
        notes = []
        for index, label in enumerate(self.bands):
            if label not in self._at_floor:
                continue
            style = markers_only(self.styles[label], scalex=False, scaley=False)
            if x_axis:
                xs = [self.layout.xs[column] for column in np.flatnonzero(self._at_floor[label])]
                positions = [x_axis.positions[x] for x in xs]
                transform = x_axis.side_by_side(index, len(self.bands))
                axes.plot(positions, [strip] * len(xs), transform=transform, **style)
                subject = f"{label} at {describe_xs(self.layout, xs)}"
            else:
                axes.plot(strip, index, **style)
                subject = label
            notes.append(f"Phase II reaches its floor of {floor}{IN_PLOT}: {subject}.")
        return notes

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
        return [
            f"An arrow{IN_PLOT} marks an answer of {join_names(list(dict.fromkeys(texts)))}: the "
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
            if np.isnan(mean) and label not in self._at_floor:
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


def _draw_curve(
    axes: Axes, positions: np.ndarray, band: np.ndarray, style: LineStyle, **placement: Any
) -> None:
    """Draw a line with a shaded interval. A point between two gaps gets a bar instead."""
    mean, low, high = band
    colour = style["color"]
    axes.fill_between(positions, low, high, color=colour, alpha=0.18, linewidth=0, **placement)
    axes.plot(positions, mean, **style, **placement)
    known = np.pad(np.isfinite(mean), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any():
        axes.vlines(positions[alone], low[alone], high[alone], colour, lw=_BAR_WIDTH, **placement)


def _draw_bars(
    axes: Axes, positions: np.ndarray, band: np.ndarray, style: LineStyle, **placement: Any
) -> None:
    """Draw markers that are not joined, each with a vertical bar for its interval."""
    mean, low, high = band
    axes.vlines(positions, low, high, style["color"], linewidth=_BAR_WIDTH, **placement)
    axes.plot(positions, mean, **markers_only(style), **placement)
