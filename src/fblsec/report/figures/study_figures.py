"""The figures of a search: its Pareto front from each side, or its one objective over each key."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd
from markupsafe import escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fblsec.evaluation.metric_names import CI_SUFFIXES, LOG10_PREFIX, OUTAGE
from fblsec.evaluation.primary_metric import automatic_rate, gap_metric
from fblsec.report.data.headings import Headings
from fblsec.report.data.metric_notes import outage_notes
from fblsec.report.figures import front_3d
from fblsec.report.figures.axes import finish_metric_axis, ticks_between
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup
from fblsec.report.figures.line_styles import markers_only
from fblsec.report.figures.style import figure_style, save_figure, text_colour
from fblsec.report.figures.text import typeset_scientific, typeset_text
from fblsec.report.figures.trial_groups import (
    DIRECT,
    FRESH,
    FRONT,
    GROUP_STYLES,
    group_trials,
    study_objectives,
)
from fblsec.report.settings import FigureSettings
from fblsec.store.job_settings import JobSettings
from fblsec.studies.searches.search_objectives import DEFAULT_OBJECTIVES
from fblsec.support.writing import write_text

_PAGE_3D = "front_3d.html"
_PLOT_HEIGHT = 1.95  # inches

TrialGroups = Mapping[str, pd.DataFrame]


def save_front_figures(
    trials: pd.DataFrame, front: pd.DataFrame, job: JobSettings, folder: Path, title: str
) -> list[Path]:
    """Write all figures of a finished search into its folder, and return their paths."""
    # Another search in the same folder may have left files that this one does not overwrite.
    for name in (_PAGE_3D, "hypervolume.png", "hypervolume.pdf"):
        (folder / name).unlink(missing_ok=True)
    paths = []
    with figure_style():
        for stem, figure in study_figures(trials, front, job, FigureSettings()):
            paths += save_figure(figure, folder / stem)
    if interactive := front_3d.front_3d_figure(trials, front, job):
        interactive.update_layout(title=str(escape(title)))
        write_text(folder / _PAGE_3D, front_3d.plotly_html(interactive, whole_page=True))
        paths.append(folder / _PAGE_3D)
    return paths


def study_figures(
    trials: pd.DataFrame, front: pd.DataFrame, job: JobSettings, settings: FigureSettings
) -> Iterator[tuple[str, Figure]]:
    """Yield the figure of the front and that of the hypervolume, each with its file's stem.

    A search with one objective has no hypervolume. The arguments are those of
    `build_front_figures`.
    """
    yield "front", next(iter(build_front_figures(trials, front, job, settings)))
    objectives = list(study_objectives(job))
    if len(objectives) > 1:
        group = PlotGroup([[Plot(partial(_draw_hypervolume, trials, objectives))]])
        yield "hypervolume", FigureSet([group], {}, settings.replace(size=None)).single_figure()


def build_front_figures(
    trials: pd.DataFrame, front: pd.DataFrame, job: JobSettings, settings: FigureSettings
) -> FigureSet:
    """Return plots of the first objective against each other one, or else against each key.

    Args:
        trials: the content of `trials.csv`.
        front: the content of `front.csv`.
        job: the settings of the search.
        settings: the report's settings.
    """
    first, *others = study_objectives(job)
    groups = group_trials(trials, front, job)
    draw = partial(_draw_trials, groups=groups, job=job, settings=settings)
    drawings = []
    if others:
        for x in others:
            colour_by = next((objective for objective in others if objective != x), None)
            drawings.append(partial(draw, x=x, y=first, colour_by=colour_by))
        if len(others) == 2:
            drawings.append(partial(draw, x=others[0], y=others[1], colour_by=first))
    else:
        keys = [column for column in trials if "." in column and column != first]
        for key in keys:
            drawings.append(partial(draw, x=key, y=first, x_scale=_search_scale(job, key)))
        if not keys:  # the only searched key is itself the objective
            drawings.append(
                partial(draw, x=first, y=automatic_rate([job]), x_scale=_search_scale(job, first))
            )
    columns = [[Plot(drawing, height=_PLOT_HEIGHT)] for drawing in drawings]
    legend = {name: markers_only(GROUP_STYLES[name]) for name in groups}
    notes = front_outage_notes([(front, job)])
    return FigureSet([PlotGroup(columns, notes)], legend, settings, min_plot_width=3.5)


def front_outage_notes(searches: Sequence[tuple[pd.DataFrame, JobSettings]]) -> list[str]:
    """Return a sentence on the outage of the fronts of some searches, if they have promises."""
    outages = [
        outage
        for front, job in searches
        if job.has_promise and OUTAGE in front
        for outage in front[OUTAGE].dropna()
    ]
    subject = "front" if len(study_objectives(searches[0][1])) > 1 else "best trial"
    return outage_notes(outages, [job for _, job in searches], f"outage of the {subject}")


def plotted_values(table: pd.DataFrame, column: str) -> pd.Series:
    """Return a column as it is drawn: a `log10_` column as probabilities, and texts typeset."""
    values = 10 ** table[column] if column.startswith(LOG10_PREFIX) else table[column]
    is_numeric = values.dtype.kind in "iuf"
    return values if is_numeric else values.astype(str).map(typeset_text)


def finish_objective_axes(
    axes: Axes, x: str, y: str, headings: Headings, settings: FigureSettings
) -> None:
    """Label and scale the axes of two columns of the trials. Call this after drawing them."""
    axes.set(
        xlabel=_column_label(x, headings, settings), ylabel=_column_label(y, headings, settings)
    )
    finish_metric_axis(axes, "x", x.removeprefix(LOG10_PREFIX), settings)
    finish_metric_axis(axes, "y", y.removeprefix(LOG10_PREFIX), settings)


def _column_label(column: str, headings: Headings, settings: FigureSettings) -> str:
    """Return the axis label for a column of the trials. The user's own label wins."""
    name = column.removeprefix(LOG10_PREFIX)
    return typeset_text(settings.labels.get(name, headings.axis(name)))


