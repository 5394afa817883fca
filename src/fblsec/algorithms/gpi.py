"""The paper's algorithms: generalised power iteration, alone and alternating with Phase II.

`benchmarks/transcription.py` is Algorithm 1 just as the paper writes it: read that first.
"""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Alternating, Design, Phase2
from fblsec.algorithms.kernels.inputs import inputs_of
from fblsec.algorithms.kernels.packs import rows_of
from fblsec.algorithms.kernels.power_iteration import CURVES, Options, iterate
from fblsec.algorithms.linear import require_enough_antennas
from fblsec.algorithms.starts import NOISE_SHARE, Init, Seed, starts, with_noise
from fblsec.channels.batch import Sizes
from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray, IntArray, RealArray
from fblsec.support.keys import KeySpec

Alpha = Annotated[float, Field(ge=1e-3, le=1e6)]
Point = Annotated[float, Field(ge=1e-8, le=1e12)]


class Iterative(Algorithm):
    """What all iterative algorithms are told: where to start, and when to stop."""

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
    random_starts: int = Field(default=2, ge=0, le=100, title="how many init=best tries")
    tolerance: float = Field(default=0.01, ge=0, title="of the precoder's step")
    max_iterations: int = Field(default=15, ge=1, le=100_000)

    works_in_span: ClassVar[bool] = True

    def check(self, sizes: Sizes) -> None:
        if self.init == "zf":
            require_enough_antennas(sizes, "zf", "algorithm.init")


class PowerIteration(Iterative):
    """Algorithm 1, with or without the eavesdroppers' terms."""

    safeguard: Annotated[bool, KeySpec(choices={"true": "safeguarded", "false": "as printed"})] = (
        Field(default=True, title="false is the algorithm as printed")
    )
    linearisation: Annotated[
        Point | Literal["current"],
        KeySpec(
            "Linearisation SINR",
            phrase="linearised at SINR {}",
            noun="linearisation",
            choices={"current": "linearised at the current SINR"},
        ),
    ] = Field(default=1.0, title="the SINR at which Lemma 1 is tight, or current")

    def _from_best_start(
        self, problem: Problem, monitor: Problem | None, alpha: float, noise: bool
    ) -> Design:
        """Iterate from each start, and keep for each draw the best by the rate in sight."""
        first, *others = (
            with_noise(problem, start, NOISE_SHARE) if noise else start
            for start in starts(problem, self.init, self.init_seed, self.random_starts)
        )
        best = self._iterate(problem, first, monitor, alpha)
        for start in others:
            rival = self._iterate(problem, start, monitor, alpha)
            ours, theirs = (problem.value(each.precoders) for each in (best, rival))
            rows = np.flatnonzero(theirs > ours)
            best.put(rows, rival.take(rows))
        return best

    def _iterate(
        self, problem: Problem, start: ComplexArray, monitor: Problem | None, alpha: float
    ) -> Design:
        """From starts (draws, N, streams) of power 1."""
        draws, _, streams = start.shape
        known, unread = inputs_of(problem, streams), np.empty((draws, 0))
        nobody = known.shape._replace(users=0, links=0)
        truth = (nobody, unread, unread) if monitor is None else inputs_of(monitor, streams)
        point = 0.0 if self.linearisation == "current" else self.linearisation
        beams = np.array(start.swapaxes(1, 2), order="C")
        outcomes = np.empty((draws, 2))
        curves = np.empty((draws, 0 if monitor is None else self.max_iterations + 1, len(CURVES)))
        iterate(
            *known,
            *truth,
            Options(alpha, point, self.safeguard, self.tolerance, self.max_iterations),
            rows_of(beams),
            outcomes,
            rows_of(curves),
        )
        steps = outcomes[:, 0].astype(int)
        return Design(
            beams.swapaxes(1, 2),
            iterations=steps,
            converged=outcomes[:, 1] <= self.tolerance,
            curves=_held(curves, steps, problem.data_share) if curves.size else {},
        )


def _held(curves: RealArray, steps: IntArray, data_share: float) -> dict[str, RealArray]:
    """A draw that has stopped holds its last values, and moves no more."""
    every, last = np.arange(curves.shape[1]), steps[:, None]
    held = curves[np.arange(len(steps))[:, None], np.minimum(every, last)]
    held[..., :-1] *= data_share
    held[every > last, -1], held[:, 0, -1] = 0, np.nan  # no step leads to the start
    return {name: held[..., i] for i, name in enumerate(CURVES)}


class FblSeMax(PowerIteration):
    """FBL-SE-MAX: Algorithm 1 blind to the eavesdroppers. It is scored against them all the same.

    It has the settings of `Gpi`, but for `alpha` and `artificial_noise`.

    Examples:
        >>> import fblsec
        >>> fblsec.solve(fblsec.OneRing().draw(3), fblsec.FblSeMax()).leakages.shape
        (3, 4, 4)
    """

    name: Literal["fbl_se_max"] = "fbl_se_max"

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        blind = problem.without_eavesdroppers()
        return self._from_best_start(blind, monitor, alpha=1.0, noise=False)


class SecurePowerIteration(PowerIteration):
    """Algorithm 1 with the eavesdroppers' terms; `alpha` sharpens their LogSumExp."""

    alpha: Annotated[
        Alpha, KeySpec("LogSumExp sharpness", symbol=r"\alpha", phrase="alpha = {}", noun="alpha")
    ] = Field(default=10.0, title="the sharpness of the LogSumExp")
    artificial_noise: bool = False

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        return self._from_best_start(problem, monitor, self.alpha, self.artificial_noise)


class Gpi(SecurePowerIteration):
    """Algorithm 1: generalised power iteration on a lower bound of the sum rate, at the caps.

    With `f = vec(F)`, each step is that of the paper's Lemma 2:

    ```
    f <- B_KKT(f)^-1 A_KKT(f) f,   then f <- f / |f|
    ```

    Attributes:
        alpha: the sharpness of the LogSumExp that stands for the maximum over eavesdroppers.
        safeguard: halve a step until the bound does not fall. False is the algorithm as printed.
        linearisation: the SINR at which the bound of Lemma 1 is tight, or "current".
        init: the start: "rzf", "mrt", "zf", "rzf_eve", "random", or the "best" of them all.
        init_seed: of random starts.
        random_starts: how many of them "best" tries.
        tolerance: it stops once f moves by less.
        max_iterations: or after this many steps.
        artificial_noise: whether to add jamming columns.
        phase2: "none", "paper" or "exact"; it runs once, after the last step.

    Examples:
        >>> import fblsec
        >>> printed = fblsec.Gpi(safeguard=False, alpha=0.1)
        >>> bool(fblsec.solve(fblsec.OneRing().draw(8), printed).iterations.max() <= 15)
        True
    """

    name: Literal["gpi"] = "gpi"

    label: ClassVar[str] = "Algorithm 1"


class Joint(Alternating, SecurePowerIteration):
    """Algorithm 2: Algorithm 1 and Phase II in turn, each round going on from the last.

    It has the settings of `Gpi`, and `Tradeoff` gives the objective of Phase II.

    Attributes:
        phase2: "paper" is Lemma 3; "exact" keeps the true maximum over eavesdroppers.
        outer_tolerance: it stops once a round gains less of that objective.
        max_outer_iterations: or after this many rounds.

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
        return self.safeguard

    def refine(self, problem: Problem, previous: Design) -> Design:
        return self._iterate(problem, previous.precoders, None, self.alpha)
