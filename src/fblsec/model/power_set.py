"""The transmit power constraint."""

from dataclasses import dataclass

import numpy as np

from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus


@dataclass(frozen=True)
class PowerSet:
    """The precoders that may be sent: `tr(F F^H) <= 1`, or each row of F at a power up to 1 / N."""

    per_antenna: bool = False

    def load(self, precoders: ComplexArray) -> RealArray:
        """(draws,): the share of the limit that precoders (draws, N, streams) reach."""
        powers = squared_modulus(np.ascontiguousarray(precoders))
        if self.per_antenna:
            return powers.shape[-2] * powers.sum(axis=-1).max(axis=-1)
        return powers.sum(axis=(-2, -1))

    def project(self, precoders: ComplexArray) -> ComplexArray:
        """Precoders above the limit are scaled down to it as a whole, which keeps their nulls."""
        return precoders / np.sqrt(np.maximum(self.load(precoders), 1))[..., None, None]
