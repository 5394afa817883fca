"""Logarithmic axes that stay readable whether they span ten decades or a few percent."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from fblsec.evaluation.metric_specs import METRICS, metric_spec
from fblsec.reporting.data.layout import Point
from fblsec.reporting.figures.text import typeset_scientific

Direction = Literal["x", "y"]

# The error probability and the leakage, which Phase II lowers.
PROBABILITY_METRICS = [
    spec.name for spec in METRICS.values() if spec.searched_as_logarithm and spec.per_draw
]
_FLOOR_TOLERANCE = 1.01  # a probability of up to this multiple of the floor is at the floor
_FAR_ABOVE_FLOOR = 1e4  # a multiple of the floor
_FLOOR_STRIP_WIDTH = 0.16  # as a fraction of the rest of the axis
_MINOR_TICKS_SPAN = 1e3  # an axis whose ends have a larger ratio gets no minor ticks


def is_probability(metric: str) -> bool:
    """Return whether a metric is a probability that is drawn on a logarithmic axis."""
    return metric_spec(metric).scale == "log"


def axis_of(axes: Axes, direction: Direction) -> Axis:
    """Return the horizontal or the vertical axis."""
    return axes.xaxis if direction == "x" else axes.yaxis


def ticks_between(low: float, high: float, most: int) -> list[float]:
    """Return at most `most` ticks for a logarithmic axis.

    They are powers of ten if two of those fit. Otherwise they are 1, 2 and 5 times such powers if
    three of those fit, and otherwise evenly spaced round values.
    """
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for factors, fewest in (((1,), 2), ((1, 2, 5), 3)):
        candidates = [factor * 10.0**exponent for exponent in exponents for factor in factors]
        ticks = [tick for tick in candidates if low <= tick <= high]
        if len(ticks) >= fewest:
            return ticks[:: math.ceil(len(ticks) / most)]
    unit = 10.0 ** exponents[0]
    locator = MaxNLocator(min(most, 4), steps=[1, 2, 5, 10])
    candidates = [unit * tick for tick in locator.tick_values(low / unit, high / unit)]
    return [tick for tick in candidates if low <= tick <= high]


def set_probability_scale(axes: Axes, direction: Direction) -> None:
    """Make an axis logarithmic and set its ticks. Call this after drawing the curves."""
    axis = axis_of(axes, direction)
    has_data = 0 < axis.get_data_interval()[1] < math.inf
    if not has_data:
        axis.set_ticks([])
        return
    axes.set(**{f"{direction}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    ticks = ticks_between(low, high, most=5 if direction == "x" else 7)
    axis.set_ticks(ticks, list(map(typeset_scientific, ticks)))
    is_narrow = high < _MINOR_TICKS_SPAN * low
    axis.set_minor_locator(LogLocator(subs="all") if is_narrow else NullLocator())
    axis.set_minor_formatter(NullFormatter())


def phase2_floor(points: Iterable[Point]) -> float:
    """Return the largest `tradeoff.floor` of these jobs. Phase II lowers no probability past it."""
    return max(float(point.job.settings["tradeoff.floor"]) for point in points)


def is_in_floor_strip(probabilities: np.ndarray, floor: float) -> np.ndarray:
    """Return which values are at the floor, provided that all others are far above it.

    A single logarithmic scale would then squeeze the others together.
    """
    above = probabilities[probabilities > _FLOOR_TOLERANCE * floor]
    has_gap = above.size > 0 and above.min() > _FAR_ABOVE_FLOOR * floor
    return (probabilities <= _FLOOR_TOLERANCE * floor) & has_gap


def add_floor_strip(
    axes: Axes, direction: Direction, probabilities: np.ndarray, floor: float
) -> list[str]:
    """Shrink any wide gap above Phase II's floor to a grey strip, and return a note on it.

    The strip is the linear part of a symmetric logarithmic scale, in which the floor is about 0.
    """
    in_strip = is_in_floor_strip(probabilities, floor)
    if not in_strip.any():
        return []
    least, most = np.nanmin(probabilities[~in_strip]), np.nanmax(probabilities)
    margin = max((most / least) ** 0.05, 1.05)
    low, high = least / margin, most * margin
    axis = axis_of(axes, direction)
    set_scale = axes.set_xscale if direction == "x" else axes.set_yscale
    set_scale("symlog", linthresh=low, linscale=_FLOOR_STRIP_WIDTH / 2 * math.log10(high / low))
    if direction == "x":  # the first label must keep clear of the word "floor"
        ticks = ticks_between(low * (high / low) ** (_FLOOR_STRIP_WIDTH / 2), high, most=4)
    else:
        ticks = ticks_between(low, high, most=6)
    axis.set_ticks([floor, *ticks], ["floor", *map(typeset_scientific, ticks)])
    axis.set_minor_locator(NullLocator())
    shade = axes.axvspan if direction == "x" else axes.axhspan
    shade(-low, low, color="grey", alpha=0.2, linewidth=0)
    axes.set(**{f"{direction}lim": (-low, high)})
    return [f"The grey strip holds the values at Phase II's floor of {typeset_scientific(floor)}."]
