"""Words for the metrics of a figure or a table, and notes on values that need care."""

from collections.abc import Sequence

from fblsec.evaluation.metric_specs import metric_spec
from fblsec.evaluation.primary_metric import is_promised
from fblsec.evaluation.statistics import partial_count
from fblsec.reporting.data import score_caveats
from fblsec.reporting.data.caveats import breaks_promise, strictest_outage_target
from fblsec.reporting.data.labels import join_names, key_noun
from fblsec.reporting.data.layout import Layout, Point


def metric_noun(layout: Layout, metric: str) -> str:
    """Return what a metric is called in a sentence. A user's own metric keeps its name."""
    if metric in layout.user_metrics:
        return metric
    if metric in layout.roles.best:
        return f"best {key_noun(metric)}"
    label = metric_spec(metric).label
    return label[:1].lower() + label[1:]


def describe_best(layout: Layout, panel: str) -> str:
    """Return what makes a value the best in a panel, such as "highest promised rate"."""
    metric = layout.primary_metric(panel)
    extreme = "lowest" if layout.better_direction(metric) == "lower" else "highest"
    return f"{extreme} {metric_noun(layout, metric)}"


def exceeds_outage_target(layout: Layout, point: Point) -> bool:
    """Return whether a point's measured outage is clearly above its outage target.

    A job that has no target is held to the strictest target among the other jobs.
    """
    target = strictest_outage_target(job.settings for job in layout.jobs)
    return breaks_promise(point.job.settings, point.job.metrics, target)


def metric_notes(layout: Layout, panel: str, metrics: Sequence[str]) -> list[str]:
    """Return the notes without which the values of these metrics in a panel would mislead."""
    points = [point for point in layout.points_in(panel) if point.scores]
    notes = []
    if any(map(is_promised, metrics)):
        broken = dict.fromkeys(p.series for p in points if exceeds_outage_target(layout, p))
        if broken:
            notes.append(
                "The measured outage is above the target, so the promised rate cannot be sent: "
                f"{join_names(list(broken))}."
            )
    notes += _payload_and_proof_notes(points, metrics)
    for metric in metrics:
        notes += _partial_mean_notes(points, metric)
        notes += _old_job_notes(layout, points, metric)
    return notes


def _payload_and_proof_notes(points: list[Point], metrics: Sequence[str]) -> list[str]:
    """Return the caveats on the metrics of a payload and on proven rates, if these are shown."""
    jobs = [(point.job.settings, point.scores) for point in points]
    specs = [metric_spec(metric) for metric in metrics]
    notes = []
    if any(spec.is_rare_failure for spec in specs):
        notes += score_caveats.on_unresolved_failures(jobs)
    if any(spec.upper_limit for spec in specs):
        notes += score_caveats.on_packets_with_uncertain_links(jobs)
    if any(spec.switch for spec in specs):
        notes += score_caveats.on_proven_rates(jobs)
    return notes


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


def _old_job_notes(layout: Layout, points: list[Point], metric: str) -> list[str]:
    """Return a note if some jobs are too old to have the rate by which series are compared."""
    if metric not in layout.primary_metrics or not metric_spec(metric).is_rate:
        return []
    lacking = dict.fromkeys(point.series for point in points if metric not in point.scores)
    if not lacking:
        return []
    return [
        f"An earlier release did not log the {metric_noun(layout, metric)}. Run these again: "
        f"{join_names(list(lacking))}."
    ]
