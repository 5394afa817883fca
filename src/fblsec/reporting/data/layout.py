"""Each job of a sweep in its place: a panel, a series and an x."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import pandas as pd

from fblsec.evaluation.statistics import (
    CI_SUFFIXES,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    RATE,
    RATE_AT_CAPS,
    RENAMED,
)
from fblsec.evaluation.user_metrics import metric_names
from fblsec.reporting.data.caveats import differ_in_phase2
from fblsec.reporting.data.job_selection import (
    OF_THIS_MACHINE,
    has_phase2,
    number_of,
    picked,
    value_of,
    values_of,
)
from fblsec.reporting.data.key_roles import (
    NAME,
    PHASE2,
    Roles,
    find_roles,
    of_a_series,
    varied_keys,
)
from fblsec.reporting.data.labels import COUNTS, PLANNED, RATES
from fblsec.reporting.data.series_labels import Namer, Series, label_from
from fblsec.reporting.settings import Request
from fblsec.support.errors import InputError
from fblsec.tracking.reading import JobResult
from fblsec.tracking.records import DRAWS


def _stand_ins(entry: JobResult) -> dict[str, str]:
    """Metrics that a job need not have logged, each with the one that it equals."""
    same = {} if has_phase2(entry) else {RATE_AT_CAPS: RATE, OBJECTIVE_AT_CAPS: OBJECTIVE}
    if entry.objective.plain:
        same |= {OBJECTIVE: RATE, OBJECTIVE_AT_CAPS: same.get(RATE_AT_CAPS, RATE_AT_CAPS)}
    return same


@dataclass(frozen=True, eq=False)
class Point:
    """A job and where it belongs. With `report.best` it is the best of its `rivals`."""

    entry: JobResult
    panel: str
    series: str
    x: Any
    rivals: tuple[JobResult, ...] = ()
    chosen: dict[str, str] = field(default_factory=dict)  # the values in which it beat them

    @cached_property
    def scores(self) -> dict[str, float]:
        """Its metrics and its chosen numbers. A plan that found no answer has none to show."""
        metrics = self.entry.metrics
        found = {
            name + end: metrics[other + end]
            for (name, other), end in product(_stand_ins(self.entry).items(), CI_SUFFIXES)
            if other + end in metrics
        }
        numbers = {k: n for k in self.chosen if (n := number_of(self.entry, k)) is not None}
        return found | metrics | numbers if metrics.get("feasible", True) else {}

    @cached_property
    def draws(self) -> pd.DataFrame:
        """With a column for each metric that is a mean over draws; empty if it has no results."""
        if not self.scores:
            return pd.DataFrame()
        table = self.entry.table(DRAWS)
        same = _stand_ins(self.entry) | {metric: column for column, metric in RENAMED.items()}
        return table.assign(
            **{n: table[o] for n, o in same.items() if o in table and n not in table}
        )


@dataclass(frozen=True)
class Layout:
    """Panels and series keep the sweep's order."""

    roles: Roles
    cells: list[Point]
    series: dict[str, Series]
    request: Request
    names: list[str]  # of series, panels and algorithms, before the user's labels

    @property
    def x_key(self) -> str | None:
        return self.roles.x

    @property
    def discrete(self) -> bool:
        """Whether there is nothing between the values of x."""
        return not self.roles.numeric or self.x_key in COUNTS

    @property
    def followers(self) -> list[str]:
        """The keys that only follow x."""
        return [key for key, leader in self.roles.follows.items() if leader == self.x_key]

    @cached_property
    def entries(self) -> list[JobResult]:
        return list(dict.fromkeys(cell.entry for cell in self.cells))

    @cached_property
    def panels(self) -> list[str]:
        return list(dict.fromkeys(cell.panel for cell in self.cells))

    @cached_property
    def xs(self) -> list[Any]:
        found = dict.fromkeys(cell.x for cell in self.cells)
        return sorted(found) if self.roles.numeric else list(found)

    @cached_property
    def unequal(self) -> bool:
        """Whether the series differ in Phase II, and so compare only at the caps."""
        apart = PHASE2 in (self.x_key, *self.roles.panels)
        return not apart and differ_in_phase2(entry.cell.params for entry in self.entries)

    @cached_property
    def own_metrics(self) -> list[str]:
        """The names of the user's."""
        return metric_names(*(entry.cell.params for entry in self.entries))

    @cached_property
    def planned(self) -> bool:
        return any("plan.variable" in entry.cell.params for entry in self.entries)

    def within(self, panel: str) -> list[Point]:
        return [cell for cell in self.cells if cell.panel == panel]

    def line(self, panel: str, series: str) -> list[Point]:
        found = [cell for cell in self.within(panel) if cell.series == series]
        return sorted(found, key=lambda cell: self.xs.index(cell.x))

    def line_of(self, entry: JobResult, panel: str) -> list[Point]:
        """One cell, or one at every x if the job lacks that key."""
        return [cell for cell in self.within(panel) if cell.entry is entry]

    def lead(self, panel: str) -> str:
        """What the panel's series are compared by: the objective that they share, or the rate."""
        first, *others = (cell.entry.objective for cell in self.within(panel))
        if not first.plain and all(each == first for each in others):
            return OBJECTIVE_AT_CAPS if self.unequal else OBJECTIVE
        return RATE_AT_CAPS if self.unequal else RATE

    def chosen_by(self, panel: str) -> str:
        """What `report.best` goes by: a plan's answer, a rate that is drawn first, or the lead."""
        first = (self.request.settings.metrics or [""])[0]
        return PLANNED if self.planned else first if first in RATES else self.lead(panel)


