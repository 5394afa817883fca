"""What solving gives: precoders, levels and their scores, for each draw."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from fblsec.evaluation.statistics import (
    ERROR,
    GAP_TO_BOUND,
    IDLE,
    LEAKAGE,
    MIN_SECRECY_RATE,
    OBJECTIVE,
    OBJECTIVE_AT_CAPS,
    PROMISED_MIN_RATE,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
    RATE_BOUND,
    RELATIVE_GAP,
    summarise,
    with_interval,
)
from fblsec.model.objective import Objective
from fblsec.model.power_set import PowerSet
from fblsec.support.arrays import BoolArray, ComplexArray, IntArray, RealArray
from fblsec.support.writing import save_arrays

_SUM, _LEAST = Objective(), Objective(name="max_min")
_ROUNDING = 1e-9  # bit/s/Hz; less is no rate, and missing a promise by less is no outage


@dataclass(frozen=True, eq=False)
class Solution:
    """Every array has draws first. What does not apply to the algorithm is None.

    Attributes:
        draws: each draw's number.
        precoders: (draws, N, K), then any artificial-noise columns.
        error_probabilities: (draws, K).
        leakages: (draws, M, K), with a row for each of an eavesdropper's antennas.
        secrecy_rates: (draws, K) in bit/s/Hz on the true channels, not clipped.
        promised_rates: (draws, K), what the transmitter expected, if it did not know the truth.
        served: (draws, K), whom the algorithm chose to serve.
        iterations: steps of the precoder's iteration, over all rounds.
        converged: whether its tolerance, not its limit, stopped the last of them.
        rate_infinite: `R_inf`, where Phase II ran; so too the next three.
        weighted_objective: the objective of Phase II.
        outer_iterations: how many times Phase II ran.
        outer_converged: whether the tolerance stopped the alternation.
        curves: (draws, steps) for each name under `inner/` and `outer/`.
        secrecy_rates_at_caps: (draws, K), the same precoders scored with every level at its cap.
        metrics: (draws,) for each of the user's own metrics.
        objective: what was sought.
        upper_bounds: (draws,), proven, on the clipped sum rate at the caps.

    Examples:
        >>> import fblsec
        >>> fblsec.solve(fblsec.OneRing().draw(100), "rzf")
        Solution(100 draws, N=8, K=4, M=4)
          sum secrecy rate  ... bit/s/Hz
          max error         2e-06
          max leakage       2e-06
    """

    draws: IntArray
    precoders: ComplexArray
    error_probabilities: RealArray
    leakages: RealArray
    secrecy_rates: RealArray
    curves: dict[str, RealArray]
    promised_rates: RealArray | None = None
    served: BoolArray | None = None
    iterations: IntArray | None = None
    converged: BoolArray | None = None
    rate_infinite: RealArray | None = None
    weighted_objective: RealArray | None = None
    outer_iterations: IntArray | None = None
    outer_converged: BoolArray | None = None
    secrecy_rates_at_caps: RealArray | None = None
    metrics: dict[str, RealArray] = field(default_factory=dict)
    objective: Objective = field(default_factory=Objective)
    upper_bounds: RealArray | None = None

    def __repr__(self) -> str:
        summary, (draws, eavesdroppers, users) = self.summary(), self.leakages.shape
        shown = {"sum secrecy rate": f"{with_interval(summary, RATE)} bit/s/Hz"}
        if summary.get(RATE_AT_CAPS, summary[RATE]) != summary[RATE]:
            shown["at the caps"] = with_interval(summary, RATE_AT_CAPS)
        if OBJECTIVE in summary:
            shown["objective"] = with_interval(summary, OBJECTIVE)
        if RATE_BOUND in summary:
            shown["upper bound"] = with_interval(summary, RATE_BOUND)
        if PROMISED_RATE in summary:
            outage = (
                f", outage {summary['secrecy_outage']:.1%}" if "secrecy_outage" in summary else ""
            )
            shown["promised"] = with_interval(summary, PROMISED_RATE) + outage
        for name, metric in (("max error", ERROR), ("max leakage", LEAKAGE)):
            shown[name] = f"{summary[metric]:.3g}" if metric in summary else "undefined"
        if self.idle.any():
            shown["idle draws"] = f"{self.idle.sum():,}"
        shown |= {name: with_interval(summary, name, ".4g") for name in self.metrics}
        sizes = f"N={self.precoders.shape[1]}, K={users}, M={eavesdroppers}"
        lines = [f"  {name:{max(map(len, shown))}}  {text}" for name, text in shown.items()]
        return "\n".join([f"Solution({draws:,} draw{'s' * (draws > 1)}, {sizes})", *lines])

    @property
    def sum_secrecy_rates(self) -> RealArray:
        """(draws,), each user's rate clipped at 0."""
        return _SUM.clipped(self.secrecy_rates)

    @property
    def idle(self) -> BoolArray:
        """(draws,), where no user has a positive rate as far as the transmitter knows."""
        known = self.secrecy_rates if self.promised_rates is None else self.promised_rates
        return np.all(known <= _ROUNDING, axis=1)

    def table(self) -> dict[str, np.ndarray]:
        """The columns of `draws.csv`."""
        served = self.secrecy_rates > 0 if self.served is None else self.served
        at_caps = self.secrecy_rates_at_caps
        columns = {
            "draw": self.draws,
            RATE: self.sum_secrecy_rates,
            ERROR: self.error_probabilities.max(axis=1),
            LEAKAGE: self.leakages.max(axis=(1, 2), initial=0.0),
            f"{RATE}_unclipped": self.secrecy_rates.sum(axis=1),
            "served_users": served.sum(axis=1),
            "iterations": self.iterations,
            "converged": np.ones(len(self.draws), bool)
            if self.converged is None
            else self.converged,
            "rate_infinite": self.rate_infinite,
            "weighted_objective": self.weighted_objective,
            "outer_iterations": self.outer_iterations,
            "outer_converged": self.outer_converged,
            RATE_AT_CAPS: None if at_caps is None else _SUM.clipped(at_caps),
            IDLE: self.idle,
            "power_used": PowerSet().load(self.precoders),
        }
        if self.promised_rates is not None:
            promised = self.promised_rates > _ROUNDING
            short = self.secrecy_rates < self.promised_rates - _ROUNDING
            columns[PROMISED_RATE] = _SUM.clipped(self.promised_rates)
            columns["users_promised"] = promised.sum(axis=1)
            columns["users_in_outage"] = (promised & short).sum(axis=1)
            columns[PROMISED_MIN_RATE] = _LEAST.clipped(self.promised_rates)
        columns[MIN_SECRECY_RATE] = _LEAST.clipped(self.secrecy_rates)
        if not self.objective.plain:
            columns[OBJECTIVE] = self.objective.clipped(self.secrecy_rates)
            columns[OBJECTIVE_AT_CAPS] = (
                None if at_caps is None else self.objective.clipped(at_caps)
            )
        if (bounds := self.upper_bounds) is not None:
            columns[RATE_BOUND] = bounds
            if at_caps is not None:
                columns[GAP_TO_BOUND] = gaps = bounds - _SUM.clipped(at_caps)
                columns[RELATIVE_GAP] = gaps / np.where(bounds > _ROUNDING, bounds, np.inf)
        return {
            name: values.astype(np.int8) if values.dtype == bool else values
            for name, values in (columns | self.metrics).items()
            if values is not None
        }

    def summary(self) -> dict[str, float]:
        """The metrics of `summary.json`."""
        return summarise(self.table())

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays of `solution.npz`."""
        names = ("precoders", "error_probabilities", "leakages", "secrecy_rates")
        others = ("promised_rates", "served", "secrecy_rates_at_caps")
        found = {name: getattr(self, name) for name in (*names, *others)}
        return {name: values for name, values in found.items() if values is not None}

    def save(self, path: str | Path) -> None:
        """Write a solution file, `.npz` or `.mat`."""
        save_arrays(path, self.arrays())

    @classmethod
    def joined(cls, parts: Sequence["Solution"]) -> "Solution":
        """Consecutive blocks of draws as one."""

        def join(values: list[Any]) -> Any:
            if isinstance(values[0], dict):
                return {name: join([each[name] for each in values]) for name in values[0]}
            return np.concatenate(values) if isinstance(values[0], np.ndarray) else values[0]

        return cls(**{f.name: join([getattr(part, f.name) for part in parts]) for f in fields(cls)})
