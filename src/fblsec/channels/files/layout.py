"""`Layout`, which says where the channels are in a file and which of them a job uses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fblsec.channels.batch import CSI_ARRAYS, Sizes
from fblsec.channels.files.arranged_arrays import Arranged
from fblsec.channels.files.fields import COVARIANCES
from fblsec.support.arrays import IntArray
from fblsec.support.randomness import Stream, per_draw

COMPLEX_BYTES = 16
_UNIFORM = np.random.Generator.random


@dataclass(frozen=True)
class LinkChoice:
    """Which links are users and which are eavesdroppers.

    Attributes:
        users: the users' link indices. With a seed, their positions in a random permutation.
        eavesdroppers: the same for the eavesdroppers.
        seed: the seed of a random split, or None if the links are fixed.
        each_draw: whether each draw has its own permutation.
        skip_blocked: whether receivers whose gains are always zero are left out of it.
    """

    users: Sequence[int]
    eavesdroppers: Sequence[int]
    seed: int | None = None
    each_draw: bool = False
    skip_blocked: bool = False

    def indices_for_draws(self, draws: IntArray, receivers: IntArray) -> tuple[IntArray, IntArray]:
        """Return the link indices of the users and of the eavesdroppers.

        Their shapes are (draws, K) and (draws, M), with one row if all draws use the same links.

        Args:
            draws: the numbers of the draws.
            receivers: the indices of the links from which a random split picks.
        """
        users = np.array(self.users, int)
        eavesdroppers = np.array(self.eavesdroppers, int)
        if self.seed is None:
            return users[None], eavesdroppers[None]
        draw_numbers = draws if self.each_draw else np.zeros(1, int)
        sort_keys = per_draw(_UNIFORM, receivers.shape, draw_numbers, self.seed, Stream.SPLIT)
        shuffled = receivers[np.argsort(sort_keys, axis=1)]
        return shuffled[:, users], shuffled[:, eavesdroppers]

    def sample_from_pool(
        self, draws: IntArray, receivers: IntArray, job_seed: int
    ) -> tuple[IntArray, IntArray]:
        """Pick distinct receivers for each draw, and return them as `indices_for_draws` does.

        The cost does not grow with the size of the pool, unlike that of a permutation.
        """
        user_count = len(self.users)
        count = user_count + len(self.eavesdroppers)
        uniform = per_draw(_UNIFORM, (count,), draws, job_seed, Stream.POOL, self.seed or 0)
        # Each pick is first a position among the receivers that earlier picks have left.
        remaining = len(receivers) - np.arange(count)
        picks = (uniform * remaining).astype(int)
        # Turn these into positions among all receivers: later picks step over each earlier one.
        for earlier in reversed(range(count)):
            later_picks = picks[:, earlier + 1 :]
            later_picks += later_picks >= picks[:, earlier, None]
        return receivers[picks[:, :user_count]], receivers[picks[:, user_count:]]


@dataclass(frozen=True)
class Layout:
    """Where the channels are in a file, and which of them a job uses.

    Attributes:
        path: the path in the settings, for messages.
        users: (stored draws, links, N), the array from which the users are taken.
        eavesdroppers: the same for the eavesdroppers. It is the same object as `users` if one
            array holds all receivers, and None if no channels of eavesdroppers are stored.
        csi_arrays: the stored covariances and estimates, by their standard names.
        estimated_covariances: the standard names of covariances to estimate from the draws.
        includes_csi: whether the job asked for covariances or estimates. If not, covariances
            serve only to draw the eavesdroppers' channels.
        links: which links of the arrays are used.
        antennas: the indices of the antennas that are used. It is a `range` if all are.
        conjugate: whether the stored gains are conjugated when they are read.
        amplitude: the factor by which the stored gains are multiplied.
        draws: the number of draws of the job.
    """

    path: str
    users: Arranged
    eavesdroppers: Arranged | None
    csi_arrays: Mapping[str, Arranged]
    estimated_covariances: Sequence[str]
    includes_csi: bool
    links: LinkChoice
    antennas: Sequence[int]
    conjugate: bool
    amplitude: float
    draws: int

    def channels_for(self, csi_name: str) -> Arranged | None:
        """Return the true channels that an array such as "user_covariances" is about."""
        return self.users if CSI_ARRAYS[csi_name].role == "user" else self.eavesdroppers

    @property
    def sizes(self) -> Sizes:
        """The sizes of the job."""
        links = self.links
        return Sizes(self.draws, len(self.antennas), len(links.users), len(links.eavesdroppers))

    @property
    def draws_in_file(self) -> int:
        """The number of draws that are stored."""
        return self.users.shape[0]

    @property
    def eavesdroppers_are_drawn(self) -> bool:
        """Whether the eavesdroppers' channels are drawn at random from their covariances."""
        return COVARIANCES in self.csi_arrays and self.eavesdroppers is None

    @property
    def has_unlimited_draws(self) -> bool:
        """Whether any number of draws can be made, from covariances or from a pool of receivers."""
        is_pool = self.links.each_draw and self.draws_in_file == 1
        return self.eavesdroppers_are_drawn or is_pool

    @property
    def reuses_draws(self) -> bool:
        """Whether the job has more draws than are stored, so that those are used cyclically."""
        return self.draws > self.draws_in_file

    @property
    def samples_from_pool(self) -> bool:
        """Whether each draw picks other receivers from a single stored draw."""
        return self.reuses_draws and not self.eavesdroppers_are_drawn

    @property
    def bytes_per_draw(self) -> float:
        """The memory needed to read one stored draw, with all links and before any summation."""
        arrays = (self.users, self.eavesdroppers, *self.csi_arrays.values())
        distinct_arrays = {id(array): array for array in arrays if array is not None}
        total = 0.0
        for array in distinct_arrays.values():
            summed_terms = math.prod(array.first.lengths("sum"))
            total += COMPLEX_BYTES * math.prod(array.shape[1:]) * summed_terms
        return total
