"""Means with their 95% confidence intervals, as arrays to draw.

A band has the shape (3, values of x). Its rows are the mean, and the low and the high end of the
interval. NaN marks a missing result, which leaves a gap in a curve.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from fblsec.evaluation.metric_names import CI_SUFFIXES
from fblsec.report.data.layout import Point

Bands = Mapping[str, np.ndarray]  # a band for each series, by its label
_MARKER_HEIGHT = 0.03  # as a fraction of a plot's range


def band_of(points: Sequence[Point], metric: str) -> np.ndarray:
    """Return the band of a metric at these points; shape (3, points)."""
    return np.array(
        [[point.scores.get(metric + suffix, np.nan) for point in points] for suffix in CI_SUFFIXES]
    )


def value_span(arrays: Iterable[np.ndarray]) -> float:
    """Return the largest minus the smallest value in the arrays, ignoring NaN. 0 if none."""
    values = np.concatenate([np.zeros(0), *arrays], axis=None)
    if not np.isfinite(values).any():
        return 0.0
    return float(np.nanmax(values) - np.nanmin(values))


def overlapping_series(bands: Bands) -> set[str]:
    """Return the labels of the series that overlap another one at half or more of their points.

    Identical curves do not count, because a plot of their difference would show nothing.
    """
    marker_height = _MARKER_HEIGHT * value_span(bands.values())
    labels = set()
    for first, second in combinations(bands, 2):
        first_mean, first_low, first_high = bands[first]
        second_mean, second_low, second_high = bands[second]
        distance = np.abs(first_mean - second_mean)
        if np.nansum(distance) == 0:
            continue
        overlaps = distance < marker_height
        overlaps |= (first_low < second_high) & (second_low < first_high)
        if overlaps.sum() >= max(np.isfinite(distance).sum() / 2, 1):
            labels |= {first, second}
    return labels
