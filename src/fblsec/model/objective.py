"""The three parts of a problem that are rules and not numbers. Each default is the paper's."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from fblsec.support.arrays import RealArray
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings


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
    weights: Annotated[
        tuple[Annotated[float, Field(ge=0, le=1e9)], ...] | None,
        KeySpec("Weights", phrase="weights {}", noun="weights", choices={"null": "equal weights"}),
    ] = Field(default=None, description="a list with a number >= 0 for each user, or null")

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
