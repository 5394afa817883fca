"""The paper's algorithms: generalised power iteration (GPI), alone and alternating with Phase II.

This module holds their settings and prepares the arrays for a compiled kernel. To learn how the
iteration works, first read `benchmarks/transcription.py`, which follows the paper line by line.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Alternating, Design, Phase2
from fblsec.algorithms.kernels.inputs import as_real_rows, kernel_inputs
from fblsec.algorithms.kernels.power_iteration import CURVES, Options, run_power_iteration
from fblsec.algorithms.linear import require_enough_antennas
from fblsec.algorithms.starts import (
    INITIAL_NOISE_FRACTION,
    Init,
    Seed,
    add_noise_columns,
    initial_precoders,
)
from fblsec.channels.batch import Sizes
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, IntArray, RealArray
from fblsec.support.keys import KeySpec

Alpha = Annotated[float, Field(ge=1e-3, le=1e6)]
Sinr = Annotated[float, Field(ge=1e-8, le=1e12)]


class Iterative(Algorithm):
    """The settings of every iterative algorithm: where it starts and when it stops.

    `Gpi` describes them.
    """

    init: Annotated[
        Init,
        KeySpec(
            choices={
                "rzf": "from RZF",
                "mrt": "from MRT",
                "zf": "from ZF",
                "rzf_eve": "from RZF-EVE",
                "random": "from a random start",
                "best": "from the best start",
            }
        ),
    ] = "rzf"
    init_seed: Seed = 0
    random_starts: int = Field(
        default=2, ge=0, le=100, title="the number of random starts that init=best tries"
    )
    tolerance: float = Field(default=0.01, ge=0, title="stop when the precoder changes by less")
    max_iterations: int = Field(default=15, ge=1, le=100_000)

    works_in_span: ClassVar[bool] = True

    def check(self, sizes: Sizes) -> None:
        """Raise an error if the start is zero forcing and there are too few antennas for it."""
        if self.init == "zf":
            require_enough_antennas(sizes, "zf", "algorithm.init")


class PowerIteration(Iterative):
    """Algorithm 1, for subclasses that do or do not include the eavesdroppers' terms."""

    safeguard: Annotated[bool, KeySpec(choices={"true": "safeguarded", "false": "as printed"})] = (
        Field(default=True, title="false gives the published algorithm")
    )
    linearisation: Annotated[
        Sinr | Literal["current"],
        KeySpec(
            "Linearisation SINR",
            phrase="linearised at SINR {}",
            noun="linearisation",
            choices={"current": "linearised at the current SINR"},
        ),
    ] = Field(default=1.0, title="the SINR at which Lemma 1 is tight, or current")

    free_parameters: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "init": {"choices": ["rzf", "mrt", "rzf_eve", "best"]},
        "linearisation": {"low": 0.01, "high": 100, "scale": "log"},
    }

    def _iterate_from_all_starts(
        self, problem: Problem, monitor: Problem | None, alpha: float, artificial_noise: bool
    ) -> Design:
        """Iterate from each start, and keep for each draw the best result on the design problem."""
        starts = initial_precoders(problem, self.init, self.init_seed, self.random_starts)
        if artificial_noise:
            starts = [add_noise_columns(problem, start, INITIAL_NOISE_FRACTION) for start in starts]
        best = self._iterate(problem, starts[0], monitor, alpha)
        for start in starts[1:]:
            candidate = self._iterate(problem, start, monitor, alpha)
            is_better = problem.value(candidate.precoders) > problem.value(best.precoders)
            rows = np.flatnonzero(is_better)
            best.put(rows, candidate.take(rows))
        return best

    def _iterate(
        self, problem: Problem, start: ComplexArray, monitor: Problem | None, alpha: float
    ) -> Design:
        """Run the power iteration from precoders (draws, N, streams) of power 1."""
        draws, _, streams = start.shape
        design_inputs = kernel_inputs(problem, streams)
        true_inputs: tuple
        if monitor is None:
            # No curves are wanted, so the kernel gets a true problem with no receivers.
            no_values = np.empty((draws, 0))
            true_inputs = (design_inputs.shape._replace(users=0, links=0), no_values, no_values)
            curve_length = 0
        else:
            true_inputs = kernel_inputs(monitor, streams)
            curve_length = self.max_iterations + 1
        # The kernel reads 0 as "the current SINR".
        linearisation = 0.0 if self.linearisation == "current" else self.linearisation

        # The kernel writes its results into these three arrays.
        beams = np.array(start.swapaxes(1, 2), order="C")
        outcomes = np.empty((draws, 2))
        curves = np.empty((draws, curve_length, len(CURVES)))
        run_power_iteration(
            *design_inputs,
            *true_inputs,
            Options(alpha, linearisation, self.safeguard, self.tolerance, self.max_iterations),
            as_real_rows(beams),
            outcomes,
            as_real_rows(curves),
        )
        steps = outcomes[:, 0].astype(int)
        last_step_sizes = outcomes[:, 1]
        return Design(
            beams.swapaxes(1, 2),
            iterations=steps,
            converged=last_step_sizes <= self.tolerance,
            curves=_complete_curves(curves, steps, problem.data_share) if curves.size else {},
        )


