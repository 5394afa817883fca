"""The axes of a sweep's plots: what they are called, where values go, and the user's limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, NullLocator
from matplotlib.transforms import Transform, offset_copy

from fblsec.evaluation.statistics import OBJECTIVE, OBJECTIVE_AT_CAPS, RATE
from fblsec.reporting.data.job_selection import number_of
from fblsec.reporting.data.labels import COUNTS, LEVELS, PLANNED, axis_label, capital, noun, phrase
from fblsec.reporting.data.layout import Layout
from fblsec.reporting.figures.grid import wrapped
from fblsec.reporting.figures.probability_axis import probability_axis, typeset
from fblsec.reporting.figures.style import Kind, Style, ink, line_styles, typeset_words
from fblsec.reporting.settings import FigureSettings
from fblsec.support.errors import InputError

X, GAIN = "x", "gain"  # the names of axes, besides the metrics
_MOST_TICKS = 9


def styles_of(layout: Layout) -> dict[str, Style]:
    kinds = [Kind(each.algorithm, each.variant, each.setting) for each in layout.series.values()]
    return dict(zip(layout.series, line_styles(kinds), strict=True))


def metric_label(layout: Layout, panel: str, metric: str) -> str:
    label, (first, *others) = axis_label(metric), (cell.entry for cell in layout.within(panel))
    if metric == RATE and layout.unequal:
        label = "Rate at own levels (bit/s/Hz)"
    elif metric == PLANNED:
        label = axis_label(f"system.{first.cell.params['plan.variable']}")
        label = f"Least {label[0].lower()}{label[1:]}"
    elif metric in (OBJECTIVE, OBJECTIVE_AT_CAPS):
        sought = first.objective
        if all(entry.objective == sought for entry in others):
            words = ["Sum secrecy rate", "Weighted sum rate"]
            if sought.name == "max_min":
                words = ["Weakest user's rate", "Least weighted rate"]
            label = label.replace("Objective", words[bool(sought.weights)])
    elif metric in layout.roles.best:
        label = f"Best {noun(metric)}{''.join(label.partition(' (')[1:])}"
    return typeset_words(layout.request.settings.labels.get(metric, label))


def x_label(layout: Layout) -> str:
    """With the keys that equal it, as the eavesdroppers may the users."""
    key = layout.x_key
    if key is None:
        return ""
    names = [axis_label(each) for each in (key, *_equal_to_x(layout))] * layout.roles.numeric
    own = layout.request.settings.labels
    return typeset_words(own.get(X, own.get(key, " = ".join(names))))


def _equal_to_x(layout: Layout) -> list[str]:
    return [
        key
        for key in layout.followers
        if all(number_of(cell.entry, key) == cell.x for cell in layout.cells)
    ]


def x_notes(layout: Layout) -> list[str]:
    """On the keys that change along x, and that its label does not name."""
    notes = []
    for key in (key for key in layout.followers if key not in _equal_to_x(layout)):
        at = {cell.x: value for cell in layout.cells if (value := cell.entry.cell.params.get(key))}
        values = [at[x] for x in layout.xs if x in at]
        notes += [f"Along x also {phrase(key, ', '.join(values))}."] * bool(values)
    return notes


def x_words(layout: Layout, xs: Sequence[Any]) -> str:
    """As `N = 12, 14`."""
    key = str(layout.x_key)
    if layout.roles.numeric:
        return phrase(key, ", ".join(f"{x:g}" for x in xs))
    return ", ".join(phrase(key, x) for x in xs)


@dataclass(frozen=True)
class XAxis:
    """`whole` says that there is nothing between its values."""

    axes: Axes
    places: dict[Any, float]
    whole: bool
    step: float  # points between the markers of series that stand side by side

    def shifted(self, index: int, count: int) -> Transform:
        shift = self.step * (index - (count - 1) / 2)
        return offset_copy(self.axes.transData, self.axes.get_figure(root=True), shift, 0, "points")


def set_x_axis(axes: Axes, layout: Layout, count: int) -> XAxis:
    """For `count` series. Infinity gets a place of its own, behind a rule."""
    xs, numeric = layout.xs, layout.roles.numeric
    whole = layout.discrete
    inches = axes.get_position().width * axes.get_figure(root=True).get_figwidth()  # type: ignore[union-attr]
    if numeric:
        places = _numeric_ticks(axes, xs)
    else:
        places = {x: float(index) for index, x in enumerate(xs)}
        names = [phrase(str(layout.x_key), x).removesuffix(" eavesdroppers") for x in xs]
        own = layout.request.settings.labels
        names = [own.get(x, capital(name)) for x, name in zip(xs, names, strict=True)]
        axes.set_xticks(range(len(xs)), [wrapped(name, inches / len(xs)) for name in names])
    scale = axes.xaxis.get_transform()
    at = scale.transform(np.array(list(places.values()), float))
    gap, span = min(np.diff(at), default=1.0), np.ptp(at) or 1.0
    margin = gap / 2 if whole else 0.045 * span
    axes.set_xlim(*scale.inverted().transform(np.array([at[0] - margin, at[-1] + margin])))
    middles = scale.inverted().transform((at[1:] + at[:-1]) / 2)
    if whole and len(xs) <= 2 * _MOST_TICKS:  # rules between the values, and not through them
        axes.grid(False, axis="x")
        axes.set_xticks(middles, minor=True)
        axes.tick_params(axis="x", which="both", length=0)
        axes.grid(matplotlib.rcParams["axes.grid"], axis="x", which="minor")
    if numeric and math.isinf(xs[-1]) and len(xs) > 1:
        axes.vlines(middles[-1], 0, 1, ink(), linewidth=0.4, transform=axes.get_xaxis_transform())
    room = 72 * inches * min(0.8 * gap, 1.7 * margin) / (span + 2 * margin)
    widest = matplotlib.rcParams["lines.markersize"] * (2.0 if whole else 0.8)
    return XAxis(axes, places, whole, min(room / count, widest))


def _numeric_ticks(axes: Axes, xs: list[Any]) -> dict[Any, float]:
    finite = [x for x in xs if math.isfinite(x)] or [0]
    low, high, gaps = finite[0], finite[-1], np.diff(finite)
    logarithmic = low > 0 and high / low >= 8 and len(gaps) > 1 and gaps.max() >= 4 * gaps.min()
    beyond = high * (high / low) ** 0.2 if logarithmic else high + ((high - low) / 5 or 1)
    places = {x: x if math.isfinite(x) else beyond for x in xs}
    if logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    elif all(float(x).is_integer() for x in finite):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if len(xs) <= _MOST_TICKS or len(finite) < len(xs):
        at = axes.xaxis.get_transform().transform(np.array(list(places.values()), float))
        shown = [len(xs) - 1]
        for index in reversed(range(len(xs) - 1)):
            if at[shown[-1]] - at[index] >= np.ptp(at) / (_MOST_TICKS + 3):
                shown.append(index)
        ticks = [xs[index] for index in reversed(shown)]
        labels = [typeset_words(f"{x:g}").replace("inf", r"$\infty$") for x in ticks]
        axes.set_xticks([places[x] for x in ticks], labels)
        axes.xaxis.set_minor_locator(NullLocator())
    return places


def set_limits(axes: Axes, which: str, settings: FigureSettings, *names: str) -> None:
    """The user's, under the first of the axis's names that has any."""
    if name := next((name for name in names if name in settings.limits), None):
        low, high = settings.limits[name]
        own = getattr(axes, f"get_{which}lim")()
        ends = (own[0] if low is None else low, own[1] if high is None else high)
        logarithmic = getattr(axes, f"get_{which}scale")() == "log"
        if ends[0] >= ends[1] or (logarithmic and ends[0] <= 0):
            allowed = "ends above 0" if ends[0] < ends[1] else "the lower end first"
            raise InputError(
                f"gives {ends[0]:.3g} to {ends[1]:.3g}; allowed: {allowed}", f"report.limits.{name}"
            )
        axes.set(**{f"{which}lim": ends})


def set_metric_axis(axes: Axes, which: str, metric: str, settings: FigureSettings) -> None:
    """Once all is drawn: the user's mark and limits, and for a level the logarithmic scale."""
    if (mark := settings.marks.get(metric)) is not None:
        _draw_mark(axes, which, mark, typeset(mark) if metric in LEVELS else f"{mark:g}")
    if metric in LEVELS:
        probability_axis(axes, which)
    elif metric in COUNTS:
        getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(integer=True))
    set_limits(axes, which, settings, metric)
    if metric in LEVELS and metric in settings.limits:
        probability_axis(axes, which)


def _draw_mark(axes: Axes, which: str, value: float, text: str) -> None:
    line = (axes.axhline if which == "y" else axes.axvline)(value, color=ink(), linewidth=0.7)
    line.set_linestyle((0, (5, 2)))
    axes.update_datalim([(value, value)], updatex=which == "x", updatey=which == "y")
    getattr(axes, f"set_{which}margin")(0.12)
    at = (0, value) if which == "y" else (value, 0)
    axes.annotate(text, at, (3, 2), xycoords=line.get_transform(), textcoords="offset points")
