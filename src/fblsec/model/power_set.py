"""The transmit power constraint."""

from dataclasses import dataclass

import numpy as np

from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus


@dataclass(frozen=True)
class PowerSet:
    """The set of precoders that satisfy the power limit.

    Attributes:
        per_antenna: if False, the limit is `tr(F F^H) <= 1`, the paper's equation (14). If True,
            each of the N rows of F may have a power of up to 1 / N.
    """

    per_antenna: bool = False

    def used_fraction(self, precoders: ComplexArray) -> RealArray:
        """Return the fraction (draws,) of the power limit that precoders (draws, N, streams) use.

        Under a per-antenna limit, this is the fraction that the antenna with the most power uses.
        """
        powers = squared_modulus(np.ascontiguousarray(precoders))
        if self.per_antenna:
            antennas = powers.shape[-2]
            return antennas * powers.sum(axis=-1).max(axis=-1)
        return powers.sum(axis=(-2, -1))

    def project(self, precoders: ComplexArray) -> ComplexArray:
        """Return precoders (draws, N, streams), scaled down to the limit where they exceed it.

        Each matrix is scaled as a whole, which keeps its nulls.
        """
        excess = np.maximum(self.used_fraction(precoders), 1)
        return precoders / np.sqrt(excess)[..., None, None]
