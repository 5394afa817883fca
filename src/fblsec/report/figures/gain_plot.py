"""The plot of a metric's paired gain over the baseline, which stands under the metric's plot."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes

from fblsec.evaluation.metric_specs import metric_spec
from fblsec.report.data.baselines import Baselines
from fblsec.report.figures.axes import GAIN_AXIS, apply_user_limits, axis_of, is_probability
from fblsec.report.figures.bands import Bands, value_span
from fblsec.report.figures.metric_plot import MetricPlot
from fblsec.report.figures.style import text_colour
from fblsec.report.figures.text import typeset_text

_MOST_WIDENING = 1.5  # the factor by which the range may grow to include further series
_LEAST_RATIO_SPAN = 0.2  # a range of ratios may always grow to this width


@dataclass(frozen=True)
class GainPlot:
    """The differences from the baseline. For a probability, it shows the ratios instead.

    Attributes:
        metric_plot: the plot of the metric itself.
        baselines: the baseline of each point.
    """

    metric_plot: MetricPlot
    baselines: Baselines

    @property
    def title(self) -> str:
        """The plot's title, which names the baseline."""
        comparison = "Ratio to" if self._shows_ratios else "Gain over"
        return f"{comparison} {self.baselines.title(self.metric_plot.panel)}"

    def has_pairs(self) -> bool:
        """Return whether any point's draws can be paired with those of another, its baseline."""
        return any(
            self.baselines.paired_draws(point, self.metric_plot.metric)
            for point, baseline in self.baselines.baseline_of.items()
            if point.panel == self.metric_plot.panel and point is not baseline
        )

    def draw(self, axes: Axes) -> None:
        """Draw the gains, in one range for all panels."""
        plot = self.metric_plot
        in_all_panels = [GainPlot(other, self.baselines) for other in plot.in_all_panels]
        lows, highs = zip(*(gain._value_range() for gain in in_all_panels), strict=True)
        low, high = min(lows), max(highs)
        x_axis = plot.draw_bands(axes, self._bands)
        draw_line = axes.axhline if x_axis else axes.axvline
        draw_line(self._no_gain, color=text_colour(), linewidth=0.5)

        margin = 0.1 * (high - low) or 1
        axes.set(**{f"{plot.direction}lim": (low - margin, high + margin)})
        apply_user_limits(axes, plot.direction, plot.layout.request.settings, *self._axis_names)
        axis_of(axes, plot.direction).set_label_text(typeset_text(self._label))
        plot.mark_values_out_of_range(axes, self._bands, x_axis)

    @property
    def _shows_ratios(self) -> bool:
        """Whether the metric is compared by its ratio to the baseline."""
        return is_probability(self.metric_plot.metric)

    @property
    def _no_gain(self) -> float:
        """The value of a point that equals its baseline."""
        return 1.0 if self._shows_ratios else 0.0

    @property
    def _axis_names(self) -> list[str]:
        """The axis's names in `report.labels` and `report.limits`, the most specific first."""
        specific = f"{GAIN_AXIS}.{self.metric_plot.metric}"
        return [specific] if self._shows_ratios else [specific, GAIN_AXIS]

    @property
    def _label(self) -> str:
        """The axis label."""
        user_labels = self.metric_plot.layout.request.settings.labels
        for name in self._axis_names:
            if name in user_labels:
                return user_labels[name]
        if self._shows_ratios:
            return "Ratio (lower is better)"
        spec = metric_spec(self.metric_plot.metric)
        return f"Gain ({spec.unit})" if spec.is_rate else "Gain"

    @cached_property
    def _bands(self) -> Bands:
        """The band of each series' differences or ratios."""
        compare = self.baselines.ratio if self._shows_ratios else self.baselines.difference
        return self.metric_plot.collect_bands(partial(compare, metric=self.metric_plot.metric))

    def _value_range(self) -> tuple[float, float]:
        """Return the lowest and the highest value to show.

        The range covers the series that overlap in the metric's plot, and those with a positive
        difference. The others can be read from the metric's plot. They are included too, nearest
        first, as long as the range stays narrow. If no series overlap, it covers all of them.
        """
        bands = {label: band for label, band in self._bands.items() if np.isfinite(band[0]).any()}
        medians = {label: np.nanmedian(band[0]) - self._no_gain for label, band in bands.items()}
        overlapping = self.metric_plot.overlapping
        covered = [np.array([self._no_gain])]
        for label, band in bands.items():
            is_above_baseline = medians[label] > 0 and not self._shows_ratios
            if not overlapping or label in overlapping or is_above_baseline:
                covered.append(band)

        widest = _MOST_WIDENING * value_span(covered)
        if self._shows_ratios:
            widest = max(widest, _LEAST_RATIO_SPAN)
        for label in sorted(bands, key=lambda label: abs(medians[label])):
            if value_span([*covered, bands[label]]) <= (widest or math.inf):
                covered.append(bands[label])
        values = np.concatenate(covered, axis=None)
        return np.nanmin(values), np.nanmax(values)
