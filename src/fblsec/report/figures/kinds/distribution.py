"""`report.figure=distribution`: empirical distribution functions over the users or the draws."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.metric_names import PROMISED_RATE, RATE
from fblsec.evaluation.metric_specs import RATE_UNIT
from fblsec.evaluation.primary_metric import is_promised
from fblsec.evaluation.statistics import counted_draws
from fblsec.report.data.labels import USERS_RATE, join_names
from fblsec.report.data.layout import Point
from fblsec.report.figures.axes import (
    PROBABILITY_METRICS,
    add_floor_strip,
    finish_metric_axis,
    is_probability,
    metric_label,
    phase2_floor,
)
from fblsec.report.figures.figure_kind import FigureKind
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.text import wrap_text
from fblsec.report.figures.x_axis import title_at_x

_MOST_STEPS = 2000  # of one curve; more would not be visible
_MARKERS = 5  # on one curve
_TEXT_WIDTH = 1.7  # inches, which the narrowest plot has


class Distribution(FigureKind):
    """A plot for each panel, value of x and metric, with a distribution for each series."""

    def why_unsuitable(self) -> str | None:
        """Return a reason if no job has draws to show."""
        if any(point.scores for point in self.layout.points):
            return None
        return "no plan found a value in its range"

    def default_metrics(self) -> list[str]:
        """Return the users' rate, and the error and leakage probabilities if they can vary."""
        if self.has_phase2:
            return [USERS_RATE, *PROBABILITY_METRICS]
        return [USERS_RATE]

    def allowed_metrics(self) -> list[str]:
        """Return the users' rate, and every score that has a value for each draw."""
        metrics = [USERS_RATE]
        for point in self.layout.points:
            metrics += [column for column in point.draws if column in point.scores]
        return list(dict.fromkeys(metrics))

    def build(self, metrics: Sequence[str]) -> FigureSet:
        """Return one group of plots for each panel and value of x that has results."""
        layout = self.layout
        groups = []
        for panel in layout.panels:
            for x in layout.xs:
                points = [point for point in layout.points_in(panel) if point.x == x]
                points = [point for point in points if point.scores]
                if not points:
                    continue
                title = title_at_x(layout, panel, x)
                columns = [[Plot(partial(self._draw, points, metric), title)] for metric in metrics]
                groups.append(PlotGroup(columns, panel=panel))
        promises = filter(is_promised, layout.primary_metrics) if USERS_RATE in metrics else ()
        notes = self.notes_on([*metrics, *promises])
        return FigureSet(groups, self.styles, self.settings, panel_notes=notes)

    def _draw(self, points: Sequence[Point], metric: str, axes: Axes) -> list[str]:
        """Draw a metric's distribution at each point, label the axes, and return notes."""
        label = metric_label(self.layout, points[0].panel, metric)
        notes = []
        if metric == USERS_RATE:
            population = "users"
            promised = is_promised(self.layout.primary_metric(points[0].panel))
            promised &= not all(point.job.settings.promises_nothing for point in points)
            if promised:
                points = [point for point in points if not point.job.settings.promises_nothing]
            samples, at_caps = self._users_rates(points, promised)
            if metric not in self.settings.labels:
                label = self._users_rate_label(promised, at_caps)
            if self.layout.compares_at_caps and not at_caps:
                notes.append(
                    "The users' rates cannot be compared, because each series has its own "
                    "error and leakage probabilities."
                )
        else:
            population = "draws"
            samples = [_values_over_draws(point, metric) for point in points]
        axes.set(xlabel=label, ylabel=f"Fraction of {population} at or below", ylim=(-0.02, 1.02))
        return notes + self._draw_samples(axes, points, samples, metric)

    def _draw_samples(
        self, axes: Axes, points: Sequence[Point], samples: list[np.ndarray], metric: str
    ) -> list[str]:
        """Draw the distribution of each point's sample, scale the axis, and return notes."""
        for index, (point, sample) in enumerate(zip(points, samples, strict=True)):
            if not len(sample):
                continue
            values, fractions = empirical_cdf(sample)
            # Each series has its markers at other heights, so that equal curves stay visible.
            heights = (np.arange(_MARKERS) + (index + 0.5) / len(points)) / _MARKERS
            marked = np.searchsorted(fractions, heights).tolist()
            style = self.styles[point.series] | {"markevery": marked}
            axes.plot(values, fractions, drawstyle="steps-post", **style)
        finish_metric_axis(axes, "x", metric, self.settings)
        values, floor = np.concatenate(samples), phase2_floor(points)
        notes = add_floor_strip(axes, "x", metric, self.settings, values, floor)
        pairs = zip(points, samples, strict=True)
        if empty := [point.series for point, sample in pairs if not len(sample)]:
            text = wrap_text(f"No values for {join_names(empty)}", _TEXT_WIDTH)
            axes.text(0.03, 0.97, text, style="italic", va="top", transform=axes.transAxes)
        return notes

    def _users_rates(
        self, points: Sequence[Point], promised: bool
    ) -> tuple[list[np.ndarray], bool]:
        """Return each point's clipped rates, of shape (draws * K,), and whether these are at caps.

        Series that differ in Phase II are shown at the caps, if all of them have those rates.

        Args:
            promised: whether to take the promised rates of the jobs that have them.
        """
        rates = []
        rates_at_caps = []
        for point in points:
            has_promise = promised and PROMISED_RATE in point.job.metrics
            name = "promised_rates" if has_promise else "secrecy_rates"
            name_at_caps = f"{name}_at_caps" if point.job.settings.has_phase2 else name
            arrays = point.job.arrays(name, name_at_caps)
            rates.append(arrays[name])
            if name_at_caps in arrays:
                rates_at_caps.append(arrays[name_at_caps])
        at_caps = self.layout.compares_at_caps and len(rates_at_caps) == len(points)
        chosen = rates_at_caps if at_caps else rates
        return [np.maximum(values, 0).ravel() for values in chosen], at_caps

    def _users_rate_label(self, promised: bool, at_caps: bool) -> str:
        """Return the axis label of the users' rates."""
        noun = "promised rate" if promised else "rate" if at_caps else "secrecy rate"
        words = f"A user's {noun}" + (" at the caps" if at_caps else "")
        return self.layout.headings.qualified(PROMISED_RATE if promised else RATE, words, RATE_UNIT)


def _values_over_draws(point: Point, metric: str) -> np.ndarray:
    """Return a metric in the draws that count for it. A probability of 0 cannot be drawn."""
    if metric not in point.draws:
        return np.zeros(0)
    values = point.draws[metric].to_numpy(float)[counted_draws(point.draws, metric)]
    return values[values > 0] if is_probability(metric) else values


def empirical_cdf(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return sorted values, and the fraction of the sample at or below each of them.

    The least value appears twice, first with the fraction 0. A large sample is thinned evenly.
    """
    ranks = np.unique(np.linspace(0, len(sample), _MOST_STEPS + 1).round().astype(int))
    return np.sort(sample)[np.maximum(ranks - 1, 0)], ranks / len(sample)
