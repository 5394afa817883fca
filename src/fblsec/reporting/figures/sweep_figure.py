"""The figure that a sweep's settings ask for, once they are known to fit its results."""

from collections.abc import Iterable, Sequence

from fblsec.evaluation.statistics import CI_SUFFIXES, HEADLINE
from fblsec.reporting.data.baselines import Baselines
from fblsec.reporting.data.labels import USERS_RATE
from fblsec.reporting.data.layout import Layout
from fblsec.reporting.figures.axes import GAIN, X
from fblsec.reporting.figures.grid import Sheets
from fblsec.reporting.figures.kinds.convergence import convergence_sheets, has_curves
from fblsec.reporting.figures.kinds.curves import metrics_that_vary, sweep_sheets
from fblsec.reporting.figures.kinds.distribution import distribution_sheets, metrics_with_a_spread
from fblsec.reporting.figures.kinds.table import table_sheets
from fblsec.reporting.figures.kinds.together import together_sheets
from fblsec.reporting.settings import Request
from fblsec.support.keys import keys_matching
from fblsec.support.suggestions import invalid_choice


def sheets_of(against: Baselines) -> Sheets | None:
    """None if no job has a result."""
    layout, request = against.layout, against.layout.request
    if not any(entry.metrics for entry in layout.entries):
        return None
    kind = request.settings.figure
    if kind == "convergence" and not any(map(has_curves, layout.cells)):
        request.refuse("figure", "got 'convergence', but none of these algorithms iterates")
        kind = "curves"
    if kind == "distribution" and not any(cell.scores for cell in layout.cells):
        request.refuse("figure", "got 'distribution', but no plan found a value in its range")
        kind = "curves"
    if kind != "curves" and request.given.get("gain"):
        request.refuse("gain", f"is drawn under curves, and not with report.figure={kind}")
    if kind in ("together", "convergence"):
        if "metrics" in request.given:
            request.refuse("metrics", f"report.figure={kind} has its own; allowed here: null")
        _check_names(layout, HEADLINE if kind == "together" else ())
        return (together_sheets if kind == "together" else convergence_sheets)(layout)
    metrics = _metrics(layout, over_draws=kind == "distribution")
    _check_names(layout, metrics)
    if kind == "distribution":
        return distribution_sheets(layout, metrics)
    if kind == "table":
        return table_sheets(layout, metrics)
    sheets = sweep_sheets(layout, metrics, against)
    gains = any(stack[1:] for group in sheets.groups for stack in group.stacks)
    if request.settings.gain and not gains:
        request.refuse("gain", "needs two series with a metric that has a value for each draw")
    return sheets


def _metrics(layout: Layout, over_draws: bool) -> list[str]:
    known = [name for cell in layout.cells for name in cell.scores]
    known = [
        n for n in known if not n.endswith(CI_SUFFIXES[1:]) and not n.startswith("convergence/")
    ]
    if over_draws:
        known = [USERS_RATE, *(n for cell in layout.cells for n in cell.draws if n in cell.scores)]
    known, metrics = [*known, *layout.roles.best * (not over_draws)], []
    for name in layout.request.settings.metrics or ():
        found = [name] if name in known else keys_matching(name, set(known) & {*layout.roles.best})
        if len(found) != 1:
            hint = ", which needs report.figure=distribution" * (name == USERS_RATE)
            problem = invalid_choice(name, sorted(known)).replace(";", f"{hint};", 1)
            layout.request.refuse("metrics", problem)
        metrics += found
    own = metrics_with_a_spread if over_draws else metrics_that_vary
    return list(dict.fromkeys(metrics)) or own(layout)


def _check_names(layout: Layout, metrics: Sequence[str]) -> None:
    request, settings = layout.request, layout.request.settings
    axes = [*metrics, *[X, layout.x_key or X] * bool(layout.x_key)]
    axes += [GAIN, *(f"{GAIN}.{name}" for name in metrics)] * (settings.figure == "curves")
    values = [] if layout.roles.numeric else list(filter(None, layout.xs))
    check_entries(request, "labels", [*layout.names, *values, *axes])
    check_entries(request, "limits", axes)
    check_entries(request, "marks", metrics)
    for name in settings.gain if isinstance(settings.gain, tuple) else ():
        if name not in metrics and "gain" in request.given:
            request.refuse("gain", invalid_choice(name, metrics, "the metrics drawn: "))


def check_entries(request: Request, setting: str, allowed: Iterable[str]) -> None:
    """Those that are given now. A stored one may be for a metric that is not drawn this time."""
    names = list(allowed)
    for name in getattr(request.settings, setting):
        if name not in names and request.is_given(setting, name):
            request.refuse(setting, invalid_choice(name, names), name)
