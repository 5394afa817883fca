"""`fblsec.plot` and `fblsec.show`: the figures of `report` and `show` as matplotlib objects."""

import warnings
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fblsec.report.data.baselines import find_baselines
from fblsec.report.data.layout import find_layout
from fblsec.report.data.single_draw import load_single_draw
from fblsec.report.figures.front_comparison import (
    build_front_comparison,
    group_comparable_studies,
)
from fblsec.report.figures.grid import FigureSet
from fblsec.report.figures.single_draw_figure import single_draw_figure
from fblsec.report.figures.study_figures import build_front_figures
from fblsec.report.figures.style import figure_style, set_origin
from fblsec.report.figures.sweep_figure import build_sweep_figures
from fblsec.report.loading import Folder, read_job, read_named
from fblsec.report.settings import Request
from fblsec.report.study_report import studies_to_show
from fblsec.store import using_mlflow
from fblsec.store.file_names import FRONT, TRIALS
from fblsec.store.table import ResultsTable
from fblsec.support.errors import InputError


@using_mlflow()
def plot(
    name: str | Sequence[str] | None = None,
    *,
    store: Folder = "mlruns",
    mlflow: str | None = None,
    project: str = "fblsec",
    across: str | Collection[str] = (),
    **settings: Any,
) -> Figure:
    """Draw a sweep, a study or several of them as one figure. No file is written.

    Args:
        name: what to draw, as for `load_results`.
        store: the store's folder.
        mlflow: the URL of a tracking server or database.
        project: the MLflow experiment.
        across: keys in which joined results are meant to differ.
        settings: keys of `report`, which override those of the sweep: `figure`, `metrics`,
            `x`, `series`, `panels`, `best`, `only`, `baseline`, `gain`, `labels`, `limits`,
            `marks`, `title`, `size`, `style` and `notes`.

    Returns:
        A matplotlib `Figure`, whose `axes` are in the order of their letters. It does not belong
        to pyplot; a notebook shows it, and `savefig` writes it.

    Raises:
        InputError: if a setting does not fit the results; it lists the values that do.

    Examples:
        >>> import fblsec
        >>> figure = fblsec.plot("power", baseline="rzf", labels={"gpi": "Ours"})  # doctest: +SKIP
        >>> figure.axes[0].axvline(23)  # doctest: +SKIP
        >>> figure.savefig("power.pdf")  # doctest: +SKIP
    """
    results = read_named(name, store, mlflow, project, across)
    request = Request.from_stored(results.report_settings, settings)
    with figure_style(request.settings.style):
        build = _figures_of_studies if results.studies else _figures_of_sweep
        figures = build(results, request)
        if figures is None:
            raise InputError(f"{results.name} has no finished job, so there is nothing to draw")
        figure = figures.single_figure()
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    set_origin(figure, results.origin)
    for text in request.warnings:
        warnings.warn(text, stacklevel=3)
    return figure


@using_mlflow()
def show(
    run: "str | pd.Series | None" = None,
    draw: int = 0,
    *,
    store: Folder = "mlruns",
    mlflow: str | None = None,
    project: str = "fblsec",
) -> Figure:
    """Plot one draw of a job: a map, the beam patterns, and the power that each receiver gets.

    Channels with no geometry, such as those from a file, give only the received powers. The
    channels are generated again, so the job's channel file or channel model must still exist.

    Args:
        run: the job, as for `load_draws`.
        draw: its number, from 0.
        store: the store's folder.
        mlflow: the URL of a tracking server or database.
        project: the MLflow experiment.

    Examples:
        >>> import fblsec
        >>> fblsec.show(fblsec.load_results("power").iloc[0], draw=3)  # doctest: +SKIP
    """
    single_draw = load_single_draw(read_job(run, store, mlflow, project), draw)
    with figure_style():
        figure = single_draw_figure(single_draw)
        figure.draw_without_rendering()
    return figure


def _figures_of_sweep(results: ResultsTable, request: Request) -> FigureSet | None:
    """Return the plots of a sweep, or None if no job has finished."""
    return build_sweep_figures(find_baselines(find_layout(results.jobs, request)))


def _figures_of_studies(results: ResultsTable, request: Request) -> FigureSet | None:
    """Return the plots of one study's front or of several fronts, or None if none has finished."""
    studies = [study for study in studies_to_show(results, request) if study.metrics]
    if not studies:
        return None
    if len(studies) == 1:
        (study,) = studies
        trials = study.table(TRIALS)
        return build_front_figures(trials, study.table(FRONT), study.settings, request.settings)
    layouts = group_comparable_studies(studies, request)
    if len(layouts) != 1 or len(layouts[0].jobs) != len(studies):
        problem = "these studies do not share several objectives, so each has its own figure"
        raise InputError(f"{problem}; name one, or select it with only=")
    return build_front_comparison(layouts[0])
