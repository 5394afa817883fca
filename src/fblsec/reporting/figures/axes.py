"""The axis of a metric: its label, its scale, and the user's limits and reference lines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fblsec.evaluation.metric_names import (
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PLANNED,
    PROMISED_RATE,
    RATE,
)
from fblsec.evaluation.metric_specs import RATE_UNIT, metric_spec
from fblsec.reporting.data.labels import axis_label, key_noun
from fblsec.reporting.data.layout import Layout
from fblsec.reporting.figures.probability_axis import (
    PROBABILITY_METRICS,
    Direction,
    add_floor_strip,
    axis_of,
    is_probability,
    set_probability_scale,
)
from fblsec.reporting.figures.style import text_colour
from fblsec.reporting.figures.text import typeset_scientific, typeset_text
from fblsec.reporting.settings import FigureSettings
from fblsec.support.errors import InputError
from fblsec.workflows.key_catalogue import key_spec

# Besides the metrics, these are the names of axes in `report.labels` and `report.limits`.
X_AXIS = "x"
GAIN_AXIS = "gain"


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


def separate_floor(
    axes: Axes,
    direction: Direction,
    metric: str,
    settings: FigureSettings,
    values: np.ndarray,
    floor: float,
) -> list[str]:
    """Give the values at Phase II's floor a strip, unless the user has set the axis's limits."""
    if metric not in PROBABILITY_METRICS or metric in settings.limits:
        return []
    mark = settings.marks.get(metric, np.nan)
    return add_floor_strip(axes, direction, np.append(values, mark), floor)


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
