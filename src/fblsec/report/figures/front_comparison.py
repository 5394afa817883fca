"""Compare several searches: their fronts in one figure, and their hypervolumes in one table."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from fblsec.report.data.labels import join_names
from fblsec.report.data.layout import Layout, one_series_per_job
from fblsec.report.data.study_findings import format_hypervolume
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.line_styles import markers_only, series_styles
from fblsec.report.figures.study_figures import (
    finish_objective_axes,
    front_outage_notes,
    plotted_values,
)
from fblsec.report.figures.trial_groups import FRESH_PREFIX, study_objectives
from fblsec.report.settings import Request
from fblsec.report.tables.cell_formats import NumberText, general
from fblsec.report.tables.table import Table
from fblsec.store.file_names import FRONT
from fblsec.store.job_result import JobResult
from fblsec.studies.searches.pareto import hypervolume, on_front
from fblsec.studies.searches.search_objectives import MAXIMIZE

_HYPERVOLUME_HEADINGS = {"hypervolume": "hypervolume", "fresh_hypervolume": "on fresh draws"}


def group_comparable_studies(studies: Sequence[JobResult], request: Request) -> list[Layout]:
    """Return a layout for each set of finished searches whose fronts can be compared.

    Such a set has at least two searches, which have the same two or more objectives.
    """
    by_objectives: dict[tuple[tuple[str, str], ...], list[JobResult]] = {}
    for study in studies:
        if study.metrics:
            objectives = tuple(study_objectives(study.settings).items())
            by_objectives.setdefault(objectives, []).append(study)
    return [
        one_series_per_job(group, request)
        for objectives, group in by_objectives.items()
        if len(objectives) > 1 and len(group) > 1
    ]


def build_front_comparison(layout: Layout) -> FigureSet:
    """Return plots of the first objective against each other one, with a series for each front."""
    first, *others = _is_maximised(layout)
    columns = [[Plot(partial(_draw_fronts, layout, x, first), height=2.3)] for x in others]
    notes = ["A line joins a front's points that are Pareto-optimal in the plot's two objectives."]
    if len(others) > 1:
        notes.append("The faint points are better in another objective.")
    notes += front_outage_notes([(job.table(FRONT), job.settings) for job in layout.jobs])
    if empty := [point.series for point in layout.points if point.job.table(FRONT).empty]:
        notes.append(f"No trial meets the requirements for {join_names(empty)}.")
    return FigureSet([PlotGroup(columns, notes)], series_styles(layout), layout.request.settings)


def hypervolume_table(name: str, layout: Layout) -> Table:
    """Return the table of each search's hypervolume, measured from a common reference point.

    Each search stored a reference point of its own. The common one has the worst of their values
    in each objective.
    """
    is_maximised = _is_maximised(layout)
    reference = {}
    for objective, maximised in is_maximised.items():
        values = [job.metrics[f"reference_{objective}"] for job in layout.jobs]
        reference[objective] = min(values) if maximised else max(values)

    rows = []
    for point in layout.points:
        front = point.job.table(FRONT)
        rows.append(
            {
                "series": point.series,
                "study": point.job.name,
                "trials": int(point.job.metrics["trials"]),
                "front_size": int(point.job.metrics["front_size"]),
                "hypervolume": _front_hypervolume(front, reference, is_maximised),
                "fresh_hypervolume": _front_hypervolume(front, reference, is_maximised, fresh=True),
                **{f"reference_{objective}": value for objective, value in reference.items()},
            }
        )

    coordinates = ", ".join(f"{value:.4g}" for value in reference.values())
    caption = (
        f"All hypervolumes are measured from the point ({', '.join(reference)}) = ({coordinates}). "
        "Each comes from one search, so it has no interval."
    )
    if len({row["trials"] for row in rows}) > 1:
        caption += " The studies differ in their number of trials, and more give a larger front."
    return Table(name, caption, pd.DataFrame(rows), [_format_row(row) for row in rows])


def _is_maximised(layout: Layout) -> dict[str, bool]:
    """Map each objective of the layout's searches to whether it is maximised."""
    objectives = study_objectives(layout.jobs[0].settings)
    return {name: direction == MAXIMIZE for name, direction in objectives.items()}


def _draw_fronts(layout: Layout, x: str, y: str, axes: Axes) -> None:
    """Draw each front in two objectives. Points that are dominated in these two are faint."""
    styles = series_styles(layout)
    is_maximised = _is_maximised(layout)
    steps = "steps-pre" if is_maximised[x] else "steps-post"
    for point in layout.points:
        front = point.job.table(FRONT).sort_values(x)
        optimal = on_front(front[[x, y]].to_numpy(float), [is_maximised[x], is_maximised[y]])
        xs, ys = plotted_values(front, x), plotted_values(front, y)
        style = dict(styles[point.series])
        style["markersize"] *= 0.8
        axes.plot(xs[~optimal], ys[~optimal], **markers_only(style, alpha=0.25, zorder=1.5))
        axes.plot(xs[optimal], ys[optimal], drawstyle=steps, **style)
    finish_objective_axes(axes, x, y, layout.headings, layout.request.settings)


def _front_hypervolume(
    front: pd.DataFrame,
    reference: Mapping[str, float],
    is_maximised: Mapping[str, bool],
    *,
    fresh: bool = False,
) -> float:
    """Return a front's hypervolume, or NaN if it lacks the columns.

    Args:
        fresh: whether to use the values on fresh draws, of the points that are feasible on them.
    """
    prefix = FRESH_PREFIX if fresh else ""
    columns = [prefix + objective for objective in reference]
    if columns[0] not in front:
        return math.nan
    if fresh:
        front = front[front[f"{FRESH_PREFIX}feasible"] == 1]
    points = front[columns].to_numpy(float)
    return hypervolume(points, list(reference.values()), list(is_maximised.values()))


def _format_row(row: Mapping[str, Any]) -> dict[str, str]:
    """Return a row of the table of hypervolumes as the page shows it."""
    shown = {
        "series": row["series"],
        "trials": general(row["trials"]),
        "on the front": general(row["front_size"]),
    }
    for column, heading in _HYPERVOLUME_HEADINGS.items():
        if not math.isnan(row[column]):
            shown[heading] = NumberText(format_hypervolume(row[column]))
    return shown
