"""Measures of a set of trials. A point is a row of objectives, and `up` marks those to maximise."""

from collections.abc import Sequence

import moocore
import numpy as np

from fblsec.support.arrays import BoolArray, RealArray

_USUAL = (True, False, False)  # rate, log10 error and log10 leakage


def _losses(points: RealArray, up: Sequence[bool]) -> RealArray:
    return np.where(up, -np.asarray(points, float), points)


def on_front(points: RealArray, up: Sequence[bool] = _USUAL) -> BoolArray:
    """Which points no other beats in every objective. Of equal points the first counts."""
    if not len(points):
        return np.zeros(0, bool)
    if len(up) == 1:
        return np.arange(len(points)) == _losses(points, up).argmin()
    return moocore.is_nondominated(_losses(points, up))


def hypervolume(
    points: RealArray, reference: Sequence[float], up: Sequence[bool] = _USUAL
) -> float:
    """The volume between the reference point and the front, in the objectives' own units."""
    if not len(points):
        return 0.0
    return float(moocore.hypervolume(_losses(points, up), ref=_losses(np.array(reference), up)))


def hypervolume_curve(
    points: RealArray, usable: BoolArray, reference: Sequence[float], up: Sequence[bool] = _USUAL
) -> RealArray:
    """The hypervolume after each trial; only the usable ones add to it."""
    front, curve = points[:0], []
    for point, counts in zip(points, usable, strict=True):
        if counts:
            front = np.vstack([front, point])
            front = front[on_front(front, up)]
        curve.append(hypervolume(front, reference, up))
    return np.array(curve)


def knee(front: RealArray, up: Sequence[bool] = _USUAL) -> int:
    """The row nearest the ideal point, with each objective scaled to its range on the front."""
    losses = _losses(front, up)
    spans = np.ptp(losses, axis=0)
    scaled = (losses - losses.min(axis=0)) / np.where(spans > 0, spans, 1)
    return int(np.argmin(np.linalg.norm(scaled, axis=1)))
