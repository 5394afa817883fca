"""The objective: how the users' secrecy rates are combined into the one number to maximise.

Everything that depends on an objective's name is in its `ObjectiveKind`. Other code asks
`objective.kind`. Where it must choose between routines, it uses a `match` on `objective.name` that
ends in `assert_never`, so that the type checker lists every place that a new objective needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.support.arrays import RealArray
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings

ObjectiveName = Literal["sum", "max_min"]
PAPER_OBJECTIVE: ObjectiveName = "sum"


class ObjectiveKind(ABC):
    """One way to combine the weighted rates `w_k R_k`.

    Attributes:
        phrase: the objective's name in a legend or a caption.
        label: the name of its value on an axis.
        weighted_label: the same, if the users have weights.
        serves_every_user: whether every user must be served. If not, a design may drop users.
    """

    phrase: ClassVar[str]
    label: ClassVar[str]
    weighted_label: ClassVar[str]
    serves_every_user: ClassVar[bool]

    @abstractmethod
    def combine(self, weighted_rates: RealArray) -> RealArray:
        """Return the objective (...) of the weighted rates (..., K)."""

    @abstractmethod
    def is_always_zero(self, weights: Sequence[float]) -> bool:
        """Return whether these weights make the objective 0 for every precoder."""

    @abstractmethod
    def weight_scale(self, weights: RealArray) -> float:
        """Return the divisor of the weights that gives the objective its unweighted size."""


class SumRate(ObjectiveKind):
    """The weighted sum `sum_k w_k R_k`. With equal weights it is the paper's objective."""

    phrase = "sum-rate objective"
    label = "Sum secrecy rate"
    weighted_label = "Weighted sum rate"
    serves_every_user = False

    def combine(self, weighted_rates: RealArray) -> RealArray:
        """Return the sum over the users."""
        return weighted_rates.sum(axis=-1)

    def is_always_zero(self, weights: Sequence[float]) -> bool:
        """Return whether all the weights are 0."""
        return not any(weights)

    def weight_scale(self, weights: RealArray) -> float:
        """Return the mean weight."""
        return weights.mean()


class MinRate(ObjectiveKind):
    """The smallest weighted rate, `min_k w_k R_k`. Maximising it gives max-min fairness."""

    phrase = "max-min objective"
    label = "Weakest user's rate"
    weighted_label = "Least weighted rate"
    serves_every_user = True

    def combine(self, weighted_rates: RealArray) -> RealArray:
        """Return the minimum over the users."""
        return weighted_rates.min(axis=-1)

    def is_always_zero(self, weights: Sequence[float]) -> bool:
        """Return whether any weight is 0."""
        return not all(weights)

    def weight_scale(self, weights: RealArray) -> float:
        """Return the smallest weight."""
        return weights.min()


OBJECTIVE_KINDS: dict[ObjectiveName, ObjectiveKind] = {"sum": SumRate(), "max_min": MinRate()}


class Objective(Settings):
    """The function of the secrecy rates to maximise: `sum_k w_k R_k`, or `min_k w_k R_k`.

    Attributes:
        name: "sum" or "max_min".
        weights: `w_k`, one for each user. None makes them all 1. Under "max_min", a user with
            twice the weight needs half the rate.

    Examples:
        >>> import numpy as np, fblsec
        >>> objective = fblsec.Objective(name="max_min", weights=[1, 2])
        >>> objective.combine_clipped(np.array([[3.0, 1.0]]))
        array([2.])
    """

    name: ObjectiveName = PAPER_OBJECTIVE
    weights: Annotated[
        tuple[Annotated[float, Field(ge=0, le=1e9)], ...] | None,
        KeySpec("Weights", phrase="weights {}", noun="weights", choices={"null": "equal weights"}),
    ] = Field(default=None, description="a list with a number >= 0 for each user, or null")

    @property
    def kind(self) -> ObjectiveKind:
        """The rules and labels that depend on `name`."""
        return OBJECTIVE_KINDS[self.name]

    @property
    def label(self) -> str:
        """The name of the objective's value on an axis, such as "Weighted sum rate"."""
        return self.kind.weighted_label if self.weights else self.kind.label

    @property
    def is_sum(self) -> bool:
        """Whether the rates are added up, as in the paper, with or without weights."""
        return self.name == PAPER_OBJECTIVE

    @property
    def is_unweighted_sum(self) -> bool:
        """Whether this is the paper's objective: the sum of the rates, with all weights 1."""
        return self.is_sum and all(weight == 1 for weight in self.weights or ())

    def weighted(self, rates: RealArray) -> RealArray:
        """Return `w_k R_k`, (..., K), for rates (..., K)."""
        return rates if self.weights is None else rates * self.weights

    def combine(self, rates: RealArray) -> RealArray:
        """Return the objective (draws,) of rates (draws, K), which may be negative.

        Phase II uses this value, as in the paper.
        """
        return self.kind.combine(self.weighted(rates))

    def combine_clipped(self, rates: RealArray) -> RealArray:
        """Return the objective (draws,) of `max(R_k, 0)`, for rates (draws, K).

        A user whose rate is negative is not served, and so counts as 0.
        """
        return self.combine(np.maximum(rates, 0))
