"""The settings of `robust`, and its design of a block of draws."""

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Alternating, Design, curve_values
from fblsec.algorithms.direct import Direct
from fblsec.algorithms.starts import noise_column_count
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.limits import require_memory

if TYPE_CHECKING:
    from fblsec.algorithms.robust.search import Snapshot

# Under a lower outage target than this, the samples grow in proportion, up to the given factor.
_USUAL_TARGET = 0.05
_MAX_SAMPLE_FACTOR = 64
# For each row of a link and each sample: one complex number in each of the two sets of samples.
_BYTES_PER_ROW = 32


class Robust(Alternating):
    """Maximisation of the objective on random samples of the links that are uncertain.

    This algorithm is not in the paper. With an outage target it maximises the objective of the
    promised rates, and otherwise the mean of the objective. It chooses the users to serve, the
    power and directions of the artificial noise, and how much of the power budget to use.

    It never sees the true channels, and the promised rates come from samples that it has not used.
    If every link is exact, it returns the result of `Direct`, at that algorithm's own tolerance and
    limit on the steps.

    Attributes:
        samples: the number of samples for the last ascent. As many again are used to compare
            candidates. An outage target p under 5% multiplies it by `0.05 / p`, but at most by 64.
        tolerance: the last ascent stops when its steps gain less than this, in bit/s/Hz.
        max_iterations: the largest number of steps in one ascent.
        artificial_noise: whether to add columns of artificial noise, which jam the eavesdroppers.
        phase2: "none", "paper" or "exact". If a link is uncertain, Phase II chooses the error and
            leakage probabilities for the precoder that was designed at the caps.

    Examples:
        >>> import fblsec
        >>> channels = fblsec.OneRing().draw(4)
        >>> csi = fblsec.Csi(mode="partial", outage_target=0.05)
        >>> def promised(algorithm):
        ...     solution = fblsec.solve(channels, algorithm, csi=csi, threat="colluding")
        ...     return solution.summary()["promised_sum_secrecy_rate"]
        >>> bool(promised(fblsec.Robust()) > promised(fblsec.Linear(noise_share=0.5)))
        True
    """

    name: Literal["robust"] = "robust"
    samples: int = Field(
        default=2048, ge=128, le=1_000_000, title="of the uncertain links, for each draw"
    )
    tolerance: float = Field(default=1e-3, ge=0, title="stop when steps gain fewer bit/s/Hz")
    max_iterations: int = Field(default=100, ge=1, le=100_000, title="for each ascent")
    artificial_noise: bool = True

    label: ClassVar[str] = "Robust"
    chunk: ClassVar[int | None] = 8
    works_in_span: ClassVar[bool] = True
    designs_for: ClassVar[frozenset[str]] = frozenset(PAPER_ASSUMPTIONS)

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Search for the precoder of each draw on its own samples.

        The convergence curves have four points: the best closed-form start, its ascent with all
        users, the choice of users, and the last ascent.
        """
        if _is_certain(problem):
            return self._direct.design(problem, monitor)
        # Imported here, so that other algorithms do not load these kernels.
        from fblsec.algorithms.robust.search import DrawSearch

        samples = self._sample_count(problem)
        noise_columns = noise_column_count(problem) if self.artificial_noise else 0
        histories = []
        converged = np.empty(len(problem), bool)
        for row in range(len(problem)):
            one_draw = problem.take(np.array([row]))
            search = DrawSearch(
                one_draw, noise_columns, samples, self.tolerance, self.max_iterations
            )
            histories.append(search.run())
            converged[row] = search.converged

        snapshots_by_part = list(zip(*histories, strict=True))
        final = snapshots_by_part[-1]
        served = None
        if not problem.objective.kind.serves_every_user:
            served = np.array(
                [last.candidate.served & (last.candidate.value > 0) for last in final]
            )
        steps = np.array([last.steps for last in final])
        curves = {} if monitor is None else _curves(problem, monitor, snapshots_by_part)
        return Design(_precoders(problem, final), served, steps, converged, curves)

    def refine(self, problem: Problem, previous: Design) -> Design:
        """Refine as `Direct` does if every link is exact, and otherwise keep the precoders.

        The outer loop judges a round by mean powers, so it cannot tell if a design on samples has
        improved.
        """
        if _is_certain(problem):
            return self._direct.refine(problem, previous)
        no_steps = np.zeros(len(problem), int)
        return Design(previous.precoders, previous.served, no_steps, previous.converged)

    @property
    def _direct(self) -> Direct:
        """The algorithm for exact links."""
        return Direct(artificial_noise=self.artificial_noise)

    def _sample_count(self, problem: Problem) -> int:
        """Return the number of samples in each set, or raise an error if they cannot be stored."""
        factor = _USUAL_TARGET / (problem.outage_target or _USUAL_TARGET)
        samples = round(self.samples * min(max(factor, 1), _MAX_SAMPLE_FACTOR))
        uncertain = [
            links for links in (problem.user_links, problem.eavesdropper_links) if not links.exact
        ]
        rows = sum(links.rows[0, :, :, 0].size for links in uncertain)
        require_memory(
            _BYTES_PER_ROW * rows * samples,
            f"a design on {samples:,} samples",
            "lower algorithm.samples, or raise csi.outage_target",
        )
        return samples


def _is_certain(problem: Problem) -> bool:
    """Return whether no link is uncertain. Unknown eavesdroppers do not count if there are none."""
    has_eavesdroppers = problem.leakages.shape[1] > 0
    return problem.exact or (problem.user_links.exact and not has_eavesdroppers)


def _precoders(problem: Problem, snapshots: "tuple[Snapshot, ...]") -> ComplexArray:
    """Return the precoders (draws, N, streams) of one snapshot for each draw."""
    return problem.project(np.array([snapshot.candidate.beams.T for snapshot in snapshots]))


def _curves(
    problem: Problem, true_problem: Problem, snapshots_by_part: "list[tuple[Snapshot, ...]]"
) -> dict[str, RealArray]:
    """Return curves (draws, parts) of the true rates, the sampled objective and the steps."""
    points = []
    for snapshots in snapshots_by_part:
        point = curve_values(true_problem, _precoders(problem, snapshots))
        values = np.array([snapshot.candidate.value for snapshot in snapshots])
        point["sampled_objective"] = problem.data_share * values
        point["steps"] = np.array([snapshot.steps for snapshot in snapshots], float)
        points.append(point)
    return {name: np.stack([point[name] for point in points], axis=1) for name in points[0]}
