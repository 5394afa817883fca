"""The mean convergence curves of a run, accumulated block by block."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fblsec.evaluation.statistics import half_width
from fblsec.support.arrays import RealArray

CURVE_COLUMNS = ["curve", "step", "mean", "ci_low", "ci_high"]


class MeanCurves:
    """The running mean and variance of each convergence curve, without storing every draw."""

    def __init__(self) -> None:
        self._sums: dict[str, _RunningSums] = {}

    def add(self, curves: Mapping[str, RealArray]) -> None:
        """Include the curves of one block, each of shape (draws, steps)."""
        for name, values in curves.items():
            if name not in self._sums:
                self._sums[name] = _RunningSums(origin=values[0].copy())
            self._sums[name].add(values)

    def table(self) -> pd.DataFrame:
        """Return a row for each step of each curve, with the mean and its 95% interval.

        The columns are `CURVE_COLUMNS`. A step at which any draw has NaN is left out.
        """
        rows = []
        for name, sums in self._sums.items():
            means, half_widths = sums.means_and_half_widths()
            for step, (mean, half) in enumerate(zip(means, half_widths, strict=True)):
                if not np.isnan(mean):
                    rows.append((name, step, mean, mean - half, mean + half))
        return pd.DataFrame(rows, columns=CURVE_COLUMNS)


class _RunningSums:
    """The sum and the sum of squares of one curve over the draws, for each step.

    They are taken about `origin`, the curve (steps,) of the first draw, so that the variance does
    not lose its digits to cancellation.
    """

    def __init__(self, origin: RealArray) -> None:
        self._origin = origin
        self._count = 0
        self._sum = np.zeros(len(origin))
        self._sum_of_squares = np.zeros(len(origin))

    def add(self, values: RealArray) -> None:
        """Include more draws, of shape (draws, steps)."""
        offsets = values - self._origin
        self._count += len(values)
        self._sum += offsets.sum(axis=0)
        self._sum_of_squares += (offsets**2).sum(axis=0)

    def means_and_half_widths(self) -> tuple[RealArray, RealArray]:
        """Return the mean and half the width of its 95% interval, each of shape (steps,)."""
        count = self._count
        squared_deviations = np.maximum(self._sum_of_squares - self._sum**2 / count, 0)
        variance = squared_deviations / max(count - 1, 1)
        means = self._origin + self._sum / count
        return means, np.asarray(half_width(np.sqrt(variance), count))