def _complete_curves(curves: RealArray, steps: IntArray, data_share: float) -> dict[str, RealArray]:
    """Return the kernel's curves by name, each (draws, points), filled in to the last point.

    After a draw has stopped, its rates repeat their last values and its step size is 0.

    Args:
        curves: (draws, points, len(CURVES)). The last curve is the step size, and the others are
            rates.
        steps: (draws,), the last point that the kernel wrote.
        data_share: the fraction of the symbols that carry data. It multiplies the rates.
    """
    draws, length, _ = curves.shape
    points = np.arange(length)
    last_points = steps[:, None]
    completed = curves[np.arange(draws)[:, None], np.minimum(points, last_points)]
    completed[..., :-1] *= data_share
    step_sizes = completed[..., -1]
    step_sizes[points > last_points] = 0
    step_sizes[:, 0] = np.nan  # no step leads to the start
    return {name: completed[..., index] for index, name in enumerate(CURVES)}


class FblSeMax(PowerIteration):
    """FBL-SE-MAX: the baseline that maximises the users' spectral efficiency at finite blocklength.

    It is Algorithm 1 without the eavesdroppers' terms, but it is still scored against the
    eavesdroppers. It has the settings of `Gpi`, except `alpha` and `artificial_noise`.

    Examples:
        >>> import fblsec
        >>> fblsec.solve(fblsec.OneRing().draw(3), fblsec.FblSeMax()).leakages.shape
        (3, 4, 4)
    """

    name: Literal["fbl_se_max"] = "fbl_se_max"

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Run Algorithm 1 on the problem without its eavesdroppers, where alpha has no effect."""
        users_only = problem.without_eavesdroppers()
        return self._iterate_from_all_starts(users_only, monitor, alpha=1.0, artificial_noise=False)


class SecurePowerIteration(PowerIteration):
    """Algorithm 1 with the eavesdroppers' terms. `Gpi` describes its settings."""

    alpha: Annotated[
        Alpha, KeySpec("LogSumExp sharpness", symbol=r"\alpha", phrase="alpha = {}", noun="alpha")
    ] = Field(default=10.0, title="the sharpness of the LogSumExp over eavesdroppers")
    artificial_noise: bool = False

    free_parameters: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "alpha": {"low": 0.001, "high": 1000, "scale": "log"},
        **PowerIteration.free_parameters,
        "artificial_noise": {"choices": [False, True]},
    }

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Run Algorithm 1 at the problem's error and leakage probabilities."""
        return self._iterate_from_all_starts(problem, monitor, self.alpha, self.artificial_noise)


class Gpi(SecurePowerIteration):
    """Algorithm 1: generalised power iteration on a lower bound of the sum secrecy rate.

    The error and leakage probabilities stay at their caps. With `f = vec(F)`, the iteration solves
    the optimality condition of the paper's Lemma 2, equation (39), by repeating

    ```
    f <- B_KKT(f)^-1 A_KKT(f) f,   then f <- f / |f|
    ```

    Attributes:
        alpha: the sharpness of the LogSumExp that replaces the maximum over the eavesdroppers, in
            equation (17).
        safeguard: whether to halve a step until the bound does not fall. False gives the published
            algorithm.
        linearisation: the SINR at which the bound of Lemma 1, equation (22), is tight. "current"
            uses the SINRs of each iterate.
        init: the start: "rzf", "mrt", "zf", "rzf_eve" or "random". "best" tries them all, and keeps
            the best result for each draw.
        init_seed: the seed of the random starts.
        random_starts: the number of random starts that "best" tries.
        tolerance: the iteration stops when f changes by less than this.
        max_iterations: the largest number of steps.
        artificial_noise: whether to add columns of artificial noise, which jam the eavesdroppers.
        phase2: "none", "paper" or "exact". Phase II runs once, after the last step.

    Examples:
        >>> import fblsec
        >>> published = fblsec.Gpi(safeguard=False, alpha=0.1)
        >>> bool(fblsec.solve(fblsec.OneRing().draw(8), published).iterations.max() <= 15)
        True
    """

    name: Literal["gpi"] = "gpi"

    label: ClassVar[str] = "Algorithm 1"


class Joint(Alternating, SecurePowerIteration):
    """Algorithm 2: rounds of Algorithm 1 and Phase II, each starting from the result of the last.

    It has the settings of `Gpi` too. `Tradeoff` defines the weighted objective of Phase II.

    Attributes:
        phase2: "paper" uses Lemma 3. "exact" keeps the true maximum over the eavesdroppers.
        outer_tolerance: it stops when a round raises the weighted objective by at most this.
        max_outer_iterations: the largest number of rounds.

    Examples:
        >>> import fblsec
        >>> solution = fblsec.solve(fblsec.OneRing().draw(8), fblsec.Joint(phase2="exact"))
        >>> bool(solution.leakages.max() < 1e-9)
        True
    """

    name: Literal["joint"] = "joint"
    phase2: Phase2 = "paper"

    label: ClassVar[str] = "Algorithm 2"

    @property
    def keeps_best(self) -> bool:
        """Whether a round that lowers the weighted objective is undone: only with the safeguard."""
        return self.safeguard

    def refine(self, problem: Problem, previous: Design) -> Design:
        """Run Algorithm 1 at the new probabilities, starting from the previous precoders."""
        return self._iterate(problem, previous.precoders, None, self.alpha)
