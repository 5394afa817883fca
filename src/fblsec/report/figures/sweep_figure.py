"""Check a report's settings against a sweep's results, and build the figures that they ask for."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from fblsec.report.data.baselines import Baselines
from fblsec.report.data.layout import Layout
from fblsec.report.figures.axes import GAIN_AXIS, X_AXIS
from fblsec.report.figures.figure_kind import FigureKind, load_kind
from fblsec.report.figures.grid import FigureSet
from fblsec.report.figures.kinds import DEFAULT_KIND, kind_names
from fblsec.report.settings import Request
from fblsec.support.keys import keys_matching
from fblsec.support.suggestions import invalid_choice


def build_sweep_figures(baselines: Baselines) -> FigureSet | None:
    """Return the figures that `report.figure` asks for, or None if no job has a result.

    If the sweep stored a kind that does not suit its results, the default kind is drawn.
    """
    layout = baselines.layout
    request = layout.request
    if not any(job.metrics for job in layout.jobs):
        return None
    name = request.settings.figure
    kind = load_kind(name)(layout, baselines)
    if reason := kind.why_unsuitable():
        request.reject_or_ignore("figure", f"got {name!r}, but {reason}")
        name = DEFAULT_KIND
        kind = load_kind(name)(layout, baselines)

    if request.given.get("gain") and not kind.takes_gains:
        with_gains = " or ".join(other for other in kind_names() if load_kind(other).takes_gains)
        problem = f"report.figure={name} draws no gains; they need report.figure={with_gains}"
        request.reject_or_ignore("gain", problem)
    if "metrics" in request.given and not kind.takes_metrics:
        problem = f"report.figure={name} always draws the same metrics; allowed here: null"
        request.reject_or_ignore("metrics", problem)

    metrics = _requested_metrics(kind) or kind.default_metrics()
    _check_axis_and_label_names(kind, metrics)
    title = request.settings.title
    summary = f"{title.rstrip('.')}." if title else kind.describe(metrics)
    return replace(kind.build(metrics), summary=summary, interval_note=kind.interval_note)


def _requested_metrics(kind: FigureKind) -> list[str]:
    """Return the metrics in `report.metrics`. A shortened key of `report.best` is completed."""
    if not kind.takes_metrics or not kind.settings.metrics:
        return []
    allowed = kind.allowed_metrics()
    best_keys = [key for key in kind.layout.roles.best if key in allowed]
    metrics = []
    for name in kind.settings.metrics:
        matches = [name] if name in allowed else keys_matching(name, best_keys)
        if len(matches) != 1:
            problem = invalid_choice(name, sorted(allowed))
            if other_kinds := _kinds_that_draw(name, kind.layout):
                hint = f", which needs report.figure={' or '.join(other_kinds)};"
                problem = problem.replace(";", hint, 1)
            kind.layout.request.reject_or_ignore("metrics", problem)
        metrics += matches
    return list(dict.fromkeys(metrics))


def _kinds_that_draw(metric: str, layout: Layout) -> list[str]:
    """Return the names of the kinds that can draw a metric of these results."""
    names = []
    for name in kind_names():
        kind = load_kind(name)(layout)
        if kind.takes_metrics and not kind.why_unsuitable() and metric in kind.allowed_metrics():
            names.append(name)
    return names


def _check_axis_and_label_names(kind: FigureKind, metrics: Sequence[str]) -> None:
    """Raise an error if `labels`, `limits`, `marks` or `gain` names something that is not drawn."""
    layout = kind.layout
    request = layout.request
    axis_names = list(metrics)
    if layout.x_key:
        axis_names += [X_AXIS, layout.x_key]
    if kind.takes_gains:
        axis_names += [GAIN_AXIS, *(f"{GAIN_AXIS}.{metric}" for metric in metrics)]
    tick_names = [] if layout.roles.numeric else [x for x in layout.xs if x]

    check_entry_names(request, "labels", [*layout.default_labels, *tick_names, *axis_names])
    check_entry_names(request, "limits", axis_names)
    check_entry_names(request, "marks", metrics)
    if isinstance(request.settings.gain, tuple) and "gain" in request.given:
        for name in request.settings.gain:
            if name not in metrics:
                problem = invalid_choice(name, metrics, "the metrics drawn: ")
                request.reject_or_ignore("gain", problem)


def check_entry_names(request: Request, setting: str, allowed: Iterable[str]) -> None:
    """Raise an error if a mapping such as `report.limits` is given an entry that is not allowed.

    Stored entries are not checked, because they may be for a metric that is not drawn this time.
    """
    allowed = list(allowed)
    for name in getattr(request.settings, setting):
        if name not in allowed and request.is_given(setting, name):
            request.reject_or_ignore(setting, invalid_choice(name, allowed), name)
