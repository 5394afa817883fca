"""The eavesdroppers' receivers, and their SINRs."""

from dataclasses import dataclass

import numpy as np

from fblsec.model.rates import combined_sinrs, stream_sinrs
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus


@dataclass(frozen=True)
class Eavesdropping:
    """Who listens, and how.

    Arrays have an entry for each of the eavesdroppers' links, and consecutive links make up one
    receiver. It uses the best linear combiner, and each of its links is given the SINR of that.

    Attributes:
        colluding: whether all the links are one receiver, which has the strictest of their levels.
        cancelling: whether a receiver knows the other users' streams, and takes them away.
        antennas: the links of one eavesdropper.

    Examples:
        >>> import fblsec
        >>> fblsec.Eavesdropping(antennas=2).receiver_size(links=6)
        2
    """

    colluding: bool = False
    cancelling: bool = False
    antennas: int = 1

    def receiver_size(self, links: int) -> int:
        """How many of the eavesdroppers' links are combined."""
        return max(links, 1) if self.colluding else self.antennas

    def sinrs(self, amplitudes: ComplexArray, users: int, means: bool = True) -> RealArray:
        """(..., M, K), link m on stream k, from what the links hear: (..., M, rows, streams).

        With `means` a link's first row is its mean; the others are its uncertainty.
        """
        *leading, links, rows, streams = amplitudes.shape
        size = self.receiver_size(links)
        if size == 1 or not links:
            return stream_sinrs(amplitudes, users, self.cancelling)
        heard = amplitudes.reshape(-1, size, rows, streams)
        errors = squared_modulus(heard[:, :, int(means) :]).sum(axis=2) if rows > means else None
        found = combined_sinrs(heard[:, :, 0] * means, errors, users, self.cancelling)
        return np.repeat(found, size, axis=0).reshape(*leading, links, users)

    def strictest(self, leakages: RealArray) -> RealArray:
        """Levels (..., M, K), with each link at the least level of its receiver."""
        *leading, links, users = leakages.shape
        size = self.receiver_size(links)
        if size == 1:
            return leakages
        least = leakages.reshape(*leading, links // size, size, users).min(axis=-2)
        return np.repeat(least, size, axis=-2)
