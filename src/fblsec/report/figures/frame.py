"""Create an empty figure, and add what surrounds its plots: the title, the legend and the notes."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from fblsec.report.figures.line_styles import LineStyle
from fblsec.report.figures.style import StyledFigure
from fblsec.report.figures.text import relative_font_size, wrap_text
from fblsec.report.settings import FigureSettings
from fblsec.support.errors import InputError

COLUMN_WIDTH = 3.5  # inches: one IEEE column
PAGE_WIDTH = 7.16  # inches: both IEEE columns
_DESIGN_FONT_SIZE = 8  # points; the heights of plots are chosen for this size
_LEAST_HEIGHT_FRACTION = 0.45  # plots cannot be read at a smaller fraction of their height
_NOTE_FONT_SCALE = 0.875
_PADDING = 0.08  # inches, added for each of the legend and the notes
_LEGEND_COLUMNS_PER_INCH = 1.2  # at most


def new_figure(width: float, plots_height: float, settings: FigureSettings) -> StyledFigure:
    """Return an empty figure for plots of this size in inches. A larger font makes it taller."""
    label_size = relative_font_size("axes.labelsize") * matplotlib.rcParams["font.size"]
    scale = max(label_size / _DESIGN_FONT_SIZE, 1) ** 0.7
    figure = StyledFigure(figsize=(width, scale * (plots_height + 0.2)), layout="constrained")
    figure.style = settings.style
    return figure


def finish_figure(
    figure: Figure, legend: Mapping[str, LineStyle], notes: Iterable[str], settings: FigureSettings
) -> Figure:
    """Add the title, the legend and the notes, and make the figure taller to hold them.

    Raises:
        InputError: if the height in `report.size` leaves too little room for the plots.
    """
    width, plots_height = figure.get_size_inches()
    text_width = width - 0.1
    title = wrap_text(settings.title or "", text_width)
    added: list[Any] = []
    if legend:
        added.append(_add_legend(figure, legend, title))
    elif title:
        added.append(figure.suptitle(title))

    notes = list(dict.fromkeys(notes))
    if isinstance(figure, StyledFigure):
        figure.notes = notes
    paragraph = " ".join(notes)
    if settings.notes and paragraph:
        lines = wrap_text(paragraph, text_width, _NOTE_FONT_SCALE)
        size = _NOTE_FONT_SCALE * matplotlib.rcParams["font.size"]
        added.append(figure.supxlabel(lines, x=0.04 / width, ha="left", size=size))

    added_height = sum(item.get_window_extent().height / figure.dpi + _PADDING for item in added)
    height = plots_height + added_height
    if settings.size and len(settings.size) == 2:
        height = settings.size[1]
    least = _LEAST_HEIGHT_FRACTION * plots_height + added_height
    if height < least:
        problem = f"got a height of {height:g}; allowed for this figure: {least + 0.05:.1f} or more"
        raise InputError(problem, "report.size")
    figure.set_size_inches(width, height)
    return figure


def _add_legend(figure: Figure, styles: Mapping[str, LineStyle], title: str) -> Legend:
    """Add a legend above the plots, in as few rows as the figure's width allows."""
    width = figure.get_figwidth()
    handles = [Line2D([], [], **style) for style in styles.values()]
    font_scale = relative_font_size("legend.fontsize")
    labels = [wrap_text(label, width - 0.5, font_scale) for label in styles]
    options: dict[str, Any] = {"loc": "outside upper center", "title": title or None}

    most_columns = min(len(labels), int(_LEGEND_COLUMNS_PER_INCH * width))
    row_counts = {math.ceil(len(labels) / columns) for columns in range(1, most_columns + 1)}
    for rows in sorted(row_counts):
        columns = math.ceil(len(labels) / rows)
        legend = figure.legend(handles, labels, ncols=columns, **options)
        if columns == 1 or legend.get_window_extent().width < 0.99 * figure.bbox.width:
            break
        legend.remove()
    return legend
