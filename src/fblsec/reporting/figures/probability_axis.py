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
FLOOR_TOLERANCE = 1.01  # a probability of at most this multiple of the floor is at the floor
_FAR_ABOVE_FLOOR = 1e4  # a multiple of the floor
_FLOOR_STRIP_WIDTH = 0.16  # as a fraction of the axis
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


def needs_floor_strip(probabilities: np.ndarray, floor: float) -> bool:
    """Return whether some values are at the floor, and all others are far above it.

    A single logarithmic scale would then squeeze the others together.
    """
    above = probabilities[probabilities > FLOOR_TOLERANCE * floor]
    any_at_floor = (probabilities <= FLOOR_TOLERANCE * floor).any()
    return bool(any_at_floor and above.size and above.min() > _FAR_ABOVE_FLOOR * floor)


def add_floor_strip(axes: Axes, direction: Direction) -> float:
    """Extend a probability axis by a grey strip for values at the floor, and return its middle."""
    axis = axis_of(axes, direction)
    low, high = axis.get_view_interval()
    major_ticks = list(axis.get_majorticklocs())
    minor_ticks = [tick for tick in axis.get_minorticklocs() if low <= tick <= high]
    middle = low * (low / high) ** (_FLOOR_STRIP_WIDTH / 2)
    end = low * (low / high) ** _FLOOR_STRIP_WIDTH
    axis.set_ticks([middle, *major_ticks], ["floor", *map(typeset_scientific, major_ticks)])
    axis.set_ticks(minor_ticks, minor=True)
    shade = axes.axvspan if direction == "x" else axes.axhspan
    shade(end, low, color="grey", alpha=0.2, linewidth=0)
    axes.set(**{f"{direction}lim": (end, high)})
    return middle
