"""`report.figure=convergence`: the mean convergence curves of a sweep's jobs."""

from collections.abc import Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fblsec.report.data.labels import join_names
from fblsec.report.data.layout import Point
from fblsec.report.figures.figure_kind import FigureKind
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.x_axis import title_at_x
from fblsec.store.file_names import CURVES

_CURVE_LABELS = {
    "inner/log2_lambda": r"$\log_2\lambda(\bar{\mathbf{f}})$ (bit/s/Hz)",
    "inner/sum_secrecy_rate": "True rate (bit/s/Hz)",
}
_MOST_MARKERS = 20  # on one curve
_PARTIAL_CSI_NOTE = (
    r"Under partial CSI, $\log_2\lambda$ uses the eavesdroppers' mean powers. These underestimate "
    "an eavesdropper's SINR when interference, not noise, limits it. At high power, "
    r"$\log_2\lambda$ can therefore be higher while the true rate is lower."
)


class Convergence(FigureKind):
    """For each panel and value of x, `log2 lambda` and the true rate against the iteration."""

    takes_metrics = False

    def why_unsuitable(self) -> str | None:
        """Return a reason if no job has a convergence curve."""
        return None if _logged_curves(self.layout.points) else "none of these algorithms iterates"

    def default_metrics(self) -> list[str]:
        """Return no metrics, because convergence curves are drawn instead."""
        return []

    def build(self, metrics: Sequence[str]) -> FigureSet:
        """Return one group of plots for each panel and value of x."""
        layout = self.layout
        points = [point for point in layout.points if _logged_curves([point])]
        curves = _logged_curves(points)
        drawn_labels = {point.series for point in points}
        legend = {label: style for label, style in self.styles.items() if label in drawn_labels}

        notes = ["The curves are means over the draws. A draw that has stopped keeps its value."]
        csi_modes = {point.job.settings.csi_mode for point in points}
        if {"perfect", "partial"} <= csi_modes and len(curves) > 1:
            notes.append(_PARTIAL_CSI_NOTE)
        if absent := [label for label in self.styles if label not in legend]:
            notes.append(f"There are no iterations to show for {join_names(absent)}.")

        groups = []
        places = dict.fromkeys((point.panel, point.x) for point in points)
        for panel, x in places:
            shown = [point for point in points if (point.panel, point.x) == (panel, x)]
            title = title_at_x(layout, panel, x)
            column = [
                Plot(
                    partial(self._draw, shown, curve), title, 1.5, shared_y=curve, own_y_offset=True
                )
                for curve in curves
            ]
            groups.append(PlotGroup([column], notes, panel))
        return FigureSet(
            groups,
            legend,
            self.settings,
            "Iteration $t$",
            min_plot_width=1.7,
            panel_notes=self.notes_on(metrics),
        )

    def _draw(self, points: Sequence[Point], curve: str, axes: Axes) -> None:
        """Draw one convergence curve of each point.

        There are no bands. They would show how the draws differ from each other, and would hide
        the improvement that all draws share.
        """
        for point in points:
            table = point.job.table(CURVES)
            steps = table[table["curve"] == curve]
            style = dict(self.styles[point.series])
            style["markersize"] *= 0.7
            style["markevery"] = len(steps) // _MOST_MARKERS + 1
            axes.plot(steps["step"], steps["mean"], **style)
        axes.set_ylabel(_CURVE_LABELS[curve])
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _logged_curves(points: Sequence[Point]) -> list[str]:
    """Return the names of the convergence curves that any of these jobs logged."""
    return [
        curve
        for curve in _CURVE_LABELS
        if any(f"convergence/{curve}" in point.job.metrics for point in points)
    ]
