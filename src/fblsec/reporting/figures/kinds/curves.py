"""A sweep's metrics and gains: curves with 95% bands, or points with bars if there is no x."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fblsec.evaluation.statistics import (
    CI_SUFFIXES,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
    WORST,
)
from fblsec.reporting.data.baselines import Baselines
from fblsec.reporting.data.job_selection import has_phase2, number_of
from fblsec.reporting.data.labels import LEVELS, PLANNED, RATES, listing
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.figures import axes as scales
from fblsec.reporting.figures.grid import Group, Plot, Sheets, wrapped
from fblsec.reporting.figures.notes import figure_notes
from fblsec.reporting.figures.probability_axis import floor_strip, typeset
from fblsec.reporting.figures.style import Style, ink, typeset_words, unjoined
from fblsec.support.settings import is_under

Bands = Mapping[str, np.ndarray]  # for each series, rows of mean, low and high at each x
_TOUCHING = 0.03  # of a plot's range: a marker's height
_WIDENING = 1.5  # of a gain's range, for curves that it is not there for
_LABEL_WIDTH = 1.45  # inches, beside a point


def band(cells: Sequence[Point], metric: str) -> np.ndarray:
    """Rows of mean, low and high; NaN where a cell has no result, which leaves a gap."""
    return np.array(
        [[cell.scores.get(metric + end, np.nan) for cell in cells] for end in CI_SUFFIXES]
    )


def metrics_that_vary(layout: Layout) -> list[str]:
    """First what the series are compared by. Without Phase II the levels stay at their caps."""
    if layout.planned:
        return [PLANNED]
    leads = sorted({layout.lead(panel) for panel in layout.panels})  # an objective comes first
    seen = {metric: band(layout.cells, metric)[0] for metric in WORST}
    levels = [metric for metric, values in seen.items() if len(set(values[values > 0])) > 1]
    levels *= any(map(has_phase2, layout.entries))
    logged = [name for name in leads if any(name in cell.scores for cell in layout.cells)]
    promised = [PROMISED_RATE] * any(number_of(e, "csi.outage_target") for e in layout.entries)
    return list(dict.fromkeys([*logged, RATE, *promised, *levels, *layout.own_metrics]))


def sweep_figures(layout: Layout, metrics: Sequence[str]) -> Iterator[Figure]:
    """With no gains, so that no job's draws are read."""
    return iter(sweep_sheets(layout, metrics))


def sweep_sheets(
    layout: Layout, metrics: Sequence[str], against: Baselines | None = None
) -> Sheets:
    """A plot for each panel and metric, and under some of them the gain over the baseline."""
    groups, styles = [], scales.styles_of(layout)
    for panel in layout.panels:
        plain = all(cell.entry.objective.plain for cell in layout.within(panel))
        same = {OBJECTIVE: RATE, OBJECTIVE_AT_CAPS: RATE_AT_CAPS} if plain else {}
        own = list(dict.fromkeys(same[m] if same.get(m) in metrics else m for m in metrics))
        views = [_View(layout, styles, panel, metric, against) for metric in own]
        stacks = [view.stack(first=view is views[0]) for view in views]
        notes = figure_notes(layout, panel, own)
        if against and any(stack[1:] for stack in stacks):
            notes += against.notes(panel)
        groups.append(Group(stacks, notes))
    legend = styles if layout.x_key else {}
    if layout.discrete:
        legend = {label: unjoined(style) for label, style in legend.items()}
    gains = any(stack[1:] for group in groups for stack in group.stacks)
    narrowest = 2.3 if layout.x_key and not gains else 3.3
    return Sheets(groups, legend, layout.request.settings, scales.x_label(layout), narrowest)


def span_of(arrays: Iterable[np.ndarray]) -> float:
    every = np.concatenate([np.zeros(0), *arrays], axis=None)
    return float(np.nanmax(every) - np.nanmin(every)) if np.isfinite(every).any() else 0.0


