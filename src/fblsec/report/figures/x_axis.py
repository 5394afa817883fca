"""The horizontal axis of a sweep: its label, its ticks, and the position of each value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator
from matplotlib.transforms import Transform, offset_copy

from fblsec.report.data.job_selection import number_of
from fblsec.report.data.labels import axis_label, capitalise_first, describe_value
from fblsec.report.data.layout import Layout
from fblsec.report.figures.axes import X_AXIS
from fblsec.report.figures.style import text_colour
from fblsec.report.figures.text import POINTS_PER_INCH, typeset_text, wrap_text

_MOST_TICKS = 9
# An axis is logarithmic if both its values and the gaps between them differ by these factors.
_LOG_VALUE_RATIO = 8
_LOG_GAP_RATIO = 4
_FEW_DECADES = 300  # the ratio of the ends of a short logarithmic axis


def x_label(layout: Layout) -> str:
    """Return the axis label. It also names keys that equal x, as in `Users = Eavesdroppers`."""
    if layout.x_key is None:
        return ""
    label = ""
    if layout.roles.numeric:
        label = " = ".join(axis_label(key) for key in (layout.x_key, *keys_equal_to_x(layout)))
    user_labels = layout.request.settings.labels
    return typeset_text(user_labels.get(X_AXIS) or user_labels.get(layout.x_key) or label)


def keys_equal_to_x(layout: Layout) -> list[str]:
    """Return the other keys whose value equals x at every point."""
    return [
        key
        for key in layout.followers
        if all(number_of(point.job, key) == point.x for point in layout.points)
    ]


def describe_xs(layout: Layout, xs: Sequence[Any]) -> str:
    """Return the words for some values of x, such as `N = 12, 14`."""
    key = str(layout.x_key)
    if layout.roles.numeric:
        return describe_value(key, ", ".join(f"{x:g}" for x in xs))
    return ", ".join(describe_value(key, x) for x in xs)


def title_at_x(layout: Layout, panel: str, x: Any) -> str:
    """Return the title of a plot that shows one panel at one value of x."""
    parts = [panel] if panel else []
    if layout.x_key:
        parts.append(describe_xs(layout, [x]))
    return ", ".join(parts)


@dataclass(frozen=True)
class XAxis:
    """A horizontal axis that has been set up.

    Attributes:
        axes: the plot that it belongs to.
        positions: the data coordinate of each value of x.
        marker_spacing: the distance in points between markers that are drawn side by side.
    """

    axes: Axes
    positions: dict[Any, float]
    marker_spacing: float

    def side_by_side(self, index: int, count: int) -> Transform:
        """Return the transform that shifts one of `count` series sideways, to avoid the others."""
        shift = self.marker_spacing * (index - (count - 1) / 2)
        return offset_copy(self.axes.transData, self.axes.get_figure(root=True), shift, 0, "points")


def set_up_x_axis(axes: Axes, layout: Layout, series_count: int) -> XAxis:
    """Set the scale, the ticks and the limits of x. Infinity is placed beyond a vertical line."""
    xs = layout.xs
    figure = cast(Figure, axes.get_figure(root=True))
    width = axes.get_position().width * figure.get_figwidth()  # inches
    if layout.roles.numeric:
        positions = _place_numbers(axes, xs)
    else:
        positions = _place_names(axes, layout, width)

    scaled = _scaled_positions(axes, positions)
    to_data = axes.xaxis.get_transform().inverted().transform
    smallest_gap = min(np.diff(scaled), default=1.0)
    span = np.ptp(scaled) or 1.0
    margin = smallest_gap / 2 if layout.is_discrete else 0.045 * span
    axes.set_xlim(*to_data(np.array([scaled[0] - margin, scaled[-1] + margin])))

    midpoints = to_data((scaled[1:] + scaled[:-1]) / 2)
    if layout.is_discrete and len(xs) <= 2 * _MOST_TICKS:
        _move_grid_lines(axes, midpoints)
    if layout.roles.numeric and math.isinf(xs[-1]) and len(xs) > 1:
        full_height = axes.get_xaxis_transform()
        axes.vlines(midpoints[-1], 0, 1, text_colour(), linewidth=0.4, transform=full_height)

    # The markers at one value must neither reach the next value nor leave the plot.
    room = POINTS_PER_INCH * width * min(0.8 * smallest_gap, 1.7 * margin) / (span + 2 * margin)
    widest_spacing = matplotlib.rcParams["lines.markersize"] * (2.0 if layout.is_discrete else 0.8)
    return XAxis(axes, positions, min(room / series_count, widest_spacing))


def _scaled_positions(axes: Axes, positions: dict[Any, float]) -> np.ndarray:
    """Return the positions after the axis's scale, in which equal distances look equal."""
    return axes.xaxis.get_transform().transform(np.array(list(positions.values()), float))


