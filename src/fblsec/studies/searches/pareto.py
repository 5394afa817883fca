"""The Pareto front of a set of trials, its hypervolume and its knee.

In every function, `points` has shape (trials, objectives), and `maximise` says for each objective
whether a higher value is better.
"""

from collections.abc import Sequence

import moocore
import numpy as np

from fblsec.support.arrays import BoolArray, RealArray

# For the default objectives: the rate, log10 of the error probability, and log10 of the leakage.
_DEFAULT_MAXIMISE = (True, False, False)


def on_front(points: RealArray, maximise: Sequence[bool] = _DEFAULT_MAXIMISE) -> BoolArray:
    """Return a mask (trials,) of the points that no other point dominates.

    Of several equal points, only the first is on the front.
    """
    if not len(points):
        return np.zeros(0, bool)
    losses = _as_losses(points, maximise)
    if len(maximise) == 1:
        return np.arange(len(points)) == losses.argmin()
    return moocore.is_nondominated(losses)


def hypervolume(
    points: RealArray, reference: Sequence[float], maximise: Sequence[bool] = _DEFAULT_MAXIMISE
) -> float:
    """Return the volume between the reference point and the front, in the objectives' units."""
    if not len(points):
        return 0.0
    losses = _as_losses(points, maximise)
    reference_losses = _as_losses(np.array(reference), maximise)
    return float(moocore.hypervolume(losses, ref=reference_losses))


def hypervolume_curve(
    points: RealArray,
    usable: BoolArray,
    reference: Sequence[float],
    maximise: Sequence[bool] = _DEFAULT_MAXIMISE,
) -> RealArray:
    """Return the hypervolume after each trial (trials,), counting only those marked as usable."""
    front = points[:0]
    volumes = []
    for point, is_usable in zip(points, usable, strict=True):
        if is_usable:
            front = np.vstack([front, point])
            front = front[on_front(front, maximise)]
        volumes.append(hypervolume(front, reference, maximise))
    return np.array(volumes)


def knee(front: RealArray, maximise: Sequence[bool] = _DEFAULT_MAXIMISE) -> int:
    """Return the index of the front's point that is nearest to the best value of every objective.

    The distance is Euclidean, with each objective scaled to its range on the front.
    """
    losses = _as_losses(front, maximise)
    ranges = np.ptp(losses, axis=0)
    scaled = (losses - losses.min(axis=0)) / np.where(ranges > 0, ranges, 1)
    return int(np.argmin(np.linalg.norm(scaled, axis=1)))


def _as_losses(points: RealArray, maximise: Sequence[bool]) -> RealArray:
    """Negate the objectives that are maximised, so that lower is better in all of them."""
    return np.where(maximise, -np.asarray(points, float), points)
