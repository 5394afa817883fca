"""The notes under a sweep's figure, which say what a reader cannot see in the plots.

Each note covers all the panels of its figure, so that no sentence is repeated.
"""

from collections.abc import Sequence
from typing import Any

from fblsec.evaluation.metric_names import IDLE_SHARE
from fblsec.report.data.headings import tuned_for
from fblsec.report.data.job_selection import number_of
from fblsec.report.data.labels import describe_value, key_noun
from fblsec.report.data.layout import Layout, Point
from fblsec.report.data.metric_notes import describe_best, metric_notes
from fblsec.report.data.series_labels import CSI_SUFFIXES
from fblsec.report.figures.axes import PROBABILITY_METRICS
from fblsec.report.figures.x_axis import describe_xs, keys_equal_to_x
from fblsec.store.job_result import JobResult
from fblsec.store.tuned_values import (
    FAILED_TUNING_TRIALS,
    chose_noise,
    describe_tuned_value,
    names_at_range_ends,
)

_NOTABLE_IDLE_FRACTION = 0.01
_MOST_LISTED = 4  # series in one note


def figure_notes(layout: Layout, panels: Sequence[str], metrics: Sequence[str] = ()) -> list[str]:
    """Return all notes for the plots of these metrics in some panels."""
    shows_probabilities = any(metric in PROBABILITY_METRICS for metric in metrics)
    return [
        *_missing_result_notes(layout, panels, shows_probabilities),
        *context_notes(layout, panels, shows_probabilities),
        *metric_notes(layout, panels, metrics),
    ]


def context_notes(
    layout: Layout, panels: Sequence[str], shows_probabilities: bool = False
) -> list[str]:
    """Return the notes on keys that change along x, on best and tuned values, and on "(Cov)".

    If error or leakage is plotted (`shows_probabilities`), also return the note on the draws that
    their means leave out.
    """
    notes = [*_follower_notes(layout), *best_value_notes(layout, panels)]
    notes += _tuning_notes(layout, panels)
    if shows_probabilities:
        notes += _idle_draw_notes(layout, panels)
    suffix = CSI_SUFFIXES["partial"]
    if any(suffix in label for label in layout.series):
        notes.append(f"{suffix} means that only the eavesdroppers' covariances are known.")
    return notes


def is_infeasible_plan(job: JobResult) -> bool:
    """Return whether the job searched for a value that meets its requirements, and found none."""
    return job.settings.is_plan and bool(job.metrics) and not job.has_answer


def best_value_notes(layout: Layout, panels: Sequence[str]) -> list[str]:
    """Return the caveats on the values that `report.best` chose in some panels."""
    points = [point for point in layout.points_in(*panels) if point.candidates]
    if not points:
        return []
    criteria = " or the ".join(dict.fromkeys(describe_best(layout, panel) for panel in panels))
    notes = [
        f"The best swept value is the one with the {criteria} on these same draws, so the result "
        "is biased in its favour."
    ]
    for key in layout.roles.best:
        points_by_series: dict[str, list[Point]] = {}
        for point in points:
            if _is_at_end_of_range(point, key):
                label = layout.series[point.series].short_label
                points_by_series.setdefault(label, []).append(point)
        if points_by_series:
            opening = f"The best {key_noun(key)} is at an end of its range"
            notes.append(_note_on_points(opening, layout, panels, points_by_series))
    return notes


def _is_at_end_of_range(point: Point, key: str) -> bool:
    """Return whether a better value of a key might lie outside the swept range.

    No value lies below 0, except in decibels, and there cannot be fewer pilots than users.
    """
    chosen = point.scores.get(key)
    if chosen is None:
        return False
    numbers = [number_of(job, key) for job in point.candidates]
    swept = [number for number in numbers if number is not None]
    if chosen == max(swept):
        return True
    if chosen != min(swept):
        return False
    if key.endswith(("db", "dbm")):
        return True
    if key == "csi.pilots":
        return chosen != point.job.settings.number("system.users")
    return chosen != 0


