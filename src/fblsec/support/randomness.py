"""Random numbers that belong to a draw, whatever the total, the chunks or the threads."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from fblsec.support.arrays import ComplexArray, IntArray

# Draws that share a generator. It is part of what a seed means: changing it changes every result.
GROUP = 32


class Stream(IntEnum):
    """Independent uses of one seed. The numbers, too, are part of what a seed means."""

    USER_PLACES = 0
    USER_FADING = 1
    EAVESDROPPER_PLACES = 2
    EAVESDROPPER_FADING = 3
    START = 4
    OUTAGE = 5
    SPLIT = 6
    POOL = 7
    FILE_FADING = 8
    CUSTOM_CHANNEL = 9
    USER_ESTIMATES = 10
    EAVESDROPPER_ESTIMATES = 11


def generator(seed: int, *key: int) -> np.random.Generator:
    """The generator for one use of a seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> ComplexArray:
    """Circular Gaussian numbers of variance 1."""
    return rng.normal(0, np.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]


def per_draw(
    sample: Callable[[np.random.Generator, tuple[int, ...]], np.ndarray],
    shape: tuple[int, ...],
    draws: IntArray,
    seed: int,
    *key: int,
) -> np.ndarray:
    """An array (draws, *shape) for the given draw numbers, which must rise.

    `sample(rng, shape)` makes the numbers. Adding to the first axis of `shape` keeps the earlier
    entries, so a fifth user leaves the first four as they were.
    """
    groups, starts = np.unique(draws // GROUP, return_index=True)
    parts = [
        sample(generator(seed, *key, group), (shape[0], GROUP, *shape[1:])).swapaxes(0, 1)[places]
        for group, places in zip(groups, np.split(draws % GROUP, starts[1:]), strict=True)
    ]
    return np.ascontiguousarray(np.concatenate(parts))
