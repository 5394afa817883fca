"""Finding the clusters of a user's draws: groups of draws that are not independent of each other.

There are two kinds. Draws that have the very same channel for a link form a cluster, wherever they
stand. Draws that are merely similar, such as the subcarriers of one drop, form batches: either runs
of consecutive draws, or every p-th draw. Clusters depend only on the channels, so all jobs on the
same draws have the same ones.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from fblsec.channels.batch import Channels
from fblsec.support.arrays import ComplexArray, IntArray, RealArray, squared_modulus
from fblsec.support.randomness import generator

NO_CLUSTER = -1  # fills the row of a draw that is in fewer clusters than others
_COMPARED_LINKS = 4  # the features describe this many users, and this many eavesdroppers
# The chance that one way of forming batches is accepted, although the draws are independent.
_FALSE_ALARM = 1e-6
_ALL_SIZES_UP_TO = 128  # of a run of consecutive draws; only some of the larger sizes are tried
_LARGER_SIZES = 64
_TRIED_PERIODS = 16


class Traits(NamedTuple):
    """What is kept of each draw, to compare it with the others.

    Attributes:
        hashes: (draws, K + M), of each link's channel; 0 for a blocked link.
        features: (draws, count), the gains of some links and the overlaps between them.
    """

    hashes: np.ndarray
    features: RealArray


def traits_of(channels: Channels) -> Traits:
    """Return the traits of some draws. Like the rates, the features ignore each link's phase."""
    links = np.concatenate([channels.users, channels.eavesdroppers], axis=1)
    first_links = [channels.users[:, :_COMPARED_LINKS], channels.eavesdroppers[:, :_COMPARED_LINKS]]
    compared = np.concatenate(first_links, axis=1)
    gains = squared_modulus(compared).sum(axis=2)
    directions = compared / np.sqrt(np.where(gains > 0, gains, 1))[..., None]
    overlaps = np.abs((directions[:, 1:].conj() * directions[:, :-1]).sum(axis=2))
    return Traits(_hashes(links), np.concatenate([gains, overlaps], axis=1))


def _hashes(links: ComplexArray) -> np.ndarray:
    """Return a 64-bit hash (draws, links) of each channel of (draws, links, N); 0 if it is zero."""
    bits = np.ascontiguousarray(links).view(np.uint64)
    odd_factors = _random_words(bits.shape[2]) | np.uint64(1)
    hashes = (bits ^ (bits >> np.uint64(32))) @ odd_factors
    return np.where(links.any(axis=2), hashes, np.uint64(0))


def _random_words(count: int) -> np.ndarray:
    """Return fixed random numbers of 64 bits."""
    return generator(0).integers(2**64, size=count, dtype=np.uint64)


def find_clusters(blocks: Sequence[Traits]) -> IntArray | None:
    """Return the clusters of consecutive blocks of draws, or None if the draws are independent.

    Row d of the result (draws, columns) holds the numbers of the clusters that draw d is in. There
    are several columns only if clusters overlap, as when receivers are picked from a pool.
    """
    if not blocks:
        return None
    hashes, features = map(np.concatenate, zip(*blocks, strict=True))
    draws = len(hashes)
    repeats = _clusters_of_repeats(hashes)
    if repeats.shape[1] == 1:
        clusters = _merge_similar(features, repeats[:, 0])[:, None]
    else:
        batches = _merge_similar(features, np.arange(draws))
        clusters = _without_redundancy(np.column_stack([repeats, batches + repeats.max() + 1]))
    is_independent = clusters.shape[1] == 1 and clusters.max() == draws - 1
    return None if is_independent else clusters


def _clusters_of_repeats(hashes: np.ndarray) -> IntArray:
    """Return the clusters (draws, columns) of the draws in which a link has the same channel.

    A link that is the same in all draws is a fixed part of the scenario, and joins no draws. But if
    all links are like that, the draws are one cluster.
    """
    varies = (hashes != hashes[0]).any(axis=0)
    if not varies.any():
        return np.zeros((len(hashes), 1), int)
    hashes = hashes[:, varies]
    numbers = np.unique(hashes, return_inverse=True)[1].reshape(hashes.shape)
    return _without_redundancy(np.where(hashes == 0, NO_CLUSTER, numbers))


