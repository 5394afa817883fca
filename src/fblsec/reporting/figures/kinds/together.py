"""`report.figure=together`: the rate against the error probability and against the leakage."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.metric_names import ERROR, LEAKAGE
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.evaluation.primary_metric import automatic_rate, without_caps
from fblsec.reporting.data.labels import join_names
from fblsec.reporting.figures.axes import finish_metric_axis, metric_label
from fblsec.reporting.figures.bands import band_of, value_span
from fblsec.reporting.figures.figure_kind import FigureKind
from fblsec.reporting.figures.grid import IN_PLOT, FigureSet, Plot, PlotGroup
from fblsec.reporting.figures.notes import figure_notes
from fblsec.reporting.figures.probability_axis import is_probability
from fblsec.reporting.figures.text import typeset_text
from fblsec.reporting.figures.x_axis import describe_xs

_LINE_WIDTH = 0.007  # as a fraction of a plot's range


class Together(FigureKind):
    """Each series as a path through rate, error probability and leakage, seen from two sides."""

    takes_metrics = False
    interval_note = "Vertical bars are 95% confidence intervals of the rate."

    def default_metrics(self) -> list[str]:
        """Return the rate, the error probability and the leakage."""
        rates = dict.fromkeys(map(self._rate, self.layout.panels))
        return [*rates, ERROR, LEAKAGE]

    def _rate(self, panel: str) -> str:
        """Return the rate that is drawn: the primary one, after Phase II."""
        metric = without_caps(self.layout.primary_metric(panel))
        if metric_spec(metric).is_rate:
            return metric
        jobs = [point.job.settings for point in self.layout.points_in(panel)]
        return automatic_rate(jobs, at_caps=False)

    def build(self, metrics: Sequence[str]) -> FigureSet:
        """Return a plot for each panel and each of the two probabilities."""
        layout = self.layout
        groups = []
        for panel in layout.panels:
            columns = [
                [Plot(partial(self._draw, panel, metric), panel, height=2.4, shared_y=metric)]
                for metric in filter(is_probability, metrics)
            ]
            notes = figure_notes(layout, panel, metrics)
            if layout.x_key:
                notes.insert(0, f"Each path passes through {describe_xs(layout, layout.xs)}.")
            groups.append(PlotGroup(columns, notes))
        return FigureSet(groups, self.styles, self.settings)

    def _draw(self, panel: str, metric: str, axes: Axes) -> list[str]:
        """Draw the rate against one probability, and return notes on paths that hide each other."""
        layout = self.layout
        highest_at_x: dict[Any, tuple[float, float]] = {}  # (rate, probability)
        complete_paths = {}
        rate_metric = self._rate(panel)
        for label, style in self.styles.items():
            points = layout.curve(panel, label)
            rates, low, high = band_of(points, rate_metric)
            probabilities = band_of(points, metric)[0]
            probabilities = np.where(probabilities > 0, probabilities, np.nan)
            axes.vlines(probabilities, low, high, color=style["color"], linewidth=0.6)
            axes.plot(probabilities, rates, **style)
            if len(points) == len(layout.xs):
                complete_paths[label] = np.array([rates, np.log(probabilities)])
            for point, rate, probability in zip(points, rates, probabilities, strict=True):
                position = (rate, probability)
                if layout.x_key and np.isfinite(position).all():
                    highest_at_x[point.x] = max(highest_at_x.get(point.x, position), position)

        for x, (rate, probability) in highest_at_x.items():
            text = typeset_text(describe_xs(layout, [x]).removeprefix("P = "))
            axes.annotate(
                text, (probability, rate), (4, 3), textcoords="offset points", fontsize="small"
            )
        axes.set(xlabel=metric_label(layout, panel, metric), xscale="log")
        axes.set_ylabel(metric_label(layout, panel, rate_metric))
        axes.margins(0.13, 0.08)
        finish_metric_axis(axes, "x", metric, self.settings)
        finish_metric_axis(axes, "y", rate_metric, self.settings)
        return [
            f"{join_names(labels)} lie on top of each other{IN_PLOT}."
            for labels in _coinciding_paths(complete_paths)
        ]


def _coinciding_paths(paths: Mapping[str, np.ndarray]) -> list[list[str]]:
    """Return the groups of paths that are less than a line's width apart at most of their points.

    Args:
        paths: for each label, the rates and the logarithms of the probabilities; (2, values of x).
    """
    spans = [value_span(path[row] for path in paths.values()) or 1 for row in (0, 1)]
    tolerances = _LINE_WIDTH * np.array(spans)[:, None]
    groups: list[list[str]] = []
    for label, path in paths.items():
        for group in groups:
            is_near = (np.abs(path - paths[group[0]]) < tolerances).all(axis=0)
            if is_near.mean() > 0.5:
                group.append(label)
                break
        else:
            groups.append([label])
    return [group for group in groups if len(group) > 1]
