"""`report.figure=convergence`: the mean convergence curves of a sweep's jobs."""

from collections.abc import Mapping, Sequence
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fblsec.reporting.data.key_roles import MODE
from fblsec.reporting.data.labels import listing
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.figures import axes as scales
from fblsec.reporting.figures.grid import Group, Plot, Sheets
from fblsec.reporting.figures.notes import figure_notes
from fblsec.reporting.figures.style import Style
from fblsec.tracking.records import CURVES

_CURVES = {
    "inner/log2_lambda": r"$\log_2\lambda(\bar{\mathbf{f}})$ (bit/s/Hz)",
    "inner/sum_secrecy_rate": "True rate (bit/s/Hz)",
}


_OWN_OBJECTIVE = (
    r"Under partial CSI, $\log_2\lambda$ is on the eavesdroppers' mean powers. These understate "
    "what they overhear where the other streams, not noise, mask it. So at high power it can lie "
    "higher, while the true rate is lower."
)


def has_curves(cell: Point) -> bool:
    return any(f"convergence/{name}" in cell.entry.metrics for name in _CURVES)


def convergence_sheets(layout: Layout) -> Sheets:
    """For each panel and x, `log2 lambda` and the true rate against the iteration."""
    groups, styles = [], scales.styles_of(layout)
    drawn = [cell for cell in layout.cells if has_curves(cell)]
    names = [n for n in _CURVES if any(f"convergence/{n}" in c.entry.metrics for c in drawn)]
    notes = ["Means over draws; a draw that has stopped holds its last value."]
    if {"perfect", "partial"} <= {cell.entry.cell.params[MODE] for cell in drawn} and names[1:]:
        notes.append(_OWN_OBJECTIVE)
    legend = {label: styles[label] for label in styles if any(c.series == label for c in drawn)}
    if others := [label for label in styles if label not in legend]:
        notes.append(f"No iterations to show: {listing(others)}.")
    for panel, x in dict.fromkeys((cell.panel, cell.x) for cell in drawn):
        cells = [cell for cell in drawn if (cell.panel, cell.x) == (panel, x)]
        title = ", ".join(filter(None, [panel, layout.x_key and scales.x_words(layout, [x])]))
        plots = [Plot(partial(_draw_steps, cells, styles, name), title, 1.5) for name in names]
        groups.append(Group([plots], [*notes, *figure_notes(layout, panel, ())]))
    return Sheets(groups, legend, layout.request.settings, "Iteration $t$", narrowest=1.7)


def _draw_steps(cells: Sequence[Point], styles: Mapping[str, Style], name: str, axes: Axes) -> None:
    """With no bands: they are of the level, and would hide the change that every draw shares."""
    for cell in cells:
        table = cell.entry.table(CURVES)
        curve, style = table[table["curve"] == name], styles[cell.series]
        small = {"markersize": 0.7 * style["markersize"], "markevery": len(curve) // 20 + 1}
        axes.plot(curve["step"], curve["mean"], **style | small)
    axes.set_ylabel(_CURVES[name])
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
