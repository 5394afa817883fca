"""What each job is compared with, and the paired differences."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from fblsec.evaluation.statistics import counted, mean_with_interval, paired_difference
from fblsec.reporting.data.job_selection import picked
from fblsec.reporting.data.key_roles import ASSUMED, NAME
from fblsec.reporting.data.labels import capital, listing, phrase
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.data.series_labels import label_from
from fblsec.support.errors import InputError
from fblsec.support.keys import keys_matching
from fblsec.support.settings import is_under
from fblsec.support.suggestions import invalid_choice

Interval = tuple[float, float, float]  # the mean, and the ends of its 95% interval
UNKNOWN = (math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Baselines:
    """`of` gives a cell its baseline, which is in the same panel. A baseline has itself."""

    layout: Layout
    of: Mapping[Point, Point]
    along_x: bool = False  # whether a baseline is one value of x, for all the others

    def series(self, panel: str) -> list[str]:
        return list(dict.fromkeys(b.series for b in self.of.values() if b.panel == panel))

    def name(self, base: Point) -> str:
        return base.series + f" at {self._value(base)}" * self.along_x

    def _value(self, base: Point) -> str:
        return phrase(
            str(self.layout.x_key), base.entry.cell.params.get(str(self.layout.x_key), "")
        )

    def title(self, panel: str) -> str:
        """What follows "Gain over"."""
        bases = [base for base in self.of.values() if base.panel == panel]
        first, *others = (self.layout.series[label].words for label in self.series(panel))
        if not others:
            name, words = self.name(bases[0]), label_from(first)
            return words if name == capital(words) else name
        if self.along_x:
            return f"the same series at {self._value(bases[0])}"
        shared = {k: words for k, words in first.items() if all(o.get(k) == words for o in others)}
        csi = all(is_under(key, "csi") for each in (first, *others) for key in each.keys() - shared)
        like = "with the same CSI" if csi else "under the same conditions"
        return f"{label_from(shared)}, {like}" if NAME in shared else "each one's own baseline"

    def notes(self, panel: str) -> list[str]:
        labels = self.series(panel)
        if len(labels) < 2 or self.along_x:
            return []
        return [f"Each series is compared with its like among these: {listing(labels)}."]

    def tables(self, cell: Point, metric: str) -> tuple[pd.DataFrame, pd.DataFrame] | None:
        """The draws of the cell and of its baseline, if both have the metric for as many."""
        if cell not in self.of:
            return None
        ours, theirs = cell.draws, self.of[cell].draws
        comparable = metric in ours and metric in theirs and len(ours) == len(theirs)
        return (ours, theirs) if comparable else None

    def difference(self, cell: Point, metric: str) -> Interval:
        tables = self.tables(cell, metric)
        return paired_difference(*tables, metric) if tables else UNKNOWN

    def ratio(self, cell: Point, metric: str) -> Interval:
        """Of the two means. The interval is that of each draw's first-order part in it."""
        if not (tables := self.tables(cell, metric)):
            return UNKNOWN
        ours, theirs = (
            mean_with_interval(t[metric].to_numpy()[counted(t, metric)]) for t in tables
        )
        if not theirs[0] > 0:
            return UNKNOWN
        ratio = ours[0] / theirs[0]
        scaled = tables[1].assign(**{metric: ratio * tables[1][metric]})
        mean, _, high = paired_difference(tables[0], scaled, metric)
        half = (high - mean) / theirs[0]
        return ratio, ratio - half, ratio + half


def find_baselines(layout: Layout) -> Baselines:
    """Those of `report.baseline`; by default the first series that knows and faces the same.

    The threat that a series assumes does not count, as it is a choice and no knowledge. If only
    one setting has several series, or none has, its first is the baseline of all. A lone series
    along one of its algorithm's keys is compared with its first value.
    """
    if layout.request.settings.baseline:
        try:
            return _asked(layout, layout.request.settings.baseline)
        except InputError as error:
            layout.request.refuse("baseline", error.problem)
    if len(layout.series) == 1 and is_under(layout.x_key or "", "algorithm"):
        return _among(layout, [c for c in layout.cells if c.x == layout.xs[0]], along_x=True)
    pairs: dict[Point, Point] = {}
    for panel in layout.panels:
        cells, like = layout.within(panel), dict[tuple[str, ...], list[str]]()
        for label in dict.fromkeys(cell.series for cell in cells):
            faced = tuple(e for e in layout.series[label].setting if not e.startswith(ASSUMED))
            like.setdefault(faced, []).append(label)
        shared = [labels for labels in like.values() if labels[1:]]
        if len(shared) < 2:
            shared = [[*(shared[0] if shared else ()), *(cell.series for cell in cells)]]
        firsts = {label: labels[0] for labels in shared for label in labels}
        at = {(cell.series, cell.x): cell for cell in cells}
        pairs |= {c: base for c in cells if (base := at.get((firsts.get(c.series, ""), c.x)))}
    return Baselines(layout, pairs)


def _asked(layout: Layout, asked: str | Mapping[str, tuple[str, ...]]) -> Baselines:
    along_x = False
    if not isinstance(asked, str):
        jobs = picked(layout.entries, asked)
        along_x = any(keys_matching(name, [layout.x_key or ""]) for name in asked)
        chosen = [cell for cell in layout.cells if cell.entry in jobs]
    else:
        chosen = [cell for cell in layout.cells if cell.series == asked] or [
            cell for cell in layout.cells if asked in _algorithm_names(cell)
        ]
        if not chosen:
            names = [name for cell in layout.cells for name in _algorithm_names(cell)]
            raise InputError(invalid_choice(asked, [*names, *layout.series]))
    if along_x:  # a job that lacks the key is at every x, and so is no baseline
        chosen = [cell for cell in chosen if len(layout.line_of(cell.entry, cell.panel)) == 1]
        if len({cell.x for cell in chosen}) > 1:
            raise InputError(f"has several values of {layout.x_key}; allowed: one")
    found = _among(layout, chosen, along_x)
    labels = list(dict.fromkeys(cell.series for cell in chosen))
    if labels[1:] and all(cell is base for cell, base in found.of.items()):
        raise InputError(
            f"fits {listing(labels)}; allowed: one of these labels, or keys with values"
        )
    return found


def _algorithm_names(cell: Point) -> list[str]:
    job = cell.entry.cell
    return [job.params[NAME], job.overrides.get("algorithm", job.params[NAME])]


def _among(layout: Layout, chosen: list[Point], along_x: bool) -> Baselines:
    """Of several baselines, a cell gets the one that is like it in all that they differ in."""
    pairs: dict[Point, Point] = {}
    for panel in layout.panels:
        bases = [cell for cell in chosen if cell.panel == panel]
        values = [layout.series[cell.series].values for cell in bases]
        keys = [key for each in values for key in each if len({v.get(key) for v in values}) > 1]

        def place(cell: Point, keys: list[str] = keys) -> tuple[object, ...]:
            own = layout.series[cell.series].values
            return None if along_x else cell.x, *map(own.get, keys)

        at = {place(cell): cell for cell in bases}
        pairs |= {cell: at[place(cell)] for cell in layout.within(panel) if place(cell) in at}
    return Baselines(layout, pairs, along_x)
