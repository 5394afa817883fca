"""`report.figure=together`: the rate against the error probability and against the leakage."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.metric_names import ERROR, LEAKAGE
from fblsec.evaluation.metric_specs import metric_spec
from fblsec.evaluation.primary_metric import automatic_rate, without_caps
from fblsec.report.figures.axes import finish_metric_axis, is_probability, metric_label
from fblsec.report.figures.bands import band_of
from fblsec.report.figures.figure_kind import FigureKind
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.text import typeset_text
from fblsec.report.figures.x_axis import describe_xs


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
            notes = []
            if layout.x_key:
                notes.append(f"Each path passes through {describe_xs(layout, layout.xs)}.")
            groups.append(PlotGroup(columns, notes, panel))
        return FigureSet(groups, self.styles, self.settings, panel_notes=self.notes_on(metrics))

    def _draw(self, panel: str, metric: str, axes: Axes) -> None:
        """Draw the rate against one probability, and name each value of x at its highest point."""
        layout = self.layout
        highest_at_x: dict[Any, tuple[float, float]] = {}  # (rate, probability)
        rate_metric = self._rate(panel)
        for label, style in self.styles.items():
            points = layout.curve(panel, label)
            rates, low, high = band_of(points, rate_metric)
            probabilities = band_of(points, metric)[0]
            probabilities = np.where(probabilities > 0, probabilities, np.nan)
            axes.vlines(probabilities, low, high, color=style["color"], linewidth=0.6)
            axes.plot(probabilities, rates, **style)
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
