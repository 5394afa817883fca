"""Counting how many of a file's draws are exact copies of an earlier draw."""

from typing import NamedTuple

import numpy as np

from fblsec.support.arrays import ComplexArray

MAX_COMPARED_DRAWS = 200_000


class Repeats(NamedTuple):
    """The numbers of draws that repeat an earlier draw.

    Attributes:
        compared: the number of draws that were compared.
        whole: those in which all channels repeat.
        users: those in which the users' channels repeat.
        eavesdroppers: those in which the eavesdroppers' channels repeat.
    """

    compared: int
    whole: int
    users: int
    eavesdroppers: int


class RepeatCounter:
    """Keeps a hash of each draw, so that a file can be compared with itself in pieces."""

    def __init__(self) -> None:
        self._users: list[int | None] = []
        self._eavesdroppers: list[int | None] = []

    def add(self, users: ComplexArray, eavesdroppers: ComplexArray) -> None:
        """Record further draws. The shapes are (draws, K, N) and (draws, M, N)."""
        self._users += _hash_draws(users)
        self._eavesdroppers += _hash_draws(eavesdroppers)

    def count(self) -> Repeats:
        """Return the repeats among the draws that were recorded."""
        pairs = zip(self._users, self._eavesdroppers, strict=True)
        whole = [None if pair == (None, None) else hash(pair) for pair in pairs]
        return Repeats(
            compared=len(whole),
            whole=_count_repeats(whole),
            users=_count_repeats(self._users),
            eavesdroppers=_count_repeats(self._eavesdroppers),
        )


def _hash_draws(gains: ComplexArray) -> list[int | None]:
    """Return a hash of each draw, or None if it is all zero, as independent draws can be."""
    nonzero_counts = np.count_nonzero(gains, axis=(1, 2)).tolist()
    return [
        hash(draw.tobytes()) if nonzero_count else None
        for draw, nonzero_count in zip(gains, nonzero_counts, strict=True)
    ]


def _count_repeats(hashes: list[int | None]) -> int:
    """Return how many hashes, apart from None, are equal to an earlier one."""
    present = [value for value in hashes if value is not None]
    return len(present) - len(set(present))
