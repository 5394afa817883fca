"""The interface between a precoding algorithm and the rest of the package."""

from abc import abstractmethod
from collections.abc import Mapping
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

# The fields of `Design` that are arrays with an entry for each draw.
_ARRAY_FIELDS = ("precoders", "served", "iterations", "converged", "upper_bounds")


@dataclass(frozen=True, eq=False)
class Design:
    """The result of an algorithm for a block of draws.

    Attributes:
        precoders: (draws, N, streams) with `tr(F F^H) <= 1`. The first K columns are the users',
            and any others are artificial noise.
        served: (draws, K), whether each user's stream carries a message. None if all of them do.
        iterations: (draws,), the number of steps taken. None for a closed form.
        converged: (draws,), whether the iteration met its tolerance. None for a closed form.
        curves: convergence curves (draws, steps), by name. A draw that stops early repeats its last
            value.
        upper_bounds: (draws,), a proven bound on the clipped sum rate at the caps; or None.
    """

    precoders: ComplexArray
    served: BoolArray | None = None
    iterations: IntArray | None = None
    converged: BoolArray | None = None
    curves: dict[str, RealArray] = field(default_factory=dict)
    upper_bounds: RealArray | None = None

    def take(self, rows: IntArray) -> "Design":
        """Return the design for the draws at these positions in the block."""
        arrays: dict[str, Any] = {name: array[rows] for name, array in self._arrays().items()}
        curves = {name: curve[rows] for name, curve in self.curves.items()}
        return Design(**arrays, curves=curves)

    def put(self, rows: IntArray, other: "Design") -> None:
        """Overwrite the draws at `rows` with `other`, which holds only those draws.

        Curves that `other` does not have are left unchanged.
        """
        for name, array in self._arrays().items():
            array[rows] = getattr(other, name)
        for name, curve in other.curves.items():
            self.curves[name][rows] = curve

    def served_mask(self, users: int) -> BoolArray:
        """Return `served` as an array (draws, K), which is all True if `served` is None."""
        if self.served is None:
            return np.ones((len(self.precoders), users), bool)
        return self.served

    def _arrays(self) -> dict[str, np.ndarray]:
        """Return the array fields that are not None, by name."""
        arrays = {name: getattr(self, name) for name in _ARRAY_FIELDS}
        return {name: array for name, array in arrays.items() if array is not None}


def curve_values(true_problem: Problem, precoders: ComplexArray) -> dict[str, RealArray]:
    """Return one point (draws,) of each convergence curve, for precoders (draws, N, streams).

    The curves are the clipped sum rate and, if it is something else, the objective.
    """
    if true_problem.power_set.per_antenna:
        precoders = true_problem.project(precoders)
    rates = true_problem.rates(precoders)
    values = {"sum_secrecy_rate": np.maximum(rates, 0).sum(axis=-1)}
    if not true_problem.objective.is_unweighted_sum:
        values["objective_value"] = true_problem.objective.combine_clipped(rates)
    return values


class Algorithm(Settings):
    """The `algorithm` group of the config: a way to design precoders, and the Phase II after it.

    A subclass implements `design`, and describes itself with the class variables.

    Attributes:
        name: the algorithm's name in configs and runs.
        phase2: how the error and leakage probabilities are set. "none" leaves them at their caps,
            "paper" uses Lemma 3, and "exact" keeps the true maximum over the eavesdroppers.
        tunable: the ranges in which `tune=true` chooses settings or options, by name, as in
            `{"alpha": {"low": 0.1, "high": 10, "scale": "log"}}`. They are added to the class's
            `free_parameters`. None keeps a parameter fixed.
    """

    name: str
    phase2: Annotated[
        Phase2,
        KeySpec(
            choices={"none": "no Phase II", "paper": "printed Phase II", "exact": "exact Phase II"}
        ),
    ] = "none"
    # It changes no result by itself, so it is not among a run's parameters.
    tunable: dict[str, dict[str, Any] | None] = Field(
        default={},
        exclude=True,
        repr=False,
        description="ranges by name, as in {weight:{low:0,high:1}}",
    )

    # The ranges in which `tune=true` chooses the settings that are still at their defaults.
    free_parameters: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    # The name in figures and tables. If it is empty, `name` is written in capitals.
    label: ClassVar[str] = ""
    # Whether several threads may call `design` at the same time.
    thread_safe: ClassVar[bool] = True
    # The number of draws in a block, for an algorithm so slow that its blocks should be small.
    chunk: ClassVar[int | None] = None
    # Whether `design` may be given the smaller problem of `Problem.reduce_to_span`.
    works_in_span: ClassVar[bool] = False
    # Which of "threat", "objective" and "power" the design takes into account. For the others,
    # `design` is given the paper's assumptions.
    designs_for: ClassVar[frozenset[str]] = frozenset()
    # The keys of `Conditions.differences_from_paper` that the algorithm does not support.
    refuses: ClassVar[frozenset[str]] = frozenset()

    def __hash__(self) -> int:
        """Return a hash of the settings, apart from the dictionary `tunable`."""
        return hash(tuple(value for name, value in self if name != "tunable"))

    def declared_ranges(self) -> dict[str, Mapping[str, Any]]:
        """Return the range of each parameter that can be tuned or searched, by its name."""
        ranges = {**self.free_parameters, **self.tunable}
        return {name: span for name, span in ranges.items() if span is not None}

    def free_names(self) -> list[str]:
        """Return the parameters that `tune=true` chooses unless it is told which.

        These have a range under `tunable`, or a built-in range and still their default value.
        """
        may_change = self.tunable.keys() | self.unchanged_keys()
        return [name for name in self.declared_ranges() if name in may_change]

    def block_size(self, conditions: Conditions) -> int | None:
        """Return the number of draws in a block under these conditions, or None for any number."""
        return self.chunk

    def check_conditions(self, conditions: Conditions) -> None:
        """Raise an error that names any of these conditions that the algorithm does not support."""
        differences = conditions.differences_from_paper()
        unsupported = [override for part, override in differences.items() if part in self.refuses]
        if unsupported:
            message = f"{self.name} does not support {' or '.join(unsupported)}; direct does"
            raise InputError(message, "algorithm")

    def check(self, sizes: Sizes) -> None:
        """Raise `InputError`, before any work, if the algorithm cannot run at these sizes."""

    def input_files(self) -> tuple[str, ...]:
        """Return the paths of the user's files whose content determines the precoders."""
        return ()

    @abstractmethod
    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Return precoders for the problem, at its error and leakage probabilities.

        Args:
            problem: the design problem.
            monitor: the true problem, if convergence curves are wanted. It is only used to score
                the iterates, and must have no effect on them.
        """


class Alternating(Algorithm):
    """An algorithm that alternates with Phase II, as in the paper's Algorithm 2.

    Attributes:
        outer_tolerance: a draw stops when a round raises the weighted objective by at most this.
        max_outer_iterations: the largest number of rounds.
    """

    outer_tolerance: float = Field(
        default=0.01, ge=0, title="stop when a round gains less in the weighted objective"
    )
    max_outer_iterations: int = Field(default=5, ge=1, le=1000)

    @property
    def keeps_best(self) -> bool:
        """Whether a round that lowers the weighted objective is undone."""
        return True

    @abstractmethod
    def refine(self, problem: Problem, previous: Design) -> Design:
        """Return precoders for the problem's new probabilities, starting from `previous`."""
