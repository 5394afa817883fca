"""Figures of a study: its front from each side and in space, or its one objective over each key."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fblsec.evaluation.statistics import CI_SUFFIXES, HEADLINE
from fblsec.reporting.data.labels import METRIC_LABELS, axis_label
from fblsec.reporting.figures.axes import set_metric_axis
from fblsec.reporting.figures.grid import Group, Plot, Sheets
from fblsec.reporting.figures.probability_axis import ticks_between, typeset
from fblsec.reporting.figures.style import ink, save, styled, typeset_words, unjoined
from fblsec.reporting.settings import FigureSettings
from fblsec.support.writing import write_text
from fblsec.tracking.reading import BEST_KNOWN
from fblsec.workflows.search_objectives import OBJECTIVES, objectives_of

_DIRECT = "Direct, same levels"
_STAR = {
    "marker": "*",
    "color": "#CC3311",
    "markeredgecolor": "black",
    "markersize": 9,
    "zorder": 2.4,
}
_MARKS: dict[str, dict[str, Any]] = {
    "Other trials": {"marker": ".", "color": "#aaaaaa", "markersize": 3},
    "Trials": {"marker": "o", "color": "#332288", "markersize": 2.5},
    "Miss a requirement": {"marker": "x", "color": "#aaaaaa", "markersize": 2.5},
    "Front": {"marker": "o", "color": "#332288", "markersize": 3},
    "Fresh draws": {"marker": "o", "color": "#EE7733", "markerfacecolor": "none", "markersize": 3},
    _DIRECT: {"marker": "+", "color": "#CC3311", "markersize": 3.5},
    "Knee": _STAR,
    "Best": _STAR,
    "First trial": {"marker": "s", "color": "black", "markerfacecolor": "white", "markersize": 5},
}
_RATE, _ERROR, _LEAKAGE = OBJECTIVES
_IN_SPACE = {_ERROR: "log10 max. error", _LEAKAGE: "log10 max. leakage"}
_PAGE = "front_3d.html"


def _groups(
    trials: pd.DataFrame, front: pd.DataFrame, one: bool = False
) -> dict[str, pd.DataFrame]:
    """`one` is for a study with a single objective."""
    finished = trials[trials["status"] == "finished"]
    others = finished[(finished["on_front"] == 0) & (finished["feasible"] == 1)]
    groups = {"Miss a requirement": finished[finished["feasible"] == 0]}
    if one:
        groups |= {"Trials": others, "Best": front}
    else:
        fresh = front.filter(regex="^fresh_").rename(columns=lambda n: n.removeprefix("fresh_"))
        direct = front.assign(**{_RATE: front[BEST_KNOWN]}) if BEST_KNOWN in front else front[:0]
        groups |= {
            "Other trials": others,
            "Fresh draws": fresh.assign(trial=front["trial"]) if _RATE in fresh else fresh,
            _DIRECT: direct,
            "Front": front,
            "Knee": front[front["knee"] == 1],
        }
    groups["First trial"] = finished[finished["trial"] == trials["trial"].min()]
    return {name: group for name, group in groups.items() if not group.empty}


def _is_level(name: str) -> bool:
    return name.startswith("log10_")


def as_drawn(table: pd.DataFrame, name: str) -> pd.Series:
    """A level is drawn as itself, on a logarithmic axis."""
    values = 10 ** table[name] if _is_level(name) else table[name]
    return values if values.dtype.kind in "iuf" else values.astype(str).map(typeset_words)


def _label(name: str, settings: FigureSettings) -> str:
    own = name.removeprefix("log10_")
    return typeset_words(settings.labels.get(own, axis_label(own)))


def label_axes(axes: Axes, x: str, y: str, settings: FigureSettings) -> None:
    """Once all is drawn."""
    axes.set(xlabel=_label(x, settings), ylabel=_label(y, settings))
    for which, name in zip("xy", (x, y), strict=True):
        set_metric_axis(axes, which, name.removeprefix("log10_"), settings)


def _draw(
    groups: Mapping[str, pd.DataFrame], settings: FigureSettings, names: Sequence[str], axes: Axes
) -> None:
    """`names` are those of x, of y, and of any objective that colours the front."""
    x, y, *third = names
    for name, group in groups.items():
        if name == _DIRECT and _RATE not in (x, y):
            continue
        group, mark = group.dropna(subset=[x, y]), unjoined(_MARKS[name])
        xs, ys = as_drawn(group, x), as_drawn(group, y)
        if name == "Fresh draws" and y + CI_SUFFIXES[1] in group:
            ends = (group[y + end] for end in CI_SUFFIXES[1:])
            axes.vlines(xs, *ends, color=mark["color"], linewidth=0.4, alpha=0.6)
        if name == "Front" and third:
            _colour(axes, xs, ys, as_drawn(group, third[0]), third[0], settings)
        else:
            axes.plot(xs, ys, **mark)
    label_axes(axes, x, y, settings)


def _colour(
    axes: Axes, xs: pd.Series, ys: pd.Series, values: pd.Series, name: str, settings: FigureSettings
) -> None:
    norm = "log" if _is_level(name) else "linear"
    edge: dict[str, Any] = {"edgecolors": "black", "linewidths": 0.3}
    points = axes.scatter(xs, ys, 16, values, norm=norm, zorder=2.5, **edge)
    bar = axes.figure.colorbar(points, ax=axes, pad=0.02, label=_label(name, settings))
    if _is_level(name):
        ticks = ticks_between(*bar.ax.get_ylim(), most=5)
        bar.set_ticks(ticks, labels=list(map(typeset, ticks)))
        bar.minorticks_off()


def front_sheets(
    trials: pd.DataFrame, front: pd.DataFrame, params: Mapping[str, str], settings: FigureSettings
) -> Sheets:
    """The first objective against each other one, coloured by a third; or one over each key."""
    first, *rest = objectives_of(params)
    groups = _groups(trials, front, one=not rest)
    draw = partial(_draw, groups, settings)
    if rest:
        views = [[other, first, *(each for each in rest if each != other)][:3] for other in rest]
        views += [[*rest, first]] * (len(rest) == 2)
        plots = [Plot(partial(draw, names), height=1.95) for names in views]
    else:
        keys = [column for column in trials if "." in column and column != first]
        views = [[key, first] for key in keys] or [[first, _RATE]]
        plots = [Plot(partial(_draw_over_key, draw, params, names), height=1.95) for names in views]
    legend = {name: unjoined(_MARKS[name]) for name in groups}
    return Sheets([Group([[plot] for plot in plots])], legend, settings, narrowest=3.5)


def _draw_over_key(
    draw: Callable[..., None], params: Mapping[str, str], names: Sequence[str], axes: Axes
) -> None:
    """On the scale on which it was searched."""
    key = names[0]
    spaces = [f"search.space.{key.split('.', n)[-1]}" for n in range(key.count(".") + 1)]
    for space in (each for each in spaces if params.get(f"{each}.choices") == "null"):
        if params[f"{space}.scale"] in ("log", "logit"):
            axes.set_xscale(params[f"{space}.scale"])
    draw(names, axes)


def study_figures(
    trials: pd.DataFrame, front: pd.DataFrame, params: Mapping[str, str], settings: FigureSettings
) -> Iterator[tuple[str, Figure]]:
    """Each with the name of its file."""
    yield "front", next(iter(front_sheets(trials, front, params, settings)))
    names = list(objectives_of(params))
    unit = r" (bit/s/Hz $\times$ decades$^2$)" * (names == list(OBJECTIVES))

    def draw(axes: Axes) -> None:
        axes.step(range(1, len(trials) + 1), trials["hypervolume"], where="post", color=ink())
        axes.set(xlabel="Trials", ylabel=f"Hypervolume{unit}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))

    if names[1:]:
        plain = settings.replace(size=None)
        yield "hypervolume", Sheets([Group([[Plot(draw)]])], {}, plain).whole()


def front_in_space(trials: pd.DataFrame, front: pd.DataFrame, params: Mapping[str, str]) -> Any:
    """A Plotly figure in which pointing at a trial shows its values; None but for 3 objectives."""
    names = list(objectives_of(params))
    if len(names) != 3:
        return None
    import plotly.graph_objects as go

    figure, axes = go.Figure(), dict(zip("zxy", names, strict=True))
    symbols = {
        "Knee": ("diamond", 8),
        "First trial": ("square-open", 7),
        "Fresh draws": ("circle-open", 4),
        "Front": ("circle", 4),
    }
    for name, group in _groups(trials, front).items():
        own = [each for each in names if not _is_level(each)]
        shown = dict.fromkeys(["trial", *HEADLINE, *own, *(c for c in group if "." in c)])
        rows = group[[c for c in shown if not c.startswith("fresh_")]].to_dict("records")
        symbol, size = symbols.get(name, ("circle", 2))
        marker = {"color": _MARKS[name]["color"], "symbol": symbol, "size": size}
        if name == "Front":
            marker |= {"color": list(group[names[0]]), "colorscale": "Viridis"}
            figure.add_traces(_surface(group, axes))
        figure.add_scatter3d(
            **{axis: list(group[column]) for axis, column in axes.items()},
            name=name,
            mode="markers",
            marker=marker,
            text=list(map(_hover_text, rows)),
            hoverinfo="text",
            visible="legendonly" if name in ("Fresh draws", _DIRECT) else True,
        )
    titles = METRIC_LABELS | _IN_SPACE
    scene = {f"{axis}axis_title": str(escape(titles.get(n, n))) for axis, n in axes.items()}
    camera = {"eye": {"x": -1.5, "y": -1.5, "z": 0.6}, "center": {"z": -0.12}}
    figure.update_layout(
        scene=scene | {"camera": camera, "aspectmode": "cube"},
        template="plotly_white",
        height=680,
        margin={"t": 40, "b": 0},
    )
    return figure


def _surface(front: pd.DataFrame, axes: Mapping[str, str]) -> list[Any]:
    """Triangles between the points, as a guide to the eye; none where they lie along a curve."""
    import plotly.graph_objects as go
    from scipy.spatial import Delaunay, QhullError

    plane = front[[axes["x"], axes["y"]]].to_numpy(float)
    try:
        i, j, k = Delaunay(plane / (np.ptp(plane, axis=0) + 1e-12)).simplices.T.tolist()
    except QhullError:
        return []
    points = {axis: list(front[column]) for axis, column in axes.items()}
    colours = {"intensity": points["z"], "colorscale": "Viridis", "showscale": False}
    shown = {"name": "Surface", "showlegend": True, "opacity": 0.6, "hoverinfo": "skip"}
    return [go.Mesh3d(**points, i=i, j=j, k=k, **colours, **shown)]


def _hover_text(row: Mapping[str, Any]) -> str:
    known = {k: f"{v:.4g}" if isinstance(v, float) else v for k, v in row.items() if pd.notna(v)}
    return "<br>".join(str(escape(f"{key} = {value}")) for key, value in known.items())


def as_html(figure: Any, *, whole_page: bool, with_script: bool = True) -> str:
    """Plotly's script goes into the page itself, so that it works offline."""
    return figure.to_html(
        full_html=whole_page, include_plotlyjs=with_script, config={"displaylogo": False}
    )


def save_front_figures(
    trials: pd.DataFrame, front: pd.DataFrame, params: Mapping[str, str], folder: Path, name: str
) -> list[Path]:
    for earlier in (_PAGE, "hypervolume.png", "hypervolume.pdf"):  # of another study in this folder
        (folder / earlier).unlink(missing_ok=True)
    with styled():
        figures = study_figures(trials, front, params, FigureSettings())
        paths = [path for stem, figure in figures for path in save(figure, folder / stem)]
    if space := front_in_space(trials, front, params):
        titled = space.update_layout(title=str(escape(name)))
        write_text(folder / _PAGE, as_html(titled, whole_page=True))
        paths.append(folder / _PAGE)
    return paths