def touching(curves: Bands, span: float, bands: bool = True) -> set[str]:
    """Those that, at most x, touch another with their markers or their bands, yet are not it."""
    found = set()
    for (first, a), (second, b) in combinations(curves.items(), 2):
        apart = np.abs(a[0] - b[0])
        touch = (apart < _TOUCHING * span) | (bands & (a[1] < b[2]) & (b[1] < a[2]))
        if touch.sum() >= max(np.isfinite(apart).sum() / 2, 1) and (np.nansum(apart) or not bands):
            found |= {first, second}
    return found


@dataclass(frozen=True)
class _View:
    """One metric in one panel."""

    layout: Layout
    styles: Mapping[str, Style]
    panel: str
    metric: str
    against: Baselines | None

    def _bands(self, of: Any) -> Bands:
        found: dict[str, np.ndarray] = {}
        xs = self.layout.xs
        for cell in self.layout.within(self.panel):
            rows = found.setdefault(cell.series, np.full((3, len(xs)), np.nan))
            rows[:, xs.index(cell.x)] = of(cell)
        return {label: found[label] for label in self.styles if label in found}

    @cached_property
    def values(self) -> Bands:
        """No eavesdropper leaks 0, which a logarithmic axis cannot show."""
        found = self._bands(lambda cell: band([cell], self.metric)[:, 0])
        for rows in found.values() if self.metric in LEVELS else ():
            rows[:, ~(rows[0] > 0)] = np.nan
            rows[1] = np.maximum(rows[1], rows[0] / 100)
        return found

    @cached_property
    def gains(self) -> Bands:
        """Differences from the baseline; of a level, ratios to it."""
        assert self.against is not None
        of = self.against.ratio if self.metric in LEVELS else self.against.difference
        return self._bands(partial(of, metric=self.metric))

    @cached_property
    def floored(self) -> dict[str, np.ndarray]:
        """Where a level is at Phase II's floor, if that would flatten all the others."""
        if self.metric not in LEVELS:
            return {}
        means = np.array([rows[0] for rows in self.values.values()])
        low, rest = means <= 1.01 * self._floor, means[means > 1.01 * self._floor]
        far = rest.size and rest.min() > 1e4 * self._floor
        return {s: at for s, at in zip(self.values, low, strict=True) if far and at.any()}

    @property
    def _floor(self) -> float:
        cells = self.layout.within(self.panel)
        return max(float(cell.entry.cell.params["tradeoff.floor"]) for cell in cells)

    @cached_property
    def shown(self) -> Bands:
        """The values, without those at the floor."""
        return {s: np.where(self.floored.get(s, False), np.nan, v) for s, v in self.values.items()}

    @cached_property
    def overlapping(self) -> set[str]:
        scale = np.log if self.metric in LEVELS else np.asarray
        bands = {label: scale(rows) for label, rows in self.shown.items()}
        return touching(bands, span_of(bands.values()))

    @property
    def _flat(self) -> bool:
        """Whether some curve moves less than its band is wide, along a key of its algorithm."""
        if not is_under(self.layout.x_key or "", "algorithm"):
            return False
        return any(0 < 2 * span_of([rows[0]]) < span_of([rows]) for rows in self.values.values())

    def _wants_gain(self, first: bool) -> bool:
        request = self.layout.request
        asked = request.settings.gain
        if not self.against or not (self.metric in asked if isinstance(asked, tuple) else first):
            return False
        if asked is None:
            asked = bool(request.settings.baseline or self.overlapping or self._flat)
        if not asked:
            return False
        pairs = [
            c for c, base in self.against.of.items() if c.panel == self.panel and c is not base
        ]
        return any(self.against.tables(cell, self.metric) for cell in pairs)

    def stack(self, first: bool) -> list[Plot]:
        height, margin = 2.0 if first else 1.6, 0.5 if self.layout.x_key else _LABEL_WIDTH + 0.1
        if not self.layout.x_key:
            lines = (wrapped(label, _LABEL_WIDTH).count("\n") + 1 for label in self.values)
            height = 0.55 + max(len(self.values), 2) * (0.06 + 0.09 * max(lines))
        plots = [Plot(self._draw_values, self.panel, height, margin)]
        if self._wants_gain(first):
            assert self.against is not None
            title = "Ratio to" if self.metric in LEVELS else "Gain over"
            title += f" {self.against.title(self.panel)}"
            plots.append(
                Plot(self._draw_gains, title, 1.7 if self.layout.x_key else height, margin)
            )
        return plots

    def _draw_values(self, axes: Axes) -> list[str]:
        layout, metric, settings = self.layout, self.metric, self.layout.request.settings
        which, label = "y" if layout.x_key else "x", scales.metric_label(layout, self.panel, metric)
        x_axis = self._draw(
            axes, self.shown, aside=self.shown if metric in layout.roles.best else ()
        )
        axes.set(**{f"{which}label": label})
        low, high = getattr(axes, f"get_{which}lim")()
        if metric in RATES and low < 0.15 * high:
            axes.set(**{f"{which}lim": (min(0, max(low, -0.02 * high)), None)})
        scales.set_metric_axis(axes, which, metric, settings)
        notes = self._off_the_scale(axes, self.shown) if metric in settings.limits else []
        if not np.isfinite(list(self.values.values())).any():
            axes.set(**{f"{which}ticks": []})
            notes += ["No values {}."] * bool(layout.x_key)
        if self.floored:
            place = floor_strip(axes, which)
            for index, series in enumerate(self.shown):
                if series in self.floored:
                    notes.append(self._draw_floor(axes, x_axis, index, series, place))
        return notes

    def _draw_floor(
        self, axes: Axes, x_axis: scales.XAxis | None, index: int, series: str, place: float
    ) -> str:
        xs = [x for x, low in zip(self.layout.xs, self.floored[series], strict=True) if low]
        style = unjoined(self.styles[series], scalex=False, scaley=False)
        if x_axis:
            shift = x_axis.shifted(index, len(self.values))
            axes.plot([x_axis.places[x] for x in xs], [place] * len(xs), transform=shift, **style)
        else:
            axes.plot(place, index, **style)
        where = f" at {scales.x_words(self.layout, xs)}" if x_axis else ""
        return f"At Phase II's floor of {typeset(self._floor)} {{}}: {series}{where}."

    def _draw_gains(self, axes: Axes) -> list[str]:
        settings, level = self.layout.request.settings, self.metric in LEVELS
        which, even = "y" if self.layout.x_key else "x", float(level)
        low, high = self._range_of_gains(even)
        x_axis = self._draw(axes, self.gains, aside=touching(self.gains, high - low, bands=False))
        (axes.axhline if which == "y" else axes.axvline)(even, color=ink(), linewidth=0.5)
        margin = 0.1 * (high - low) or 1
        axes.set(**{f"{which}lim": (low - margin, high + margin)})
        name = f"{scales.GAIN}.{self.metric}"
        names = [name, *[scales.GAIN] * (not level)]
        scales.set_limits(axes, which, settings, *names)
        unit = " (bit/s/Hz)" * (self.metric in RATES)
        label = "Ratio (lower is better)" if level else f"Gain{unit}"
        label = next((settings.labels[n] for n in names if n in settings.labels), label)
        axes.set(**{f"{which}label": typeset_words(label)})
        if level and x_axis:
            self._point_below(axes, x_axis)
        return self._off_the_scale(axes, self.gains)

    def _point_below(self, axes: Axes, x_axis: scales.XAxis) -> None:
        """Levels under the scale are the best, so the lowest marker must not pass for that."""
        low, high = axes.get_ylim()
        for index, (series, rows) in enumerate(self.gains.items()):
            if xs := [
                x for x, mean in zip(x_axis.places.values(), rows[0], strict=True) if mean < low
            ]:
                arrows = {"marker": r"$\downarrow$", "markersize": 6, "markeredgewidth": 0.3}
                style = unjoined({"color": self.styles[series]["color"]}, **arrows)
                shift = x_axis.shifted(index, len(self.gains))
                axes.plot(xs, [low + 0.04 * (high - low)] * len(xs), transform=shift, **style)

    def _range_of_gains(self, even: float) -> tuple[float, float]:
        """That of the overlapping curves and of any above the baseline, for the others show in the
        plot above. Those come in too, nearest first, as long as the range stays narrow.
        """
        known = {s: rows for s, rows in self.gains.items() if np.isfinite(rows[0]).any()}
        middles = {label: np.nanmedian(rows[0]) - even for label, rows in known.items()}
        needed = [s for s in known if s in self.overlapping or (middles[s] > 0 and not even)]
        kept = [np.array([even]), *map(known.__getitem__, needed if self.overlapping else known)]
        widest = max(_WIDENING * span_of(kept), 0.2 * even) or math.inf
        for label in sorted(known, key=lambda each: abs(middles[each])):
            kept += [known[label]] * (span_of([*kept, known[label]]) <= widest)
        every = np.concatenate(kept, axis=None)
        return np.nanmin(every), np.nanmax(every)

    def _off_the_scale(self, axes: Axes, bands: Bands) -> list[str]:
        low, high = axes.get_ylim() if self.layout.x_key else axes.get_xlim()
        sides = {
            "Runs below": [label for label, rows in bands.items() if (rows[0] < low).any()],
            "Runs above": [label for label, rows in bands.items() if (rows[0] > high).any()],
        }
        return [
            f"{side} the scale {{}}: {listing(names)}." for side, names in sides.items() if names
        ]

    def _draw(self, axes: Axes, bands: Bands, aside: Collection[str]) -> scales.XAxis | None:
        """The series `aside` are set side by side, as all are at whole numbers."""
        layout = self.layout
        if not layout.x_key:
            self._draw_points(axes, bands)
            return None
        x_axis = scales.set_x_axis(axes, layout, len(bands))
        xs = np.array(list(x_axis.places.values()))
        apart = np.array([x_axis.whole or math.isinf(x) for x in layout.xs])
        beside = [series for series in bands if series in aside]
        for index, (series, rows) in enumerate(bands.items()):
            style, shift = self.styles[series], x_axis.shifted(index, len(bands))
            place: dict[str, Any] = {}
            if series in aside:
                place["transform"] = x_axis.shifted(beside.index(series), len(beside))
            if not apart.all():
                at, (mean, low, high) = xs[~apart], rows[:, ~apart]
                shade = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
                axes.fill_between(at, low, high, **shade, **place)
                axes.plot(at, mean, **style, **place)
                known = np.pad(np.isfinite(mean), 1)
                if (lone := known[1:-1] & ~known[:-2] & ~known[2:]).any():  # it has no band
                    axes.vlines(at[lone], low[lone], high[lone], style["color"], lw=0.7, **place)
            if apart.any():
                at, (mean, low, high) = xs[apart], rows[:, apart]
                axes.vlines(at, low, high, style["color"], linewidth=0.7, transform=shift)
                axes.plot(at, mean, **unjoined(style), transform=shift)
            axes.update_datalim([(xs[0], y) for y in rows[np.isfinite(rows)]], updatex=False)
        axes.autoscale(axis="y")
        scales.set_limits(axes, "x", layout.request.settings, scales.X, layout.x_key)
        return x_axis

    def _draw_points(self, axes: Axes, bands: Bands) -> None:
        cells = {cell.series: cell for cell in self.layout.within(self.panel)}
        for row, (series, rows) in enumerate(bands.items()):
            (mean, low, high), style = rows[:, 0], self.styles[series]
            axes.plot([low, high], [row, row], color=style["color"], marker="|")
            axes.plot(mean, row, **style)
            if np.isnan(mean) and series not in self.floored:
                status = cells[series].entry.status
                text = "none in range" if self.metric == PLANNED else "none"
                place: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "va": "center"}
                axes.text(
                    0.05, row, text if status == "finished" else status, style="italic", **place
                )
        axes.set_yticks(
            range(len(bands)), [wrapped(s, _LABEL_WIDTH) for s in bands], linespacing=1.0
        )
        axes.set_ylim(len(bands) - 0.5, -0.5)
