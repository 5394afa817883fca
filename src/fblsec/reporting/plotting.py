"""`fblsec.plot` and `fblsec.show`: the figures of the two commands, as objects of matplotlib's."""

import warnings
from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fblsec.reporting.data.baselines import find_baselines
from fblsec.reporting.data.layout import find_layout
from fblsec.reporting.data.single_draw import take_snapshot
from fblsec.reporting.figures import front_comparison as fronts
from fblsec.reporting.figures import study_figures as front
from fblsec.reporting.figures.grid import Sheets
from fblsec.reporting.figures.single_draw import scene_figure
from fblsec.reporting.figures.style import styled
from fblsec.reporting.figures.sweep_figure import sheets_of
from fblsec.reporting.report import chosen_studies
from fblsec.reporting.settings import Request
from fblsec.support.errors import InputError
from fblsec.tracking.loading import Folder, read_job, read_named
from fblsec.tracking.reading import FRONT, TRIALS, ResultsTable


def plot(
    name: str | Sequence[str] | None = None,
    *,
    store: Folder = "mlruns",
    mlflow: str | None = None,
    project: str = "fblsec",
    across: str | Collection[str] = (),
    **settings: Any,
) -> Figure:
    """The figure of a sweep, a study or several, with all its panels. It writes no file.

    Args:
        name: as for `load_results`; so too the next four.
        store: the store's folder.
        mlflow: the URL of a tracking server or database.
        project: the MLflow experiment.
        across: keys in which joined results are meant to differ.
        settings: the keys of `report`, over those that the sweep was given: `figure`, `metrics`,
            `x`, `series`, `panels`, `best`, `only`, `baseline`, `gain`, `labels`, `limits`,
            `marks`, `title`, `size`, `style` and `notes`.

    Returns:
        A matplotlib `Figure`, whose `axes` are in the order of their letters. It does not belong
        to pyplot; a notebook shows it, and `savefig` writes it.

    Raises:
        InputError: if a setting does not fit the results; it names what would.

    Examples:
        >>> import fblsec
        >>> figure = fblsec.plot("power", baseline="rzf", labels={"gpi": "Ours"})  # doctest: +SKIP
        >>> figure.axes[0].axvline(23)  # doctest: +SKIP
        >>> figure.savefig("power.pdf")  # doctest: +SKIP
    """
    results = read_named(name, store, mlflow, project, across)
    request = Request.of(results.hints, settings)
    with styled(request.settings.style):
        sheets = _of_studies(results, request) if results.studies else _of_a_sweep(results, request)
        if sheets is None:
            raise InputError(f"{results.name} has no finished job, so there is nothing to draw")
        figure = sheets.whole()
        figure.draw_without_rendering()  # ticks take their style when they are first drawn
    for text in request.passed_over:
        warnings.warn(text, stacklevel=2)
    return figure


def show(
    run: "str | pd.Series | None" = None,
    draw: int = 0,
    *,
    store: Folder = "mlruns",
    mlflow: str | None = None,
    project: str = "fblsec",
) -> Figure:
    """One draw of a job: a map, each stream's beam pattern, and what each receiver hears of it.

    Channels with no geometry, as from a file, give the last alone. They are made again, so a
    channel file or a user's channel model must still be where the job found it.

    Args:
        run: as for `load_draws`; so too the last three.
        draw: its number, from 0.
        store: the store's folder.
        mlflow: the URL of a tracking server or database.
        project: the MLflow experiment.

    Examples:
        >>> import fblsec
        >>> fblsec.show(fblsec.load_results("power").iloc[0], draw=3)  # doctest: +SKIP
    """
    with styled():
        figure = scene_figure(take_snapshot(read_job(run, store, mlflow, project), draw))
        figure.draw_without_rendering()
    return figure


def _of_a_sweep(results: ResultsTable, request: Request) -> Sheets | None:
    return sheets_of(find_baselines(find_layout(results.entries, request)))


def _of_studies(results: ResultsTable, request: Request) -> Sheets | None:
    studies = [study for study in chosen_studies(results, request) if study.metrics]
    if len(studies) < 2:
        tables = [(s.table(TRIALS), s.table(FRONT), s.cell.params) for s in studies]
        return front.front_sheets(*tables[0], request.settings) if tables else None
    layouts = fronts.comparable(studies, request)
    if [len(layout.entries) for layout in layouts] != [len(studies)]:
        problem = "these studies do not share several objectives, so they have a figure each"
        raise InputError(f"{problem}; name one, or pick it with only=")
    return fronts.fronts_sheets(layouts[0])