def find_layout(entries: Sequence[JobResult], request: Request | None = None) -> Layout:
    request = request or Request()
    kept = only(entries, request)
    roles = find_roles(entries, kept, request)
    layout = _apart(kept, roles, request)
    return _with_the_best(layout) if roles.best else layout


def as_series(entries: Sequence[JobResult], request: Request) -> Layout:
    """Each job as a series of its own, named by all that sets it apart."""
    return _apart(entries, Roles(None, False, varied_keys(entries), [], [], {}), request)


def only(entries: Sequence[JobResult], request: Request) -> list[JobResult]:
    """The jobs that `report.only` keeps."""
    kept, wanted = list(entries), dict[str, tuple[str, ...]]()
    for key, values in request.settings.only.items():
        try:
            kept = picked(entries, wanted | {key: values})
            wanted[key] = values
        except InputError as error:
            request.refuse("only", error.problem, key)
    return kept


def _apart(entries: Sequence[JobResult], roles: Roles, request: Request) -> Layout:
    """Should jobs still share a place, whatever else they differ in sets their series apart."""
    layout = _placed(entries, roles, request)
    shared: dict[tuple[Any, ...], list[JobResult]] = {}
    for cell in layout.cells:
        choices = (value_of(cell.entry, key) for key in roles.best)
        shared.setdefault((cell.panel, cell.series, cell.x, *choices), []).append(cell.entry)
    keys = [
        key
        for group in shared.values()
        for key in (group[0].cell.params if group[1:] else ())
        if key not in OF_THIS_MACHINE and len(values_of(group, key)) > 1
    ]
    more = [key for key in dict.fromkeys(keys) if key not in roles.series]
    return _placed(entries, replace(roles, series=roles.series + more), request) if more else layout


def _placed(entries: Sequence[JobResult], roles: Roles, request: Request) -> Layout:
    own = request.settings.labels
    namer = Namer(entries, roles, own)
    titles = {entry: namer.panel(entry) for entry in entries}
    xs = list(dict.fromkeys(x for e in entries if (x := _x_of(e, namer)) is not None)) or [None]
    cells, series, names = [], dict[str, Series](), []
    for entry in entries:
        line, x = namer.series(entry), _x_of(entry, namer)
        label = own.get(line.label, line.label)
        if series.setdefault(label, replace(line, label=label)).values != line.values:
            raise InputError(f"two series would both be called {label!r}", "report.labels")
        chosen = {k: str(value_of(entry, k)) for k in roles.best if entry in namer.chosen_among[k]}
        for title in _panels_of(entry, titles, roles):
            names += [entry.cell.params[NAME], line.label, title]
            for each in xs if x is None else [x]:  # one that lacks the key is the same at every x
                cells.append(Point(entry, own.get(title, title), label, each, chosen=chosen))
    return Layout(roles, cells, series, request, list(filter(None, dict.fromkeys(names))))


def _x_of(entry: JobResult, namer: Namer) -> Any:
    key = namer.roles.x
    if key is None or namer.lacks(entry, key):
        return None
    return number_of(entry, key) if namer.roles.numeric else value_of(entry, key)


def _panels_of(
    entry: JobResult, titles: dict[JobResult, dict[str, str]], roles: Roles
) -> list[str]:
    """A job that lacks a key of another algorithm or CSI mode is in each of that key's panels."""
    own = titles[entry]
    lacking = {key for key in roles.panels if of_a_series(key) and key not in own}
    if not lacking or NAME in own:
        return [label_from(own)]
    fuller = [
        words
        for words in titles.values()
        if own.items() < words.items() and words.keys() - own.keys() <= lacking
    ]
    return list(dict.fromkeys(map(label_from, fuller or [own])))


def _with_the_best(layout: Layout) -> Layout:
    groups: dict[tuple[Any, ...], list[Point]] = {}
    for cell in layout.cells:
        groups.setdefault((cell.panel, cell.series, cell.x), []).append(cell)
    cells = []
    for (panel, *_), group in groups.items():
        metric = layout.chosen_by(panel)
        sign = -1 if metric == PLANNED else 1
        merits = {cell: sign * cell.scores[metric] for cell in group if metric in cell.scores}
        best = max(merits, key=merits.__getitem__, default=group[0])
        decided = len(merits) == 1 or len(set(merits.values())) > 1
        rivals = tuple(cell.entry for cell in group) if best.chosen else ()
        cells.append(replace(best, rivals=rivals, chosen=best.chosen if decided else {}))
    return replace(layout, cells=cells)
