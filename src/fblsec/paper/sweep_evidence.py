"""A study's runs by series and x, and the paired differences between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from fblsec.evaluation.statistics import CI_SUFFIXES, RATE, mean_with_interval, paired_difference
from fblsec.paper.evidence import Evidence, NoResultError
from fblsec.reporting.data.labels import phrase
from fblsec.reporting.data.series_labels import full_label
from fblsec.support.config_text import format_value, parse_value
from fblsec.tracking.reading import JobResult
from fblsec.tracking.records import DRAWS


def title(entry: JobResult) -> str:
    """Its label in figures; for the paper's two also any alpha, and a start that is not RZF."""
    params = entry.cell.params
    if params["algorithm.name"] not in ("gpi", "joint"):
        return full_label(entry)
    started = params["algorithm.init"] != "rzf"
    return full_label(entry, "algorithm.alpha", *["algorithm.init"] * started)


@dataclass(frozen=True)
class Sweep:
    """A series is an algorithm's name, then any parameters that single it out.

    Its CSI is perfect unless it says otherwise, as in `gpi csi.mode=partial`.
    """

    entries: Sequence[JobResult]
    x_key: str
    case: str = ""  # what `where` has fixed

    def _values(self, key: str) -> list[Any]:
        return sorted({parse_value(entry.cell.params[key]) for entry in self.entries})

    def where(self, key: str, value: Any) -> "Sweep":
        kept = [entry for entry in self.entries if parse_value(entry.cell.params[key]) == value]
        return replace(self, entries=kept, case=phrase(key, format_value(value)))

    def cases(self, key: str) -> list["Sweep"]:
        return [self.where(key, value) for value in self._values(key)]

    def xs(self, keep: Callable[[Any], bool] = lambda _: True) -> list[Any]:
        """The paper's claims are on finite blocks, so the limit that a figure shows is left out."""
        found = [x for x in self._values(self.x_key) if x != math.inf and keep(x)]
        if not found:
            raise NoResultError
        return found

    def ends(self) -> tuple[Any, Any]:
        """The first x and the last. One point shows no trend."""
        first, *others = self.xs()
        if not others:
            raise NoResultError
        return first, others[-1]

    def at(self, series: str, x: Any) -> JobResult:
        name, *settings = series.split()
        wanted = {"algorithm.name": name, "csi.mode": "perfect", self.x_key: x}
        wanted |= {key: parse_value(value) for key, value in (each.split("=") for each in settings)}
        found = [
            entry
            for entry in self.entries
            if all(parse_value(entry.cell.params.get(key, "")) == wanted[key] for key in wanted)
        ]
        if len(found) != 1 or not found[0].metrics:
            raise NoResultError
        return found[0]

    def place(self, x: Any, series: str = "") -> str:
        who = title(self.at(series, x)) if series else ""
        where = ", ".join(filter(None, [self.case, phrase(self.x_key, format_value(x))]))
        return f"{who} at {where}".strip()

    def mean(self, series: str, x: Any, metric: str) -> Evidence:
        metrics = self.at(series, x).metrics
        if metric not in metrics:  # a level, where every draw is idle
            raise NoResultError
        value, low, high = (metrics.get(metric + end, math.nan) for end in CI_SUFFIXES)
        return Evidence(value, low, high)

    def lead(self, series: str, rival: str, x: Any, metric: str = RATE) -> Evidence:
        """How much better the series is: its rate above the rival's, or its level under."""
        ours, theirs = (self.at(name, x).table(DRAWS) for name in (series, rival))
        difference = paired_difference(ours, theirs, metric)
        evidence = Evidence(*difference, f"against {self.place(x, rival)}")
        return evidence if metric == RATE else -evidence

    def rates(self, series: str, x: Any) -> Any:
        return self.at(series, x).table(DRAWS)[RATE].to_numpy()

    def rise(self, series: str, start: Any, end: Any) -> Evidence:
        """Draws at different sizes share their places, so these are paired as well."""
        change = mean_with_interval(self.rates(series, end) - self.rates(series, start))
        return Evidence(*change, self._span(series, start, end))

    def rises(self, series: str) -> list[Evidence]:
        self.ends()
        return [self.rise(series, start, end) for start, end in pairwise(self.xs())]

    def lead_growth(self, series: str, rival: str, relative: bool = False) -> Evidence:
        """The lead at the last x less that at the first; `relative` divides by the series' mean."""
        leads = []
        for x in self.ends():
            ours, theirs = self.rates(series, x), self.rates(rival, x)
            if not relative:
                leads.append(ours - theirs)
                continue
            if not ours.any():
                raise NoResultError
            # Each draw's first-order part in the ratio of means, which gives its interval.
            ratio = theirs.mean() / ours.mean()
            leads.append(1 - ratio + (ratio * ours - theirs) / ours.mean())
        growth = mean_with_interval(leads[1] - leads[0])
        return Evidence(*growth, f"over {self._span(rival, *self.ends())}")

    def _span(self, series: str, start: Any, end: Any) -> str:
        return f"{self.place(end, series)} against {phrase(self.x_key, format_value(start))}"