def _move_grid_lines(axes: Axes, midpoints: np.ndarray) -> None:
    """Draw the vertical grid lines between the values of x, instead of through them."""
    axes.grid(False, axis="x")
    axes.set_xticks(midpoints, minor=True)
    axes.tick_params(axis="x", which="both", length=0)
    axes.grid(matplotlib.rcParams["axes.grid"], axis="x", which="minor")


def _place_names(axes: Axes, layout: Layout, width: float) -> dict[Any, float]:
    """Put values that are not numbers at 0, 1, 2, ..., label them, and return their positions."""
    labels = []
    for x in layout.xs:
        name = describe_value(str(layout.x_key), x).removesuffix(" eavesdroppers")
        label = layout.request.settings.labels.get(x, capitalise_first(name))
        labels.append(wrap_text(label, width / len(layout.xs)))
    axes.set_xticks(range(len(labels)), labels)
    return {x: float(index) for index, x in enumerate(layout.xs)}


def _place_numbers(axes: Axes, xs: list[Any]) -> dict[Any, float]:
    """Choose the scale and the ticks for rising numbers, and return their positions."""
    finite = [x for x in xs if math.isfinite(x)] or [0]
    low, high = finite[0], finite[-1]
    if _suits_log_scale(finite):
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
        if high / low < _FEW_DECADES:  # ticks at the powers of ten alone would be too few
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.xaxis.set_major_formatter("{x:g}")
        infinity = high * (high / low) ** 0.2
    else:
        if all(float(x).is_integer() for x in finite):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        infinity = high + ((high - low) / 5 or 1)
    positions = {x: x if math.isfinite(x) else infinity for x in xs}
    if len(xs) <= _MOST_TICKS or len(finite) < len(xs):
        _put_ticks_at_values(axes, positions)
    return positions


def _suits_log_scale(values: list[float]) -> bool:
    """Return whether rising values are positive, span a wide range, and are unevenly spaced."""
    if len(values) < 3 or values[0] <= 0:
        return False
    gaps = np.diff(values)
    return values[-1] / values[0] >= _LOG_VALUE_RATIO and gaps.max() >= _LOG_GAP_RATIO * gaps.min()


def _put_ticks_at_values(axes: Axes, positions: dict[Any, float]) -> None:
    """Put a tick at each swept value, except where it would crowd the tick on its right."""
    xs = list(positions)
    scaled = _scaled_positions(axes, positions)
    least_gap = np.ptp(scaled) / (_MOST_TICKS + 3)
    kept = [len(xs) - 1]
    for index in reversed(range(len(xs) - 1)):
        if scaled[kept[-1]] - scaled[index] >= least_gap:
            kept.append(index)
    ticks = [xs[index] for index in reversed(kept)]
    labels = [typeset_text(f"{x:g}").replace("inf", r"$\infty$") for x in ticks]
    axes.set_xticks([positions[x] for x in ticks], labels)
    axes.xaxis.set_minor_locator(NullLocator())
