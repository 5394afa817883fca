"""Several studies' fronts in one figure, and their hypervolumes from one point."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fblsec.reporting.data.labels import listing
from fblsec.reporting.data.layout import Layout, Point, as_series
from fblsec.reporting.data.study_findings import volume
from fblsec.reporting.figures.axes import styles_of
from fblsec.reporting.figures.grid import Group, Plot, Sheets
from fblsec.reporting.figures.study_figures import as_drawn, label_axes
from fblsec.reporting.figures.style import unjoined
from fblsec.reporting.settings import Request
from fblsec.reporting.tables.table import Figures, Table, general
from fblsec.tracking.reading import FRONT, JobResult
from fblsec.workflows.pareto import hypervolume, on_front
from fblsec.workflows.search_objectives import UP, Objectives, objectives_of


def comparable(studies: Sequence[JobResult], request: Request) -> list[Layout]:
    """Each set of two or more finished studies with the same several objectives."""
    alike: dict[tuple[tuple[str, str], ...], list[JobResult]] = {}
    for study in (each for each in studies if each.metrics):
        alike.setdefault(tuple(objectives_of(study.cell.params).items()), []).append(study)
    return [as_series(each, request) for names, each in alike.items() if names[1:] and each[1:]]


def _objectives(layout: Layout) -> Objectives:
    return objectives_of(layout.entries[0].cell.params)


def fronts_sheets(layout: Layout) -> Sheets:
    """The first objective against each of the others."""
    first, *rest = _objectives(layout)
    stacks = [[Plot(partial(_draw, layout, other, first), height=2.3)] for other in rest]
    notes = ["A line joins the points that no other of its front beats in a plot's two objectives."]
    notes += ["The faint ones are better in another."] * (len(rest) > 1)
    if empty := [cell.series for cell in layout.cells if cell.entry.table(FRONT).empty]:
        notes.append(f"No trial meets the requirements: {listing(empty)}.")
    return Sheets([Group(stacks, notes)], styles_of(layout), layout.request.settings)


def _draw(layout: Layout, x: str, y: str, axes: Axes) -> None:
    styles, up = styles_of(layout), [_objectives(layout)[name] == UP for name in (x, y)]
    for cell in layout.cells:
        front, style = cell.entry.table(FRONT).sort_values(x), styles[cell.series]
        best = on_front(front[[x, y]].to_numpy(float), up)
        xs, ys = as_drawn(front, x), as_drawn(front, y)
        style = style | {"markersize": 0.8 * style["markersize"]}
        axes.plot(xs[~best], ys[~best], **unjoined(style, alpha=0.25, zorder=1.5))
        axes.plot(xs[best], ys[best], drawstyle="steps-pre" if up[0] else "steps-post", **style)
    label_axes(axes, x, y, layout.request.settings)


def hypervolume_table(name: str, layout: Layout) -> Table:
    """Each study has a reference point of its own; the worst of them serves all."""
    objectives = _objectives(layout)
    up = [way == UP for way in objectives.values()]
    corner = [
        (min if rises else max)(each.metrics[f"reference_{n}"] for each in layout.entries)
        for n, rises in zip(objectives, up, strict=True)
    ]

    def of(cell: Point, prefix: str) -> float:
        front, names = cell.entry.table(FRONT), [prefix + n for n in objectives]
        if names[0] not in front:
            return math.nan
        kept = front[front[f"{prefix}feasible"] == 1] if prefix else front
        return hypervolume(kept[names].to_numpy(float), corner, up)

    data = pd.DataFrame(
        {"series": cell.series, "study": cell.entry.cell.name}
        | {key: int(cell.entry.metrics[key]) for key in ("trials", "front_size")}
        | {"hypervolume": of(cell, ""), "fresh_hypervolume": of(cell, "fresh_")}
        | {f"reference_{n}": value for n, value in zip(objectives, corner, strict=True)}
        for cell in layout.cells
    )
    shown = [
        {"series": row["series"], "trials": general(row["trials"])}
        | {"on the front": general(row["front_size"])}
        | {
            words: Figures(volume(row[key]))
            for key, words in (("hypervolume",) * 2, ("fresh_hypervolume", "on fresh draws"))
            if not np.isnan(row[key])
        }
        for row in data.to_dict("records")
    ]
    point = f"({', '.join(objectives)}) = ({', '.join(f'{value:.4g}' for value in corner)})"
    caption = f"Hypervolumes, all from the point {point}. Each is of one search, with no interval."
    if data["trials"].nunique() > 1:
        caption += " The studies differ in their trials, and more trials give a larger front."
    return Table(name, caption, data, shown)
