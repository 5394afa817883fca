"""The base class of the kinds of figure, and the look-up of a kind by its name."""

import importlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import ClassVar

from fblsec.evaluation.metric_names import (
    CI_SUFFIXES,
    PLANNED,
    PROMISED_RATE,
    PROVEN_RATE,
    RATE,
    THROUGHPUT,
)
from fblsec.report.data.baselines import Baselines
from fblsec.report.data.labels import capitalise_first, join_names, key_noun
from fblsec.report.data.layout import Layout
from fblsec.report.data.metric_notes import metric_noun
from fblsec.report.figures import kinds
from fblsec.report.figures.axes import PROBABILITY_METRICS
from fblsec.report.figures.bands import band_of
from fblsec.report.figures.grid import FigureSet
from fblsec.report.figures.line_styles import LineStyle, series_styles
from fblsec.report.figures.notes import figure_notes


class FigureKind(ABC):
    """One way to draw a sweep. A subclass must define `build`, and may override the rest.

    Attributes:
        takes_metrics: whether `report.metrics` applies. If not, the default metrics are drawn.
        takes_gains: whether `report.gain` applies.
        interval_note: a sentence for the caption, on the intervals that the kind draws.
        layout: the jobs, each with its panel, its series and its value of x.
        baselines: the baseline of each point. If it is None, no gains are drawn.
        settings: the report's settings.
    """

    takes_metrics: ClassVar[bool] = True
    takes_gains: ClassVar[bool] = False
    interval_note: ClassVar[str] = ""

    def __init__(self, layout: Layout, baselines: Baselines | None = None) -> None:
        self.layout = layout
        self.baselines = baselines
        self.settings = layout.request.settings

    @abstractmethod
    def build(self, metrics: Sequence[str]) -> FigureSet:
        """Return the plots of these metrics, with their legend and notes."""

    def build_default(self) -> FigureSet:
        """Return the plots of the default metrics."""
        return self.build(self.default_metrics())

    def describe(self, metrics: Sequence[str]) -> str:
        """Return the first sentence of the caption, which names the metrics."""
        text = join_names([metric_noun(self.layout, metric) for metric in metrics])
        if self.layout.x_key:
            text += f" against the {key_noun(self.layout.x_key)}"
        return f"{capitalise_first(text)}."

    def why_unsuitable(self) -> str | None:
        """Return why this kind cannot draw the results, or None if it can.

        The text completes the message "report.figure: got 'NAME', but ...".
        """
        return None

    def default_metrics(self) -> list[str]:
        """Return the metrics to draw if the user names none. The primary metric comes first."""
        layout = self.layout
        if layout.has_plans:
            return [PLANNED]
        metrics = [
            metric
            for metric in layout.primary_metrics
            if any(metric in point.scores for point in layout.points)
        ]
        if any(job.settings.outage_target for job in layout.jobs):
            metrics.append(PROMISED_RATE)
        metrics.append(RATE)
        logged = {name for point in layout.points for name in point.scores}
        metrics += [metric for metric in (PROVEN_RATE, THROUGHPUT) if metric in logged]
        if self.has_phase2:
            metrics += [metric for metric in PROBABILITY_METRICS if self._varies(metric)]
        return list(dict.fromkeys([*metrics, *layout.user_metrics]))

    def allowed_metrics(self) -> list[str]:
        """Return what `report.metrics` may name: any score of a job, or a key of `report.best`."""
        scores = dict.fromkeys(name for point in self.layout.points for name in point.scores)
        metrics = [
            name
            for name in scores
            if not name.endswith(CI_SUFFIXES[1:]) and not name.startswith("convergence/")
        ]
        return [*metrics, *self.layout.roles.best]

    def notes_on(self, metrics: Sequence[str]) -> Callable[[Sequence[str]], list[str]]:
        """Return the `panel_notes` of a `FigureSet` that shows these metrics."""
        return partial(figure_notes, self.layout, metrics=metrics)

    @cached_property
    def styles(self) -> dict[str, LineStyle]:
        """The line style of each series, by its label."""
        return series_styles(self.layout)

    @property
    def has_phase2(self) -> bool:
        """Whether any job has Phase II. Without it, error and leakage stay at their caps."""
        return any(job.settings.has_phase2 for job in self.layout.jobs)

    def _varies(self, metric: str) -> bool:
        """Return whether a metric has more than one positive value among the points."""
        means = band_of(self.layout.points, metric)[0]
        return len(set(means[means > 0])) > 1


def load_kind(name: str) -> type[FigureKind]:
    """Import the module of a kind of figure, and return the class that it defines."""
    module = importlib.import_module(f"{kinds.__name__}.{name}")
    classes = [
        member
        for _, member in inspect.getmembers(module, inspect.isclass)
        if issubclass(member, FigureKind) and member.__module__ == module.__name__
    ]
    if len(classes) != 1:
        raise TypeError(
            f"{module.__name__} must define one subclass of FigureKind, but has {len(classes)}"
        )
    return classes[0]
