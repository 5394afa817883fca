"""Where the channels are in a file."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fblsec.channels.batch import KNOWLEDGE
from fblsec.files.arranged_arrays import Gains
from fblsec.files.channels.array_names import COVARIANCES
from fblsec.support.arrays import IntArray
from fblsec.support.randomness import Stream, per_draw

_UNIFORM = np.random.Generator.random


@dataclass(frozen=True)
class Split:
    """Which links are users and eavesdroppers. With a seed, these are places in a shuffle."""

    users: Sequence[int]
    eavesdroppers: Sequence[int]
    seed: int | None = None
    each_draw: bool = False
    skip_blocked: bool = False

    def choose(self, draws: IntArray, receivers: IntArray) -> tuple[IntArray, IntArray]:
        """The two sets of link indices, each (draws or 1, count)."""
        users, others = np.array(self.users, int), np.array(self.eavesdroppers, int)
        if self.seed is None:
            return users[None], others[None]
        numbers = draws if self.each_draw else np.zeros(1, int)
        keys = per_draw(_UNIFORM, receivers.shape, numbers, self.seed, Stream.SPLIT)
        order = receivers[np.argsort(keys, axis=1)]
        return order[:, users], order[:, others]

    def sample(self, draws: IntArray, receivers: IntArray, seed: int) -> tuple[IntArray, IntArray]:
        """Likewise for each draw from a pool, at a cost that does not grow with the pool."""
        count = len(self.users) + len(self.eavesdroppers)
        shares = per_draw(_UNIFORM, (count,), draws, seed, Stream.POOL, self.seed or 0)
        picks = (shares * (len(receivers) - np.arange(count))).astype(int)  # among those left
        for at in reversed(range(count)):
            picks[:, at + 1 :] += picks[:, at + 1 :] >= picks[:, at, None]
        return receivers[picks[:, : len(self.users)]], receivers[picks[:, len(self.users) :]]


@dataclass(frozen=True)
class Layout:
    """Where the channels are in a file. `eavesdroppers` is `users` if one array holds all."""

    path: str
    users: Gains
    eavesdroppers: Gains | None
    knowledge: Mapping[str, Gains]  # under the names of `KNOWLEDGE`
    averaged: Sequence[str]  # the covariances that are estimated from the draws instead
    with_covariances: bool  # whether the draws come with them
    links: Split
    antennas: Sequence[int]
    conjugate: bool
    amplitude: float
    draws: int

    @property
    def covariances(self) -> Gains | None:
        """The eavesdroppers'."""
        return self.knowledge.get(COVARIANCES)

    def links_of(self, name: str) -> Gains | None:
        """The channels that one of `KNOWLEDGE` is about."""
        return self.users if KNOWLEDGE[name][0] == "user" else self.eavesdroppers

    @property
    def drawn(self) -> bool:
        """Whether the eavesdroppers' channels are drawn from their covariances."""
        return self.covariances is not None and self.eavesdroppers is None

    @property
    def endless(self) -> bool:
        """Whether it can give any number of draws."""
        return self.drawn or (self.links.each_draw and self.users.shape[0] == 1)

    @property
    def repeats(self) -> bool:
        """Whether there are more draws than stored ones, which are then used in turn."""
        return self.draws > self.users.shape[0]

    @property
    def draw_bytes(self) -> float:
        """Of one stored draw, as it is read."""
        every = (self.users, self.eavesdroppers, *self.knowledge.values())
        arrays = {id(each): each for each in every}
        return sum(
            16.0 * math.prod(each.shape[1:]) * math.prod(next(iter(each)).lengths("sum"))
            for each in filter(None, arrays.values())
        )
