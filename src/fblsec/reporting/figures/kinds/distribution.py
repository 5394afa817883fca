"""`report.figure=distribution`: empirical distribution functions over the users or the draws."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.metric_names import PROMISED_RATE, RATE
from fblsec.evaluation.metric_specs import RATE_UNIT
from fblsec.evaluation.primary_metric import is_promised
from fblsec.evaluation.statistics import counted_draws
from fblsec.reporting.data.labels import USERS_RATE, join_names
from fblsec.reporting.data.layout import Point
from fblsec.reporting.figures.axes import finish_metric_axis, metric_label
from fblsec.reporting.figures.figure_kind import FigureKind
from fblsec.reporting.figures.grid import IN_PLOT, FigureSet, Plot, PlotGroup
from fblsec.reporting.figures.notes import figure_notes
from fblsec.reporting.figures.probability_axis import (
    FLOOR_TOLERANCE,
    PROBABILITY_METRICS,
    add_floor_strip,
    is_probability,
    needs_floor_strip,
    phase2_floor,
)
from fblsec.reporting.figures.text import typeset_scientific
from fblsec.reporting.figures.x_axis import title_at_x

_MOST_STEPS = 2000  # of one curve; more would not be visible
_MARKERS = 5  # on one curve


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
            primary = layout.primary_metric(panel)
            shows_promises = USERS_RATE in metrics and is_promised(primary)
            notes = figure_notes(layout, panel, [*metrics, primary] if shows_promises else metrics)
            for x in layout.xs:
                points = [point for point in layout.points_in(panel) if point.x == x]
                points = [point for point in points if point.scores]
                if not points:
                    continue
                title = title_at_x(layout, panel, x)
                columns = [[Plot(partial(self._draw, points, metric), title)] for metric in metrics]
                groups.append(PlotGroup(columns, notes))
        return FigureSet(groups, self.styles, self.settings)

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
                    f"The rates{IN_PLOT} cannot be compared, because each series has its own "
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
        floor = phase2_floor(points)
        has_strip = is_probability(metric) and needs_floor_strip(np.concatenate(samples), floor)
        values_by_label = {}
        lines = []
        for index, (point, sample) in enumerate(zip(points, samples, strict=True)):
            if not len(sample):
                continue
            values, fractions = empirical_cdf(sample)
            values_by_label[point.series] = values
            # Each series has its markers at other heights, so that equal curves stay visible.
            heights = (np.arange(_MARKERS) + (index + 0.5) / len(points)) / _MARKERS
            marked = np.searchsorted(fractions, heights).tolist()
            if has_strip:  # values at the floor must not widen the automatic range
                values = np.where(values > FLOOR_TOLERANCE * floor, values, np.nan)
            style = self.styles[point.series] | {"markevery": marked}
            lines += axes.plot(values, fractions, drawstyle="steps-post", **style)
        finish_metric_axis(axes, "x", metric, self.settings)

        notes = []
        if has_strip:
            strip = add_floor_strip(axes, "x")
            for line, values in zip(lines, values_by_label.values(), strict=True):
                line.set_xdata(np.where(values > FLOOR_TOLERANCE * floor, values, strip))
            notes.append(f"Phase II's floor is {typeset_scientific(floor)}.")
        low, high = axes.get_xlim()
        cut = [label for label, xs in values_by_label.items() if xs[0] < low or xs[-1] > high]
        if cut and metric in self.settings.limits:
            notes.append(f"Some values are outside the axis range{IN_PLOT}: {join_names(cut)}.")
        if empty := [point.series for point in points if point.series not in values_by_label]:
            notes.append(f"There are no values{IN_PLOT} for {join_names(empty)}.")
        return notes

    def _users_rates(
        self, points: Sequence[Point], promised: bool
    ) -> tuple[list[np.ndarray], bool]:
        """Return each point's clipped rates, of shape (draws * K,), and whether these are at caps.

        Series that differ in Phase II can be compared only at the caps. Old jobs did not store
        those rates.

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