def _without_redundancy(clusters: IntArray) -> IntArray:
    """Return clusters (draws, columns) without those that add nothing, numbered from 0.

    Clusters with the same draws become one. A cluster of one draw remains only if that draw is in
    no other. The clusters are numbered in the order of their first draws.
    """
    draws = len(clusters)
    sizes = np.bincount(clusters[clusters != NO_CLUSTER], minlength=1)
    is_shared = (clusters != NO_CLUSTER) & (sizes[clusters] > 1)
    if not is_shared.any():
        return np.arange(draws)[:, None]
    # The sum of one random word for each of its draws identifies a cluster by its members.
    words = _random_words(draws)
    sums = np.zeros(len(sizes), np.uint64)
    np.add.at(sums, clusters[is_shared], words[np.nonzero(is_shared)[0]])
    keys = np.where(is_shared, sums[clusters], np.uint64(0))
    is_alone = ~is_shared.any(axis=1)
    keys[is_alone, 0] = words[is_alone]
    keys.sort(axis=1)
    keys[:, 1:][keys[:, 1:] == keys[:, :-1]] = 0
    keys = np.sort(keys, axis=1)[:, ::-1]
    keys = keys[:, keys.any(axis=0)]

    _, first_places, numbers = np.unique(keys[keys != 0], return_index=True, return_inverse=True)
    result = np.full(keys.shape, NO_CLUSTER)
    result[keys != 0] = first_places.argsort().argsort()[numbers]
    return result


def _merge_similar(features: RealArray, labels: IntArray) -> IntArray:
    """Merge clusters (draws,) into batches, and those again, until they seem independent."""
    scores = _standardised_ranks(features)
    while scores.size and labels.max() > 2:
        sizes = np.bincount(labels)
        sums = np.column_stack([np.bincount(labels, column) for column in scores.T])
        batches = _best_batches(sums / np.sqrt(sizes)[:, None])
        if batches is None:
            break
        labels = batches[labels]
    return labels


def _standardised_ranks(features: RealArray) -> RealArray:
    """Return the ranks of each feature that varies, with mean 0 and variance 1."""
    columns = []
    for column in features.T:
        _, distinct, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(counts) > 1:
            ranks = (counts.cumsum() - counts / 2)[distinct]
            columns.append((ranks - ranks.mean()) / ranks.std())
    return np.array(columns).T


class _Batches(NamedTuple):
    """One way to form batches: item i is in batch `i // size % period`.

    Attributes:
        size: the number of consecutive items in a batch.
        period: the number of batches.
        squares: the sum of squares between the batches, over all features.
    """

    size: int
    period: int
    squares: float


def _best_batches(items: RealArray) -> IntArray | None:
    """Return the batch (count,) of each item (count, features); None if they seem independent.

    This is an analysis of variance. For independent items, the fraction of the variance that lies
    between the batches has about a beta distribution. The batches are chosen whose fraction is the
    highest multiple of what chance allows, if it exceeds that at all.
    """
    items = items - items.mean(axis=0)
    count = len(items)
    products = items.T @ items
    total = products.trace()
    if not total > 0:
        return None
    independent_features = total**2 / np.square(products).sum()

    best, best_bound = None, 1.0
    for batches in (*_runs(items), *_periods(items)):
        degrees = np.array([batches.period - 1, count - batches.period]) * independent_features
        bound = batches.squares / total / betaincinv(*degrees / 2, 1 - _FALSE_ALARM)
        if bound > best_bound:
            best, best_bound = batches, bound
    return None if best is None else np.arange(count) // best.size % best.period


def _runs(items: RealArray) -> Iterator[_Batches]:
    """Yield batches of consecutive items: of all small sizes, and of some larger ones."""
    count = len(items)
    all_sizes = np.arange(2, count // 2 + 1)
    is_tried = (all_sizes <= _ALL_SIZES_UP_TO) | (count % all_sizes == 0)
    is_tried |= np.isin(all_sizes, np.geomspace(2, count // 2, _LARGER_SIZES).astype(int))
    running_sums = np.concatenate([np.zeros_like(items[:1]), items.cumsum(axis=0)])
    for size in all_sizes[is_tried].tolist():
        edges = np.r_[0:count:size, count]
        sums = np.diff(running_sums[edges], axis=0)
        yield _Batches(size, len(sums), (np.square(sums).sum(axis=1) / np.diff(edges)).sum())


def _periods(items: RealArray) -> Iterator[_Batches]:
    """Yield batches of every p-th item, for the lags p at which the items are most similar."""
    count = len(items)
    length = 1 << (2 * count).bit_length()
    power = sum(squared_modulus(np.fft.rfft(column, length)) for column in items.T)
    lagged_products = np.fft.irfft(power, length)[:count]
    lags = np.arange(2, count // 2 + 1)
    for period in lags[np.argsort(-lagged_products[lags])[:_TRIED_PERIODS]].tolist():
        labels = np.arange(count) % period
        squared_sums = sum(np.bincount(labels, column) ** 2 for column in items.T)
        yield _Batches(1, period, (squared_sums / np.bincount(labels)).sum())
