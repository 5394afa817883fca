"""Arrange plots in a grid, and divide them among as many figures as they need."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fblsec.report.figures.frame import COLUMN_WIDTH, finish_figure, new_figure
from fblsec.report.figures.line_styles import LineStyle
from fblsec.report.figures.text import count_lines, relative_font_size, wrap_text
from fblsec.report.settings import FigureSettings

_MOST_ROWS = 4  # of plots in one figure, unless a single group has more
_MOST_PAGES_SIDE_BY_SIDE = 3
_TITLE_LINE_HEIGHT = 0.16  # inches


@dataclass(frozen=True)
class Plot:
    """One subplot, before it is drawn.

    Attributes:
        draw: draws on the axes. It may return notes for the figure.
        title: its title, which follows its letter.
        height: in inches.
        left_margin: the inches on its left that its title cannot use.
        shared_y: the plots of one figure that have the same name here get the same linear y range.
        own_y_offset: whether it shares only the length of that range, and not its ends.
    """

    draw: Callable[[Axes], Iterable[str] | None]
    title: str = ""
    height: float = 1.9
    left_margin: float = 0.5
    shared_y: str = ""
    own_y_offset: bool = False


# Plots that belong directly above each other, such as a metric and its gain.
PlotColumn = Sequence[Plot]


@dataclass(frozen=True)
class PlotGroup:
    """Plots that must stay in the same figure, their own notes, and the panel that they show."""

    columns: Sequence[PlotColumn]
    notes: Sequence[str] = ()
    panel: str = ""


class _PlacedPlot(NamedTuple):
    """A plot with its cell of the grid, and its wrapped title, which starts with its letter."""

    plot: Plot
    row: int
    column: int
    title: str


@dataclass(frozen=True)
class FigureSet:
    """The content of one or more figures. Iterating over it draws them, one for each page.

    The columns of plots are placed side by side as far as the width allows, and then below each
    other.

    Attributes:
        groups: the plots and their notes.
        legend: the style of each entry of the legend, by its label. It may be empty.
        settings: the report's settings.
        x_label: the label of a horizontal axis that all plots share. Only the lowest plots show it.
        min_plot_width: the width in inches that each plot needs.
        panel_notes: gives the notes on the results of all the panels that one figure shows.
        summary: a sentence that says what the figures show, for their captions.
        interval_note: a sentence that says what their bands or bars are.
    """

    groups: Sequence[PlotGroup]
    legend: Mapping[str, LineStyle]
    settings: FigureSettings
    x_label: str = ""
    min_plot_width: float = 2.3
    panel_notes: Callable[[Sequence[str]], list[str]] | None = None
    summary: str = ""
    interval_note: str = ""

    def __iter__(self) -> Iterator[Figure]:
        return (self._draw_figure(page, self._width) for page in self._split_into_pages())

    def single_figure(self) -> Figure:
        """Draw all plots in one figure. Unless `report.size` is set, it is widened to hold them."""
        width = self._width
        if not self.settings.size:
            width *= min(len(self._split_into_pages()), _MOST_PAGES_SIDE_BY_SIDE)
        return self._draw_figure(self.groups, width)

    @property
    def _width(self) -> float:
        """The width of one figure in inches."""
        return self.settings.size[0] if self.settings.size else COLUMN_WIDTH

    def _wrap_columns(self, groups: Sequence[PlotGroup], width: float) -> list[list[PlotColumn]]:
        """Divide the columns of plots evenly into tiers, each of which fits the width."""
        columns = [column for group in groups for column in group.columns]
        most_per_tier = max(width // self.min_plot_width, 1)
        if most_per_tier == 2 and len(columns) % 2 and all(len(column) == 2 for column in columns):
            # An odd number of pairs would leave a gap, so put each pair side by side instead.
            columns = [[plot] for column in columns for plot in column]
        tiers = math.ceil(len(columns) / most_per_tier)
        per_tier = math.ceil(len(columns) / tiers)
        return [columns[start : start + per_tier] for start in range(0, len(columns), per_tier)]

    def _split_into_pages(self) -> list[list[PlotGroup]]:
        """Divide the groups among figures, so that each figure fits on a page."""
        pages: list[list[PlotGroup]] = [[]]
        for group in self.groups:
            tiers = self._wrap_columns([*pages[-1], group], self._width)
            rows = sum(max(map(len, tier)) for tier in tiers)
            if pages[-1] and rows > _MOST_ROWS:
                pages.append([])
            pages[-1].append(group)
        return pages

    def _draw_figure(self, groups: Sequence[PlotGroup], width: float) -> Figure:
        """Draw some of the groups in one figure of this width in inches."""
        tiers = self._wrap_columns(groups, width)
        column_count = len(tiers[0])
        placed_plots = _place_plots(tiers, width / column_count)
        row_heights, title_height = _measure_rows(placed_plots)
        figure = new_figure(width, sum(row_heights) + title_height, self.settings)
        grid = figure.add_gridspec(len(row_heights), column_count, height_ratios=row_heights)

        figure.summary = self.summary
        figure.interval_note = self.interval_note

        lowest_axes = {}
        sharing_y: dict[tuple[str, bool], list[Axes]] = {}
        notes: list[str] = []
        for placed in placed_plots:
            axes = figure.add_subplot(grid[placed.row, placed.column])
            axes.set_title(placed.title, loc="left", pad=3)
            notes += placed.plot.draw(axes) or ()
            lowest_axes[placed.column] = axes
            if placed.plot.shared_y and axes.get_yscale() == "linear":
                group_key = (placed.plot.shared_y, placed.plot.own_y_offset)
                sharing_y.setdefault(group_key, []).append(axes)
        for (_, own_y_offset), group in sharing_y.items():
            share = _share_y_length if own_y_offset else _share_y_range
            share(group)
        if self.x_label:
            for axes in lowest_axes.values():
                axes.set_xlabel(self.x_label)
        figure.align_ylabels()

        notes += [note for group in groups for note in group.notes]
        if self.panel_notes:
            notes += self.panel_notes(list(dict.fromkeys(group.panel for group in groups)))
        return finish_figure(figure, self.legend, notes, self.settings)


def _share_y_range(group: Sequence[Axes]) -> None:
    """Give some plots one y range that covers each of theirs, with a margin for the markers."""
    lows, highs = zip(*(axes.get_ylim() for axes in group), strict=True)
    span = max(highs) - min(lows)
    narrowest_span = min(high - low for low, high in zip(lows, highs, strict=True))
    margin = matplotlib.rcParams["axes.ymargin"] * (span - narrowest_span)
    for axes in group:
        axes.set_ylim(min(lows) - margin, max(highs) + margin)


def _share_y_length(group: Sequence[Axes]) -> None:
    """Widen each plot's y range about its middle, until all have the same length."""
    ranges = [axes.get_ylim() for axes in group]
    length = max(high - low for low, high in ranges)
    for axes, (low, high) in zip(group, ranges, strict=True):
        axes.set_ylim((low + high - length) / 2, (low + high + length) / 2)


