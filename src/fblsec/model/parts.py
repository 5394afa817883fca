"""The three parts of a problem that are rules and not numbers. Each default is the paper's."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from fblsec.model.rates import combined_sinrs, stream_sinrs
from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus
from fblsec.support.settings import Settings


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


class Objective(Settings):
    """What is made of the users' secrecy rates: `sum_k w_k R_k`, or `min_k w_k R_k`.

    Attributes:
        name: "sum" or "max_min".
        weights: `w_k`, one for each user; None makes them all 1. Under "max_min" a user with
            twice the weight needs half the rate.

    Examples:
        >>> import numpy as np, fblsec
        >>> fblsec.Objective(name="max_min", weights=[1, 2]).clipped(np.array([[3.0, 1.0]]))
        array([2.])
    """

    name: Literal["sum", "max_min"] = "sum"
    weights: tuple[Annotated[float, Field(ge=0, le=1e9)], ...] | None = Field(
        default=None, description="a list with a number >= 0 for each user, or null"
    )

    @property
    def plain(self) -> bool:
        """Whether it is the paper's, the sum with no weights."""
        return self.name == "sum" and all(weight == 1 for weight in self.weights or ())

    def weighted(self, rates: RealArray) -> RealArray:
        """`w_k` times each entry of (..., K)."""
        return rates if self.weights is None else rates * self.weights

    def of(self, rates: RealArray) -> RealArray:
        """(draws,), of rates (draws, K) as they are. Phase II goes by this, as in the paper."""
        each = self.weighted(rates)
        return each.sum(axis=-1) if self.name == "sum" else each.min(axis=-1)

    def clipped(self, rates: RealArray) -> RealArray:
        """The same with each rate clipped at 0, since a user with none is simply not served."""
        return self.of(np.maximum(rates, 0))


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
