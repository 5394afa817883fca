"""How much less a mean is worth if its draws come in clusters.

A table of draws that are not independent has the columns `draw.cluster.0`, `draw.cluster.1` and so
on, with the clusters that `channels/clusters.py` found. A table without them has independent draws.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from fblsec.channels.clusters import NO_CLUSTER
from fblsec.evaluation.metric_names import CLUSTER_PREFIX
from fblsec.support.arrays import IntArray


def cluster_columns(clusters: IntArray | None) -> dict[str, IntArray]:
    """Return the columns of a table of draws that hold these clusters (draws, columns)."""
    if clusters is None:
        return {}
    return {f"{CLUSTER_PREFIX}{index}": column for index, column in enumerate(clusters.T)}


def clusters_of(table: Mapping[Any, Any] | Any, rows: Any = slice(None)) -> IntArray | None:
    """Return the clusters (draws, columns) of these rows of a table of draws, if it has any."""
    columns = [np.asarray(table[name], int) for name in table if name.startswith(CLUSTER_PREFIX)]
    return np.column_stack(columns)[rows] if columns else None


class Dependence(NamedTuple):
    """The effect of clusters on one mean. The defaults are those of independent draws.

    Attributes:
        design_effect: the factor by which they raise its variance; at least 1.
        cluster_size: the factor that it would be if the draws of a cluster had equal values.
        widening: the factor by which Student's interval grows. It also allows for the fewer degrees
            of freedom, and is NaN if all draws are one cluster.
    """

    design_effect: float = 1.0
    cluster_size: float = 1.0
    widening: float = 1.0


def dependence(values: np.ndarray, clusters: IntArray | None) -> Dependence:
    """Return the effect of clusters (draws, columns) on the mean of values (draws,).

    The variance is that of the jackknife which leaves out one cluster at a time. For clusters of
    one size that do not overlap, the interval is exactly Student's for the clusters' means.
    """
    draws = len(values)
    if clusters is None or draws < 2:
        return Dependence()
    rows, columns = np.nonzero(clusters != NO_CLUSTER)
    _, members, sizes = np.unique(clusters[rows, columns], return_inverse=True, return_counts=True)
    if sizes.max() == draws:
        return Dependence(draws, draws, math.nan)
    squared_sizes = np.square(sizes, dtype=float)
    cluster_size = min(1 + (squared_sizes - sizes).sum() / draws, draws)
    effective_clusters = squared_sizes.sum() ** 2 / np.square(squared_sizes).sum()
    degrees = min(max(effective_clusters - 1, 1), draws - 1)

    residuals = values - np.mean(values)
    design_effect = cluster_size
    if np.ptp(values) > 0:
        residuals = residuals / np.abs(residuals).max()  # the squares of tiny values would be 0
        # A draw that is in several clusters must add its own square only once.
        surplus = np.square(residuals) * (1 - 1 / np.bincount(rows))
        squares = np.bincount(members, residuals[rows]) ** 2 - np.bincount(members, surplus[rows])
        variance = (1 - 1 / len(sizes)) * (squares / np.square(draws - sizes, dtype=float)).sum()
        design_effect = max(variance / (np.var(residuals, ddof=1) / draws), 1.0)
    widening = math.sqrt(design_effect) * stdtrit(degrees, 0.975) / stdtrit(draws - 1, 0.975)
    return Dependence(float(design_effect), float(cluster_size), float(widening))