def _place_plots(tiers: list[list[PlotColumn]], cell_width: float) -> list[_PlacedPlot]:
    """Give each plot its cell, its letter and its title. The letters run along the rows.

    A single plot gets no letter.
    """
    plot_count = sum(len(plots) for tier in tiers for plots in tier)
    font_scale = relative_font_size("axes.titlesize")
    placed: list[_PlacedPlot] = []
    first_row = 0
    for tier in tiers:
        for depth in range(max(map(len, tier))):
            for column, plots in enumerate(tier):
                if depth >= len(plots):
                    continue
                plot = plots[depth]
                letter = plot_letter(len(placed)) if plot_count > 1 else ""
                title_width = cell_width - plot.left_margin
                title = wrap_text(f"{letter} {plot.title}", title_width, font_scale)
                placed.append(_PlacedPlot(plot, first_row + depth, column, title))
        first_row += max(map(len, tier))
    return placed


def _measure_rows(placed_plots: list[_PlacedPlot]) -> tuple[list[float], float]:
    """Return the height of each row, and the total extra height for titles of several lines."""
    line_height = _TITLE_LINE_HEIGHT * relative_font_size("axes.titlesize")
    row_heights = []
    title_height = 0.0
    for row in sorted({placed.row for placed in placed_plots}):
        in_row = [placed for placed in placed_plots if placed.row == row]
        row_heights.append(max(placed.plot.height for placed in in_row))
        title_height += line_height * max(count_lines(placed.title) - 1 for placed in in_row)
    return row_heights, title_height


def plot_letter(index: int) -> str:
    """Return "(a)" for index 0, "(b)" for 1, and so on. After "(z)" comes "(aa)"."""
    repeats, position = divmod(index, len(ascii_lowercase))
    return f"({ascii_lowercase[position] * (repeats + 1)})"