def _search_scale(job: JobSettings, key: str) -> str | None:
    """Return "log" or "logit" if a key's range was searched on that scale, and otherwise None."""
    scale = None
    parts = key.split(".")
    for start in range(len(parts)):  # the search space may name the key by any of its endings
        space = ".".join(["search.space", *parts[start:]])
        is_range = f"{space}.choices" in job and job[f"{space}.choices"] is None
        if is_range and job[f"{space}.scale"] in ("log", "logit"):
            scale = job[f"{space}.scale"]
    return scale


def _draw_trials(
    axes: Axes,
    *,
    groups: TrialGroups,
    job: JobSettings,
    settings: FigureSettings,
    x: str,
    y: str,
    colour_by: str | None = None,
    x_scale: str | None = None,
) -> None:
    """Draw the trials at their values in two columns. A third column may colour the front."""
    if x_scale:
        axes.set_xscale(x_scale)
    headings = Headings([job])
    interval_columns = [y + suffix for suffix in CI_SUFFIXES[1:]]
    for name, group in groups.items():
        if name == DIRECT and gap_metric(job, study_objectives(job)) not in (x, y):
            continue  # these points differ from the front only in their rate
        trials = group.dropna(subset=[x, y])
        style = markers_only(GROUP_STYLES[name])
        xs, ys = plotted_values(trials, x), plotted_values(trials, y)
        if name == FRESH and interval_columns[0] in trials:
            low, high = (trials[column] for column in interval_columns)
            axes.vlines(xs, low, high, color=style["color"], linewidth=0.4, alpha=0.6)
        if name == FRONT and colour_by:
            label = _column_label(colour_by, headings, settings)
            _draw_coloured_front(axes, trials, x, y, colour_by, label)
        else:
            axes.plot(xs, ys, **style)
    finish_objective_axes(axes, x, y, headings, settings)


def _draw_coloured_front(
    axes: Axes, front: pd.DataFrame, x: str, y: str, colour_by: str, label: str
) -> None:
    """Draw the front with colours for a third objective, and add a colour bar."""
    is_logarithmic = colour_by.startswith(LOG10_PREFIX)
    markers = axes.scatter(
        plotted_values(front, x),
        plotted_values(front, y),
        s=16,
        c=plotted_values(front, colour_by),
        norm="log" if is_logarithmic else "linear",
        zorder=2.5,
        edgecolors="black",
        linewidths=0.3,
    )
    bar = axes.figure.colorbar(markers, ax=axes, pad=0.02, label=label)
    if is_logarithmic:
        ticks = ticks_between(*bar.ax.get_ylim(), most=5)
        bar.set_ticks(ticks, labels=list(map(typeset_scientific, ticks)))
        bar.minorticks_off()


def _draw_hypervolume(trials: pd.DataFrame, objectives: list[str], axes: Axes) -> None:
    """Draw how the hypervolume of the front grew with the number of trials."""
    label = "Hypervolume"
    if objectives == list(DEFAULT_OBJECTIVES):
        label += r" (bit/s/Hz $\times$ decades$^2$)"
    axes.step(range(1, len(trials) + 1), trials["hypervolume"], where="post", color=text_colour())
    axes.set(xlabel="Trials", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
