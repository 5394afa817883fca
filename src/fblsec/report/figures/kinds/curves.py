"""`report.figure=curves`: each metric along x with its 95% band, and gains over the baseline."""

from collections.abc import Sequence

from fblsec.evaluation.primary_metric import is_at_caps, logged_name
from fblsec.report.figures.bands import value_span
from fblsec.report.figures.figure_kind import FigureKind
from fblsec.report.figures.gain_plot import GainPlot
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.line_styles import LineStyle, markers_only
from fblsec.report.figures.metric_plot import ROW_LABEL_WIDTH, MetricPlot
from fblsec.report.figures.text import count_lines, wrap_text
from fblsec.report.figures.x_axis import x_label
from fblsec.support.settings import is_under


class Curves(FigureKind):
    """A plot for each panel and metric. Some have a plot of the gain under them.

    If the sweep has no x, each series is a row with a marker and a bar. Without baselines there
    are no gains, and no job's draws are read.
    """

    takes_gains = True
    interval_note = "Bands and bars are 95% confidence intervals; those of any gain are paired."

    def build(self, metrics: Sequence[str]) -> FigureSet:
        """Return one group of plots for each panel."""
        layout = self.layout
        groups = [self._panel_group(panel, metrics) for panel in layout.panels]
        has_gains = any(len(column) > 1 for group in groups for column in group.columns)
        if self.baselines and self.settings.gain and not has_gains:
            problem = "needs two series with a metric that has a value for each draw"
            layout.request.reject_or_ignore("gain", problem)
        min_plot_width = 2.3 if layout.x_key and not has_gains else 3.3
        notes = self.notes_on(metrics)
        return FigureSet(
            groups, self._legend(), self.settings, x_label(layout), min_plot_width, notes
        )

    def _legend(self) -> dict[str, LineStyle]:
        """Return the entries of the legend. Rows have their own labels and need none."""
        if not self.layout.x_key:
            return {}
        if self.layout.is_discrete:
            return {label: markers_only(style) for label, style in self.styles.items()}
        return self.styles

    def _panel_group(self, panel: str, metrics: Sequence[str]) -> PlotGroup:
        """Return the plots of one panel, and the note on its baselines."""
        metrics = self._distinct_metrics(panel, metrics)
        columns = [
            self._plot_column(MetricPlot(self.layout, self.styles, panel, metric), index == 0)
            for index, metric in enumerate(metrics)
        ]
        notes = []
        if self.baselines and any(len(column) > 1 for column in columns):
            notes = self.baselines.notes(panel)
        return PlotGroup(columns, notes, panel)

    def _distinct_metrics(self, panel: str, metrics: Sequence[str]) -> list[str]:
        """Return the metrics of one panel, without a rate that would repeat another one there.

        Unless the user has ordered them, the panel's own primary metric comes first.
        """
        jobs = [point.job for point in self.layout.points_in(panel) if point.scores]
        distinct = []
        for metric in metrics:
            names = {logged_name(metric, job.settings, job.metrics) for job in jobs}
            is_repeat = len(names) == 1 and names <= set(metrics)
            distinct.append(names.pop() if is_repeat else metric)
        primary = self.layout.primary_metric(panel)
        if not self.settings.metrics and primary in distinct:
            distinct.insert(0, primary)
        return list(dict.fromkeys(distinct))

    def _plot_column(self, plot: MetricPlot, is_first_metric: bool) -> list[Plot]:
        """Return the plot of a metric, followed by the plot of its gain if one is wanted."""
        if self.layout.x_key:
            height = 2.0 if is_first_metric else 1.6
            gain_height = 1.7
            left_margin = 0.5
        else:
            height = gain_height = _height_of_rows(list(plot.bands))
            left_margin = ROW_LABEL_WIDTH + 0.1
        column = [Plot(plot.draw, plot.panel, height, left_margin)]
        if self.baselines and self._wants_gain(plot, is_first_metric):
            gain = GainPlot(plot, self.baselines)
            if gain.has_pairs():
                column.append(Plot(gain.draw, gain.title, gain_height, left_margin))
        return column

    def _wants_gain(self, plot: MetricPlot, is_first_metric: bool) -> bool:
        """Return whether to draw a metric's gain.

        By default the first metric gets one if the user names a baseline, or if the differences
        are hard to see in the metric's own plot. Across Phase IIs, only a rate at the caps does.
        """
        requested = self.settings.gain
        if isinstance(requested, tuple):
            return plot.metric in requested
        if not is_first_metric:
            return False
        if requested is not None:
            return requested
        if self.layout.compares_at_caps and not is_at_caps(plot.metric):
            return False
        return bool(self.settings.baseline or plot.overlapping or self._has_flat_curve(plot))

    def _has_flat_curve(self, plot: MetricPlot) -> bool:
        """Return whether x is an algorithm's key, and a curve moves less than its band is wide."""
        if not is_under(self.layout.x_key or "", "algorithm"):
            return False
        return any(
            0 < 2 * value_span([band[0]]) < value_span([band]) for band in plot.bands.values()
        )


def _height_of_rows(labels: list[str]) -> float:
    """Return the height in inches of a plot that has a row for each of these labels."""
    lines = max(count_lines(wrap_text(label, ROW_LABEL_WIDTH)) for label in labels)
    return 0.55 + max(len(labels), 2) * (0.06 + 0.09 * lines)