def _tuning_notes(layout: Layout, panels: Sequence[str]) -> list[str]:
    """Return what was tuned for, and where tuning chose noise or an end of a range, or failed."""
    goals = dict.fromkeys(tuned_for(job.settings) for job in layout.jobs if job.tuned_values)
    if not goals:
        return []
    with_noise: dict[str, list[Point]] = {}
    at_ends: dict[str, list[Point]] = {}
    failed: dict[str, list[Point]] = {}
    for point in layout.points_in(*panels):
        job = point.job
        name = layout.series[point.series].name
        if chose_noise(job.tuned_values):
            with_noise.setdefault(name, []).append(point)
        for key in names_at_range_ends(job.tuned_values, job.settings):
            value = describe_tuned_value(key, job.tuned_values[key])
            at_ends.setdefault(f"{value} for {name}", []).append(point)
        if count := job.metrics.get(FAILED_TUNING_TRIALS):
            text = f"{count:.0f} of {job.settings['tuning.trials']} for {name}"
            failed.setdefault(text, []).append(point)

    points = layout.points_in(*panels)
    is_all_tuned = all(point.job.settings.tuning_metric for point in points)
    subject = "Each result" if is_all_tuned else "Each tuned result"
    notes = [f"{subject} is tuned for the {' or the '.join(goals)}."]
    for opening, points_by_text in (
        ("Tuning chose artificial noise", with_noise),
        ("Tuning chose an end of a range", at_ends),
        ("Some tuning trials failed", failed),
    ):
        if points_by_text:
            notes.append(_note_on_points(opening, layout, panels, points_by_text))
    return notes


def _missing_result_notes(
    layout: Layout, panels: Sequence[str], shows_probabilities: bool
) -> list[str]:
    """Return a note that explains the gaps in the curves, if there are any."""
    if not layout.x_key:
        return []
    points_by_reason: dict[str, list[Point]] = {}
    for point in layout.points_in(*panels):
        job = point.job
        if is_infeasible_plan(job):
            reason = "has no answer in the plan's range"
        elif shows_probabilities and job.metrics.get(IDLE_SHARE) == 1:
            reason = "is idle in every draw"
        elif job.status != "finished":
            reason = job.status
        else:
            continue
        points_by_reason.setdefault(f"{point.series} {reason}", []).append(point)
    return (
        [_note_on_points("No result", layout, panels, points_by_reason)] if points_by_reason else []
    )


def _follower_notes(layout: Layout) -> list[str]:
    """Return a note for each key that changes along x but is not in the axis label."""
    notes = []
    for key in layout.followers:
        if key in keys_equal_to_x(layout):
            continue
        text_at = {}
        for point in layout.points:
            if text := point.job.settings.text(key):
                text_at[point.x] = text
        if values := ", ".join(text_at[x] for x in layout.xs if x in text_at):
            notes.append(f"Another setting changes along x: {describe_value(key, values)}.")
    return notes


def _idle_draw_notes(layout: Layout, panels: Sequence[str]) -> list[str]:
    """Return a note if at least 1% of the draws are idle: no user has a positive rate in them."""
    most_idle = max(layout.points_in(*panels), key=lambda point: point.scores.get(IDLE_SHARE, 0))
    fraction = most_idle.scores.get(IDLE_SHARE, 0)
    if fraction < _NOTABLE_IDLE_FRACTION:
        return []
    return [
        "Error and leakage leave out the draws in which no user has a positive rate: "
        f"up to {fraction:.0%} for {most_idle.series}."
    ]


def _note_on_points(
    opening: str, layout: Layout, panels: Sequence[str], points_by_text: dict[str, list[Point]]
) -> str:
    """Return the opening, and each text with the places of its points.

    An example is `No result: ZF failed at K = 9 (N = 8); RZF missing at K = 4.` Only the first four
    texts are listed.
    """
    items = []
    for text, points in points_by_text.items():
        panels_by_xs: dict[tuple[Any, ...], list[str]] = {}
        for panel in dict.fromkeys(point.panel for point in points):
            xs = dict.fromkeys(point.x for point in points if point.panel == panel)
            panels_by_xs.setdefault(tuple(xs), []).append(panel)
        for same_xs, its_panels in panels_by_xs.items():
            at_xs = f" at {describe_xs(layout, same_xs)}" if len(same_xs) < len(layout.xs) else ""
            in_panels = f" ({'; '.join(its_panels)})" if len(its_panels) < len(panels) else ""
            items.append(text + at_xs + in_panels)
    if len(items) > _MOST_LISTED:
        items[_MOST_LISTED:] = [f"and {len(items) - _MOST_LISTED} more in the table"]
    return f"{opening}: {'; '.join(items)}."
