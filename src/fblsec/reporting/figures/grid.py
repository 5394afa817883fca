"""One figure: its plots in a grid, the title and the legend above them, and the notes below."""

import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from fblsec.reporting.figures.style import Style, styled, typeset_words
from fblsec.reporting.settings import FigureSettings
from fblsec.support.errors import InputError

COLUMN, PAGE = 3.5, 7.16  # inches: one IEEE column, and both
_DEEPEST = 4  # plots under each other, before a further figure begins
_SQUEEZED = 0.45  # of their own height, the least at which plots can be read
_NOTE_SIZE = 0.875  # of the font's


class Sheet(Figure):
    """A `Figure` that keeps its style when it is saved, and shows itself in a notebook."""

    style: str | None = None

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled(self.style):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=150)
        return image.getvalue()


@dataclass(frozen=True)
class Plot:
    """`draw` fills the axes. It may give notes, in which `{}` stands for "in (a)" and the like."""

    draw: Callable[[Axes], Iterable[str] | None]
    title: str = ""
    height: float = 1.9  # inches
    margin: float = 0.5  # inches on its left, which its title cannot use


Stack = Sequence[Plot]  # under each other


@dataclass(frozen=True)
class Group:
    """What stays together in one figure."""

    stacks: Sequence[Stack]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Sheets:
    """Stacks run down a column, or from left to right if the width allows."""

    groups: Sequence[Group]
    legend: Mapping[str, Style]
    settings: FigureSettings
    x_label: str = ""  # if all the plots have it
    narrowest: float = 2.3  # inches for a stack

    def __iter__(self) -> Iterator[Figure]:
        """As many figures as it takes for each to fit on a page."""
        return (self._figure(page, self._width) for page in self._pages())

    def whole(self) -> Figure:
        """One figure, which is as wide as it needs to be."""
        width = self._width if self.settings.size else COLUMN * min(len(self._pages()), 3)
        return self._figure(self.groups, width)

    @property
    def _width(self) -> float:
        return (self.settings.size or [COLUMN])[0]

    def _rows(self, groups: Sequence[Group], width: float) -> list[list[Stack]]:
        stacks = [stack for group in groups for stack in group.stacks]
        most = max(width // self.narrowest, 1)
        if most == 2 and len(stacks) % 2 and all(len(stack) == 2 for stack in stacks):
            stacks = [[plot] for stack in stacks for plot in stack]  # which leaves no gap
        rows = math.ceil(len(stacks) / most)
        columns = math.ceil(len(stacks) / rows)
        return [stacks[start : start + columns] for start in range(0, len(stacks), columns)]

    def _pages(self) -> list[list[Group]]:
        pages: list[list[Group]] = [[]]
        for group in self.groups:
            rows = self._rows([*pages[-1], group], self._width)
            if pages[-1] and sum(max(map(len, row)) for row in rows) > _DEEPEST:
                pages.append([])
            pages[-1].append(group)
        return pages

    def _figure(self, groups: Sequence[Group], width: float) -> Figure:
        rows, heights, places = self._rows(groups, width), list[float](), []
        for row in rows:
            places += [
                (plot, len(heights) + depth, column)
                for column, stack in enumerate(row)
                for depth, plot in enumerate(stack)
            ]
            depths = range(max(map(len, row)))
            heights += [max(s[depth].height for s in row if s[depth:]) for depth in depths]
        columns, marks = (
            len(rows[0]),
            [f"({_letter(n)})" * bool(places[1:]) for n in range(len(places))],
        )
        titles, size = list[str](), _size_of("axes.titlesize")
        for (plot, _, _), mark in zip(places, marks, strict=True):
            titles.append(wrapped(f"{mark} {plot.title}", width / columns - plot.margin, size))
        further = 0.0  # inches, for the lines of titles after their first
        for line in range(len(heights)):
            own = (t for t, (_, at, _) in zip(titles, places, strict=True) if at == line)
            further += 0.16 * size * max(title.count("\n") for title in own)
        figure = blank(width, sum(heights) + further, self.settings)
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        lowest, found = {}, dict[str, list[str]]()
        for (plot, line, column), mark, title in zip(places, marks, titles, strict=True):
            lowest[column] = axes = figure.add_subplot(grid[line, column])
            axes.set_title(title, loc="left", pad=3)
            for note in plot.draw(axes) or ():
                found.setdefault(note, []).append(mark)
        for axes in lowest.values() if self.x_label else ():
            axes.set_xlabel(self.x_label)
        figure.align_ylabels()
        notes = [_placed(note, where) for note, where in found.items()]
        notes += [note for group in groups for note in group.notes]
        return finished(figure, self.legend, notes, self.settings)


def _letter(index: int) -> str:
    return chr(97 + index % 26) * (index // 26 + 1)


def _placed(note: str, marks: list[str]) -> str:
    return note.replace(" {}", f" in {', '.join(marks)}" * any(marks), 1)


def blank(width: float, height: float, settings: FigureSettings) -> Sheet:
    """The height is that of the plots alone, at our own size of font."""
    scale = max(_size_of("axes.labelsize") * matplotlib.rcParams["font.size"] / 8, 1) ** 0.7
    figure = Sheet(figsize=(width, scale * (height + 0.2)), layout="constrained")
    figure.style = settings.style
    return figure


def _size_of(key: Any) -> float:
    """One of matplotlib's sizes of text, as a multiple of the font's."""
    return (
        FontProperties(size=matplotlib.rcParams[key]).get_size() / matplotlib.rcParams["font.size"]
    )


def width_of(text: str) -> float:
    """Of the longest line of what is typeset, in inches."""
    return max((_width(line, FontProperties()) for line in text.splitlines() if line), default=0)


def wrapped(text: str, inches: float, size: float = 1.0) -> str:
    """Typeset, and broken into lines of this width. `size` scales the font."""
    font = FontProperties(size=size * matplotlib.rcParams["font.size"])
    parts = re.split(r"((?<!\\)\$.*?(?<!\\)\$)", typeset_words(text).replace(" = ", "\0=\0"))
    parts[1::2] = [part.replace(" ", "\0") for part in parts[1::2]]
    words = [word.replace("\0", " ") for word in "".join(parts).split()]
    words = [each for word in words for each in ([word] if "$" in word else _pieces(word, inches))]
    space, lines, used = _width("x x", font) - _width("xx", font), list[str](), math.inf
    for word in words:
        used += space + _width(word, font)
        if used > inches:
            lines, used = [*lines, word], _width(word, font)
        else:
            lines[-1] += f" {word}"
    return "\n".join(lines)


def _pieces(word: str, inches: float) -> list[str]:
    """A path may be longer than a line."""
    letters = max(int(16 * inches), 16)
    return [word[start : start + letters] for start in range(0, len(word), letters)]


@lru_cache(4096)
def _width(word: str, font: FontProperties) -> float:
    """In inches, with a little to spare for hinting."""
    mathematics = bool(re.search(r"(?<!\\)\$", word))
    return 1.03 * text_to_path.get_text_width_height_descent(word, font, mathematics)[0] / 72


def finished(
    figure: Figure, legend: Mapping[str, Style], notes: Iterable[str], settings: FigureSettings
) -> Figure:
    """With the title, the legend and the notes, and taller by as much as they take."""
    width, height = figure.get_size_inches()
    title, added = wrapped(settings.title or "", width - 0.1), list[Any]()
    if legend:
        added.append(_legend(figure, legend, title))
    elif title:
        added.append(figure.suptitle(title))
    if settings.notes and (text := " ".join(dict.fromkeys(notes))):
        size, lines = matplotlib.rcParams["font.size"], wrapped(text, width - 0.1, _NOTE_SIZE)
        added.append(figure.supxlabel(lines, x=0.04 / width, ha="left", size=_NOTE_SIZE * size))
    extra = sum(each.get_window_extent().height / figure.dpi + 0.08 for each in added)
    asked, least = (*(settings.size or [width]), height + extra)[1], _SQUEEZED * height + extra
    if asked < least:
        problem = f"got a height of {asked:g}; allowed for this figure: {least + 0.05:.1f} or more"
        raise InputError(problem, "report.size")
    figure.set_size_inches(width, asked)
    return figure


def _legend(figure: Figure, styles: Mapping[str, Style], title: str) -> Any:
    """In as few rows as fit the width."""
    handles = [Line2D([], [], **style) for style in styles.values()]
    labels = [
        wrapped(label, figure.get_figwidth() - 0.5, _size_of("legend.fontsize")) for label in styles
    ]
    counts = range(min(len(labels), int(1.2 * figure.get_figwidth())), 0, -1)
    for rows in dict.fromkeys(math.ceil(len(labels) / count) for count in counts):
        columns = math.ceil(len(labels) / rows)
        place: dict[str, Any] = {"loc": "outside upper center", "title": title or None}
        legend = figure.legend(handles, labels, ncols=columns, **place)
        if columns == 1 or legend.get_window_extent().width < 0.99 * figure.bbox.width:
            break
        legend.remove()
    return legend
