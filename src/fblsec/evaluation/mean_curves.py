"""The mean convergence curves of a run, accumulated block by block."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fblsec.evaluation.statistics import half_width
from fblsec.support.arrays import RealArray, extend_curve

CURVE_COLUMNS = ["curve", "step", "mean", "ci_low", "ci_high"]


class MeanCurves:
    """The running mean and variance of each convergence curve, without storing every draw."""

    def __init__(self, saved: Mapping[str, Any] | None = None) -> None:
        """Start with no draws, or with those of an earlier `saved_sums`."""
        self._sums = {name: _RunningSums.load(sums) for name, sums in (saved or {}).items()}

    def saved_sums(self) -> dict[str, Any]:
        """Return the sums in a form that JSON can hold, so that more draws can be added later."""
        return {name: sums.save() for name, sums in self._sums.items()}

    def add(self, curves: Mapping[str, RealArray]) -> None:
        """Include the curves of one block, each of shape (draws, steps)."""
        for name, values in curves.items():
            if name not in self._sums:
                self._sums[name] = _RunningSums(origin=values[0].copy())
            self._sums[name].add(values)

    def table(self, widening: float = 1.0) -> pd.DataFrame:
        """Return a row for each step of each curve, with the mean and its 95% interval.

        The columns are `CURVE_COLUMNS`. A step at which any draw has NaN is left out.
        `widening` multiplies the width of each interval, for draws that are not independent.
        """
        rows = []
        for name, sums in self._sums.items():
            means, half_widths = sums.means_and_half_widths()
            for step, (mean, half) in enumerate(zip(means, widening * half_widths, strict=True)):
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

    @classmethod
    def load(cls, saved: Mapping[str, Any]) -> "_RunningSums":
        """Return the sums that `save` has described."""
        origin, total, squares = np.array(saved["sums"], float)
        sums = cls(origin)
        sums._count = saved["count"]
        sums._sum = total
        sums._sum_of_squares = squares
        return sums

    def save(self) -> dict[str, Any]:
        """Return the count and the sums, with None in place of NaN."""
        sums = np.array([self._origin, self._sum, self._sum_of_squares], float)
        saved = sums.astype(object)
        saved[~np.isfinite(sums)] = None
        return {"count": self._count, "sums": saved.tolist()}

    def add(self, values: RealArray) -> None:
        """Include more draws (draws, steps). The shorter curves repeat their last value."""
        steps = max(values.shape[1], len(self._origin))
        self._origin = extend_curve(self._origin, steps)
        self._sum = extend_curve(self._sum, steps)
        self._sum_of_squares = extend_curve(self._sum_of_squares, steps)
        offsets = extend_curve(values, steps) - self._origin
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
