"""Measured values with their confidence intervals, and the verdicts that follow from them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

Verdict = Literal["holds", "does not hold", "not resolved", "not checked"]
_WEAKEST_FIRST = ("does not hold", "not resolved", "holds")


class NoResultError(LookupError):
    """A job that a claim needs has failed or is missing."""


@dataclass(frozen=True)
class Evidence:
    """A value with its 95% interval. `place` says at which point and for which series it is."""

    value: float
    low: float
    high: float
    place: str = ""

    def __neg__(self) -> "Evidence":
        return Evidence(-self.value, -self.high, -self.low, self.place)

    def __str__(self) -> str:
        text = self._format(self.value)
        if math.isfinite(self.low):
            text += f" ({self._format(self.low)} to {self._format(self.high)})"
        if self.place:
            text += f", {self.place}"
        return text

    def _format(self, number: float) -> str:
        """Format the value or an end of its interval, in the notation that suits the value."""
        if math.isinf(number):
            return "beyond the range"
        return format(number, ".2e" if 0 < abs(self.value) < 1e-3 else ".2f")


@dataclass(frozen=True)
class Finding:
    """A verdict on a claim, and the evidence that decided it."""

    verdict: Verdict
    evidence: Evidence | None = None

    @property
    def holds(self) -> bool:
        """Whether the claim holds."""
        return self.verdict == "holds"


def above(evidence: Evidence, bound: float = 0.0) -> Finding:
    """Test that a value is above a bound. An interval that contains the bound is not resolved."""
    if evidence.low > bound:
        return Finding("holds", evidence)
    return Finding("does not hold" if evidence.high <= bound else "not resolved", evidence)


def below(evidence: Evidence, bound: float) -> Finding:
    """Test that a value is below a bound. An interval that contains the bound is not resolved."""
    return replace(above(-evidence, -bound), evidence=evidence)


def all_of(findings: Iterable[Finding]) -> Finding:
    """Test that every finding holds, by returning the weakest one.

    Raises:
        NoResultError: if there are no findings, so that no claim holds for lack of cases.
    """
    findings = list(findings)
    if not findings:
        raise NoResultError
    return min(findings, key=_strength)


def any_of(findings: Iterable[Finding]) -> Finding:
    """Test that at least one finding holds, by returning the strongest one."""
    return max(findings, key=_strength)


def all_positive(margins: Iterable[Evidence]) -> Finding:
    """Test that every margin is above 0."""
    return all_of(map(above, margins))


def majority_of(findings: Sequence[Finding]) -> Finding:
    """Test that more than half of the findings hold.

    The value is the fraction that hold. Its interval extends over those that are not resolved.
    """
    count = len(findings)
    holding = sum(finding.holds for finding in findings)
    unresolved = sum(finding.verdict == "not resolved" for finding in findings)
    fraction = Evidence(
        value=holding / count,
        low=holding / count,
        high=(holding + unresolved) / count,
        place=f"{holding} of {count} points",
    )
    return above(fraction, 0.5)


def _strength(finding: Finding) -> tuple[int, float]:
    """Return a key that sorts findings by their verdict, and then by their value."""
    value = finding.evidence.value if finding.evidence else 0
    return _WEAKEST_FIRST.index(finding.verdict), value
