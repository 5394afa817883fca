"""The interface between a precoding algorithm and the rest of the package."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.channels.batch import Sizes
from fblsec.model.conditions import Conditions
from fblsec.model.problem import Problem
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec
from fblsec.support.settings import Settings

Phase2 = Literal["none", "paper", "exact"]
_ARRAYS = ("precoders", "served", "iterations", "converged", "upper_bounds")


@dataclass(frozen=True, eq=False)
class Design:
    """An algorithm's answer for a block of draws.

    Attributes:
        precoders: (draws, N, K), then any artificial-noise columns; `tr(F F^H) <= 1`.
        served: (draws, K), whose stream carries a message; None if every user's does.
        iterations: (draws,); None for a closed form.
        converged: (draws,), whether the tolerance stopped the iteration; None for a closed form.
        curves: (draws, steps) for each name. A draw that has stopped holds its last value.
        upper_bounds: (draws,), a proven bound on the clipped sum rate at the caps; or None.
    """

    precoders: ComplexArray
    served: BoolArray | None = None
    iterations: IntArray | None = None
    converged: BoolArray | None = None
    curves: dict[str, RealArray] = field(default_factory=dict)
    upper_bounds: RealArray | None = None

    def take(self, rows: IntArray) -> "Design":
        """The design for some of its draws."""
        arrays: dict[str, Any] = {
            n: a[rows] for n in _ARRAYS if (a := getattr(self, n)) is not None
        }
        curves = {name: values[rows] for name, values in self.curves.items()}
        return Design(**arrays, curves=curves)

    def put(self, rows: IntArray, other: "Design") -> None:
        """Overwrite some draws with `other`, which holds just those. Curves that it lacks stay."""
        for name in _ARRAYS:
            if getattr(self, name) is not None:
                getattr(self, name)[rows] = getattr(other, name)
        for name, values in other.curves.items():
            self.curves[name][rows] = values

    def carrying(self, users: int) -> BoolArray:
        """`served`, spelled out."""
        everyone = np.ones((len(self.precoders), users), bool)
        return everyone if self.served is None else self.served


def curve_scores(monitor: Problem, precoders: ComplexArray) -> dict[str, RealArray]:
    """One point of each curve: the clipped sum rate, and the objective if that is another."""
    rates = monitor.rates(
        monitor.project(precoders) if monitor.power_set.per_antenna else precoders
    )
    own = {} if monitor.objective.plain else {"objective_value": monitor.objective.clipped(rates)}
    return {"sum_secrecy_rate": np.maximum(rates, 0).sum(axis=-1), **own}


class Algorithm(Settings):
    """The `algorithm` group of the config: a precoder, and the Phase II that follows it."""

    name: str
    phase2: Annotated[
        Phase2,
        KeySpec(
            choices={"none": "no Phase II", "paper": "printed Phase II", "exact": "exact Phase II"}
        ),
    ] = "none"

    label: ClassVar[str] = ""  # in figures and tables; by default the name in capitals
    thread_safe: ClassVar[bool] = True  # whether blocks of draws may be designed at the same time
    chunk: ClassVar[int | None] = None  # draws in a block, if it is so slow that few should be
    works_in_span: ClassVar[bool] = False  # whether any basis of the channels' span will do
    # Of "threat", "objective" and "power". For the others `design` is given the paper's.
    designs_for: ClassVar[frozenset[str]] = frozenset()
    refuses: ClassVar[frozenset[str]] = frozenset()  # of `Conditions.departures`

    def check_conditions(self, conditions: Conditions) -> None:
        """Refuse, by name, a problem that the algorithm is not for."""
        if found := [
            typed for name, typed in conditions.departures().items() if name in self.refuses
        ]:
            problem = f"{self.name} does not support {' or '.join(found)}; direct does"
            raise InputError(problem, "algorithm")

    def check(self, sizes: Sizes) -> None:
        """Raise `InputError`, before any work, if the algorithm cannot run at these sizes."""

    def input_files(self) -> tuple[str, ...]:
        """The files outside the package whose content decides the precoders."""
        return ()

    @abstractmethod
    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Precoders for the problem's levels.

        `monitor` is the same problem on the true links, when curves are wanted. It serves to score
        the iterates, and must have no effect on them.
        """


class Alternating(Algorithm):
    """An algorithm that takes turns with Phase II, as in Algorithm 2."""

    outer_tolerance: float = Field(default=0.01, ge=0, title="of the weighted objective's gain")
    max_outer_iterations: int = Field(default=5, ge=1, le=1000)

    @property
    def keeps_best(self) -> bool:
        """Whether a round that lowers the weighted objective is undone."""
        return True

    @abstractmethod
    def refine(self, problem: Problem, previous: Design) -> Design:
        """Precoders for new levels, starting from those for the old ones."""
