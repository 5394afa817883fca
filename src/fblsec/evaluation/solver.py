"""The library's two calls: `solve` designs and scores, and `score` only scores."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fblsec.algorithms.base import Algorithm
from fblsec.algorithms.catalogue import as_algorithm
from fblsec.algorithms.linear import Linear
from fblsec.algorithms.precoder_checks import checked_precoders
from fblsec.channels.batch import Channels, Sizes
from fblsec.channels.estimation import estimation_caveats
from fblsec.evaluation.block import Block
from fblsec.evaluation.block_plan import Blocks
from fblsec.evaluation.solution import Solution
from fblsec.evaluation.user_metrics import as_metrics
from fblsec.model.conditions import Conditions, Threat
from fblsec.model.objective import Objective
from fblsec.model.scenario import Csi, Scenario, Tradeoff
from fblsec.support.arrays import RealArray
from fblsec.support.errors import InputError


def plan_blocks(
    sizes: Sizes,
    algorithm: Algorithm,
    conditions: Conditions,
    *,
    covariances: bool = False,
    threads: int | None,
    chunk: int | None,
    kept_bytes: float,
) -> Blocks:
    """Check that the algorithm can run at these sizes and in this memory, and cut up the draws."""
    sizes.check()
    conditions.check(sizes.users, sizes.eavesdroppers)
    algorithm.check_conditions(conditions)
    algorithm.check(sizes)
    return Blocks.plan(
        sizes,
        conditions,
        covariances=covariances,
        curve_steps=getattr(algorithm, "max_iterations", 0),
        threads=threads if algorithm.thread_safe else 1,
        chunk=chunk or algorithm.chunk,
        kept_bytes=kept_bytes,
    )


def solve(
    channels: Channels,
    algorithm: Any = "joint",
    scenario: Scenario | None = None,
    *,
    csi: Csi | str = "perfect",
    threat: Threat | str = "paper",
    objective: Objective | str = "sum",
    tradeoff: Tradeoff | None = None,
    rate_infinite: ArrayLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    curves: bool = False,
    metrics: Mapping[str, Any] | None = None,
) -> Solution:
    """Design precoders and levels for every draw, and score them on the true channels.

    Args:
        channels: the draws.
        algorithm: a name such as "joint", settings such as `Gpi(alpha=5)`, or a function from a
            `Problem` to precoders.
        scenario: power, noise, blocklength and caps; the paper's by default.
        csi: "perfect", "partial", or a `Csi`, which can give estimates or an outage target.
        threat: "paper", "colluding", "cancelling", "worst", or a `Threat`.
        objective: "sum", "max_min", or an `Objective` with weights.
        tradeoff: the weights of Phase II.
        rate_infinite: `R_inf`, one value or (draws,), in place of the one that is found.
        seed: for random starts, estimates and outage samples.
        threads: all usable cores by default. The result does not depend on it.
        curves: whether to keep each draw's convergence curves.
        metrics: your own, each a function or a `Metric` under its name.

    Examples:
        >>> import fblsec
        >>> channels = fblsec.OneRing().draw(100)
        >>> solution = fblsec.solve(channels, "joint", fblsec.Scenario(power_dbm=30))
        >>> solution.precoders.shape, bool(solution.summary()["max_error_probability"] < 1e-9)
        ((100, 8, 4), True)
    """
    chosen, weights = as_algorithm(algorithm), tradeoff or Tradeoff()
    given = None if rate_infinite is None else _per_draw(rate_infinite, channels.sizes.draws)
    if given is not None and weights.rate_infinite == "own":
        raise InputError("cannot be given with tradeoff.rate_infinite=own", "rate_infinite")

    def work(block: Block, draws: slice) -> Solution:
        if given is not None:
            block.rate_infinite = given[draws]
        return block.solve(chosen, weights, curves)

    conditions = _conditions(scenario, csi, threat, objective)
    return _by_blocks(work, channels, chosen, conditions, seed, threads, metrics)


def score(
    channels: Channels,
    precoders: ArrayLike,
    scenario: Scenario | None = None,
    *,
    error_probabilities: ArrayLike | None = None,
    leakages: ArrayLike | None = None,
    csi: Csi | str = "perfect",
    threat: Threat | str = "paper",
    objective: Objective | str = "sum",
    seed: int = 0,
    threads: int | None = None,
    metrics: Mapping[str, Any] | None = None,
) -> Solution:
    """Score any precoders on the true channels, with the judge that scores every algorithm.

    Args:
        channels: the draws.
        precoders: (draws, N, K), then any artificial-noise columns; or (N, K) for all draws.
            `tr(F F^H)` is the share of the power that they use, and may not exceed 1.
        scenario: power, noise, blocklength and caps; the paper's by default.
        error_probabilities: one value or (draws, K), in place of the caps.
        leakages: one value or (draws, M, K), likewise.
        csi: unless it is "perfect", the solution also has the rates that are promised.
        threat: as for `solve`.
        objective: likewise.
        seed: for estimates and outage samples.
        threads: all usable cores by default.
        metrics: your own, each a function or a `Metric` under its name.

    Examples:
        One user alone at an SNR of 3 and infinite blocklength gets `log2(1 + 3)`:

        >>> import fblsec
        >>> scenario = fblsec.Scenario(blocklength=float("inf"))
        >>> channels = fblsec.Channels([[(3 / scenario.user_snr) ** 0.5]])
        >>> fblsec.score(channels, [[1.0]], scenario).sum_secrecy_rates.round(9)
        array([2.])
    """
    draws, antennas, users, eavesdroppers = channels.sizes
    try:
        beams = np.asarray(precoders, complex)
    except (TypeError, ValueError):
        raise InputError("is not a rectangular array of numbers", "precoders") from None
    if beams.shape[:-1] not in ((draws, antennas), (antennas,)) or beams.shape[-1] < users:
        allowed = f"(draws, N, K) = {(draws, antennas, users)}, then any noise columns"
        raise InputError(f"got shape {beams.shape}; allowed: {allowed}", "precoders")
    beams = np.broadcast_to(beams, (draws, *beams.shape[-2:]))
    conditions = _conditions(scenario, csi, threat, objective)
    caps = conditions.scenario.caps(users, eavesdroppers)
    errors = _levels(error_probabilities, caps[0], draws, "error_probabilities")
    leaks = _levels(leakages, caps[1], draws, "leakages")

    def work(block: Block, span: slice) -> Solution:
        checked = checked_precoders(beams[span], block.truth, "the precoder")
        return block.judge(checked, errors[span], leaks[span])

    # Scoring takes no more memory than a closed form does.
    return _by_blocks(work, channels, Linear(), conditions, seed, threads, metrics)


def _conditions(
    scenario: Scenario | None, csi: Csi | str, threat: Threat | str, objective: Objective | str
) -> Conditions:
    return Conditions(
        scenario or Scenario(),
        csi if isinstance(csi, Csi) else Csi(mode=cast(Any, csi)),
        threat if isinstance(threat, Threat) else Threat.preset(threat),
        objective if isinstance(objective, Objective) else Objective(name=cast(Any, objective)),
    )


def _by_blocks(
    work: Callable[[Block, slice], Solution],
    channels: Channels,
    algorithm: Algorithm,
    conditions: Conditions,
    seed: int,
    threads: int | None,
    metrics: Mapping[str, Any] | None,
) -> Solution:
    sizes, own = channels.sizes, as_metrics(metrics)
    if threads is not None and threads < 1:
        raise InputError(f"got {threads}; allowed: 1 or more", "threads")
    for name, metric in own.items():
        metric.check_call(f"metrics.{name}")
    blocks = plan_blocks(
        sizes,
        algorithm,
        conditions,
        threads=threads,
        chunk=None,
        kept_bytes=32.0 * sizes.draws * sizes.users * (sizes.antennas + sizes.eavesdroppers),
    )
    for caveat in estimation_caveats(channels, conditions, seed):
        warnings.warn(caveat, stacklevel=3)

    def one(start: int, stop: int) -> Solution:
        block = Block.of(channels.read(start, stop), conditions, seed, own)
        return work(block, slice(start, stop))

    return Solution.joined(list(blocks.map(one)))


def _levels(given: ArrayLike | None, caps: RealArray, draws: int, key: str) -> RealArray:
    shape, levels = (draws, *caps.shape), np.asarray(caps if given is None else given, float)
    if levels.shape not in ((), caps.shape, shape) or not ((levels > 0) & (levels < 0.5)).all():
        raise InputError(f"allowed: probabilities above 0 and under 0.5, one or {shape}", key)
    return np.broadcast_to(levels, shape)


def _per_draw(rate_infinite: ArrayLike, draws: int) -> RealArray:
    values = np.asarray(rate_infinite, float)
    if values.shape not in ((), (draws,)) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"allowed: one finite rate >= 0, or {draws} of them", "rate_infinite")
    return values + np.zeros(draws)
