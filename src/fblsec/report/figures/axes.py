"""The axis of a metric: its label, its scale, and the user's limits and reference lines."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from fblsec.evaluation.metric_names import (
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PLANNED,
    PROMISED_RATE,
    RATE,
)
from fblsec.evaluation.metric_specs import METRICS, RATE_UNIT, metric_spec
from fblsec.report.data.labels import axis_label, key_noun
from fblsec.report.data.layout import Layout, Point
from fblsec.report.figures.style import text_colour
from fblsec.report.figures.text import typeset_scientific, typeset_text
from fblsec.report.settings import FigureSettings
from fblsec.studies.key_catalogue import key_spec
from fblsec.support.errors import InputError

# Besides the metrics, these are the names of axes in `report.labels` and `report.limits`.
X_AXIS = "x"
GAIN_AXIS = "gain"

Direction = Literal["x", "y"]

# The error probability and the leakage, which Phase II lowers.
PROBABILITY_METRICS = [
    spec.name for spec in METRICS.values() if spec.searched_as_logarithm and spec.per_draw
]
_FLOOR_TOLERANCE = 1.01  # a probability of up to this multiple of the floor is at the floor
_FAR_ABOVE_FLOOR = 1e4  # a multiple of the floor
_FLOOR_STRIP_WIDTH = 0.16  # as a fraction of the rest of the axis
_MINOR_TICKS_SPAN = 1e3  # an axis whose ends have a larger ratio gets no minor ticks


def metric_label(layout: Layout, panel: str, metric: str) -> str:
    """Return the typeset label of a metric's axis in one panel. The user's own label wins."""
    label = layout.request.settings.labels.get(metric) or _default_label(layout, panel, metric)
    return typeset_text(label)


def _default_label(layout: Layout, panel: str, metric: str) -> str:
    """Return a metric's label, made more precise where the jobs of the panel allow it."""
    label = layout.headings.axis(metric)
    jobs = [point.job.settings for point in layout.points_in(panel)]
    if metric == RATE and layout.compares_at_caps:
        return label.replace(metric_spec(RATE).label, "Rate after any Phase II")
    if metric == PROMISED_RATE and layout.compares_at_caps:
        return f"Promised rate after Phase II ({RATE_UNIT})"
    if metric == PLANNED:
        variable = axis_label(str(jobs[0].planned_key))
        return f"Least {variable[0].lower()}{variable[1:]}"
    if metric in (OBJECTIVE, OBJECTIVE_AT_CAPS):
        objective = jobs[0].objective
        if all(job.objective == objective for job in jobs):
            return label.replace(metric_spec(OBJECTIVE).label, objective.label)
    if metric in layout.roles.best:
        _, bracket, unit = label.partition(" (")
        return f"Best {key_noun(metric)}{bracket}{unit}"
    return label


def finish_metric_axis(
    axes: Axes, direction: Direction, metric: str, settings: FigureSettings
) -> None:
    """Set the scale, and apply the user's mark and limits. Call this after drawing the curves."""
    if metric in settings.marks:
        value = settings.marks[metric]
        text = typeset_scientific(value) if is_probability(metric) else f"{value:g}"
        _draw_mark(axes, direction, value, text)
    if is_probability(metric):
        set_probability_scale(axes, direction)
    elif key_spec(metric).count:
        axis_of(axes, direction).set_major_locator(MaxNLocator(integer=True))
    apply_user_limits(axes, direction, settings, metric)
    if is_probability(metric) and metric in settings.limits:
        set_probability_scale(axes, direction)  # the new range needs new ticks


def apply_user_limits(
    axes: Axes, direction: Direction, settings: FigureSettings, *axis_names: str
) -> None:
    """Apply the entry of `report.limits` for the first of the axis's names that has one."""
    name = next((name for name in axis_names if name in settings.limits), None)
    if name is None:
        return
    axis = axis_of(axes, direction)
    automatic_low, automatic_high = axis.get_view_interval()
    user_low, user_high = settings.limits[name]
    low = automatic_low if user_low is None else user_low
    high = automatic_high if user_high is None else user_high
    if low >= high or (axis.get_scale() == "log" and low <= 0):
        allowed = "ends above 0" if low < high else "the lower end first"
        problem = f"gives {low:.3g} to {high:.3g}; allowed: {allowed}"
        raise InputError(problem, f"report.limits.{name}")
    axes.set(**{f"{direction}lim": (low, high)})


def _draw_mark(axes: Axes, direction: Direction, value: float, text: str) -> None:
    """Draw a dashed reference line at a value of one axis, and label it."""
    if direction == "y":
        line = axes.axhline(value, color=text_colour(), linewidth=0.7)
        start = (0.0, value)
    else:
        line = axes.axvline(value, color=text_colour(), linewidth=0.7)
        start = (value, 0.0)
    line.set_linestyle((0, (5, 2)))
    axes.update_datalim([(value, value)], updatex=direction == "x", updatey=direction == "y")
    axes.set(**{f"{direction}margin": 0.12})
    axes.annotate(text, start, (3, 2), xycoords=line.get_transform(), textcoords="offset points")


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
    floors = [float(point.job.settings["tradeoff.floor"]) for point in points if point.scores]
    return max(floors, default=0.0)


def is_in_floor_strip(probabilities: np.ndarray, floor: float) -> np.ndarray:
    """Return which values are at the floor, provided that all others are far above it.

    A single logarithmic scale would then squeeze the others together.
    """
    above = probabilities[probabilities > _FLOOR_TOLERANCE * floor]
    has_gap = above.size > 0 and above.min() > _FAR_ABOVE_FLOOR * floor
    return (probabilities <= _FLOOR_TOLERANCE * floor) & has_gap


def add_floor_strip(
    axes: Axes,
    direction: Direction,
    metric: str,
    settings: FigureSettings,
    values: np.ndarray,
    floor: float,
) -> list[str]:
    """Shrink any wide gap above Phase II's floor to a grey strip, and return a note on it.

    The strip is the linear part of a symmetric logarithmic scale, in which the floor is about 0.
    An axis whose limits the user has set gets none.
    """
    if metric not in PROBABILITY_METRICS or metric in settings.limits:
        return []
    probabilities = np.append(values, settings.marks.get(metric, np.nan))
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
