"""Words for the metrics of a figure or a table, and the facts that must go with their values."""

from collections.abc import Iterable, Sequence

from fblsec.evaluation.metric_names import OUTAGE, PLANNED
from fblsec.evaluation.metric_specs import OUTSIDE_OUTAGE, metric_spec
from fblsec.evaluation.primary_metric import is_promised
from fblsec.evaluation.rare_events import resolution
from fblsec.evaluation.statistics import partial_count
from fblsec.report.data.caveats import on_weaker_proof
from fblsec.report.data.labels import join_names, key_noun
from fblsec.report.data.layout import Layout, Point
from fblsec.store.job_settings import JobSettings


def metric_noun(layout: Layout, metric: str) -> str:
    """Return what a metric, or a key of `report.best`, is called in a sentence."""
    if metric in layout.roles.best:
        return f"best {key_noun(metric)}"
    if metric == PLANNED and layout.has_plans:
        variable = key_noun(str(layout.jobs[0].settings.planned_key))
        return f"least {variable} that meets the requirements"
    return layout.headings.noun(metric)


def describe_best(layout: Layout, panel: str) -> str:
    """Return what makes a value the best in a panel, such as "highest promised rate"."""
    metric = layout.primary_metric(panel)
    extreme = "lowest" if layout.better_direction(metric) == "lower" else "highest"
    return f"{extreme} {metric_noun(layout, metric)}"


def outage_notes(
    outages: Iterable[float], jobs: Iterable[JobSettings], noun: str = "outage"
) -> list[str]:
    """Return a sentence with the range of some measured outages and their targets, if any."""
    measured = _percent_range(outages, ".3g")
    if not measured:
        return []
    targets = _percent_range((job.outage_target for job in jobs if job.outage_target), "g")
    return [f"The measured {noun} is {measured}" + (f" (target {targets})." if targets else ".")]


def _percent_range(fractions: Iterable[float], digits: str) -> str:
    """Return a text such as "4.1% to 5.2%" or "5%". It is empty if there are no values."""
    ordered = sorted(fractions)
    ends = (f"{100 * end:{digits}}%" for end in ordered[:1] + ordered[-1:])
    return " to ".join(dict.fromkeys(ends))


def metric_notes(layout: Layout, panels: Sequence[str], metrics: Sequence[str]) -> list[str]:
    """Return the notes that go with the values of these metrics in some panels."""
    points = [point for point in layout.points_in(*panels) if point.scores]
    notes = _promise_notes(layout, points, metrics)
    if any(metric_spec(metric, layout.user_metrics).switch for metric in metrics):
        notes += on_weaker_proof([(point.job.settings, point.scores) for point in points])
    notes += _unresolved_failure_notes(layout, points, metrics)
    for metric in metrics:
        notes += _partial_mean_notes(points, metric)
        notes += _missing_rate_notes(layout, points, metric)
    return notes


def _promise_notes(layout: Layout, points: list[Point], metrics: Sequence[str]) -> list[str]:
    """Return the outage that goes with the metrics, and the series that lack or break a promise."""
    if not any(
        is_promised(metric)
        or metric == PLANNED
        or layout.headings.qualifier(metric) == OUTSIDE_OUTAGE
        for metric in metrics
    ):
        return []
    outages = (point.scores[OUTAGE] for point in layout.points if OUTAGE in point.scores)
    notes = outage_notes(outages, layout.headings.jobs)
    if broken := dict.fromkeys(point.series for point in points if point.breaks_promise):
        notes.append(f"The promise is not kept: {join_names(list(broken))}.")
    without = dict.fromkeys(p.series for p in points if p.job.settings.promises_nothing)
    if without and any(map(is_promised, layout.primary_metrics)):
        notes.append(f"Nothing is promised: {join_names(list(without))}.")
    return notes


def _unresolved_failure_notes(
    layout: Layout, points: list[Point], metrics: Sequence[str]
) -> list[str]:
    """Return a note if a drawn probability of packets is smaller than the draws can show."""
    rare = [name for name in metrics if metric_spec(name, layout.user_metrics).is_rare_failure]
    limits = []
    for point in points:
        limit = resolution(point.job.settings["draws"])
        if any(point.scores.get(metric, 1) < limit for metric in rare):
            limits.append(limit)
    if not limits:
        return []
    return [
        f"These draws cannot resolve a packet error, leakage or outage below {max(limits):.1e}."
    ]


def _partial_mean_notes(points: list[Point], metric: str) -> list[str]:
    """Return a note if a user's metric has no value in some draws."""
    counts = {}
    for point in points:
        count = partial_count(point.scores, metric, point.scores.get("draws"))
        if count is not None:
            counts[point] = count
    if not counts:
        return []
    fewest = min(counts, key=lambda point: counts[point])
    return [
        f"{metric} is the mean over only those draws in which it has a value: as few as "
        f"{counts[fewest]} of {fewest.scores['draws']:.0f} for {fewest.series}."
    ]


def _missing_rate_notes(layout: Layout, points: list[Point], metric: str) -> list[str]:
    """Return a note if some jobs have no value of the rate by which series are compared."""
    if not metric_spec(metric).is_rate:
        return []
    points = [point for point in points if layout.primary_metric(point.panel) == metric]
    if is_promised(metric):
        points = [point for point in points if not point.job.settings.promises_nothing]
    lacking = dict.fromkeys(point.series for point in points if metric not in point.scores)
    if not lacking:
        return []
    return [f"The {metric_noun(layout, metric)} was not logged for {join_names(list(lacking))}."]
