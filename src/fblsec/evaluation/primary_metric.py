"""The one place that chooses the primary metric, by which jobs are compared."""

from collections.abc import Iterable, Sequence
from typing import Protocol

from fblsec.evaluation.metric_names import OBJECTIVE, PLANNED, RATE
from fblsec.evaluation.metric_specs import METRICS, metric_spec
from fblsec.model.objective import Objective


class HasOutageTarget(Protocol):
    """A job, or its CSI settings."""

    @property
    def outage_target(self) -> float | None:
        """The allowed probability that a true rate is below the promised one, if one is set."""


class ComparedJob(HasOutageTarget, Protocol):
    """The settings of a job, stored or not yet run, on which the primary metric depends."""

    @property
    def objective(self) -> Objective:
        """What the job maximises."""

    @property
    def phase2(self) -> str:
        """The variant of Phase II, or "none"."""

    @property
    def is_plan(self) -> bool:
        """Whether the job is a plan."""


def primary_metric(
    jobs: Sequence[ComparedJob], *, requested: str | None = None, at_caps: bool | None = None
) -> str:
    """Return the name of the metric by which these jobs are compared.

    Plans are compared by their answer. Other jobs are compared by the requested metric if it is a
    rate, and otherwise by `primary_rate`.

    Args:
        jobs: the jobs that are compared with each other.
        requested: the metric that the user named first, if any.
        at_caps: as for `primary_rate`.
    """
    if any(job.is_plan for job in jobs):
        return PLANNED
    if requested is not None and metric_spec(requested).is_rate:
        return requested
    return primary_rate(jobs, at_caps=at_caps)


def primary_rate(jobs: Sequence[ComparedJob], *, at_caps: bool | None = None) -> str:
    """Return the objective's value if the jobs share a weighted or max-min one, else the sum rate.

    Args:
        jobs: the jobs that are compared with each other.
        at_caps: whether to take the rate with error and leakage probabilities at their caps.
            None does so if the jobs differ in Phase II.
    """
    objectives = [job.objective for job in jobs]
    share_objective = bool(objectives) and all(other == objectives[0] for other in objectives)
    metric = OBJECTIVE if share_objective and not objectives[0].is_unweighted_sum else RATE
    if at_caps is None:
        at_caps = differ_in_phase2(jobs)
    if at_caps:
        return METRICS[metric].at_caps or metric
    return metric


def differ_in_phase2(jobs: Iterable[ComparedJob]) -> bool:
    """Return whether the jobs use different variants of Phase II.

    Such jobs give up different amounts of rate for lower error and leakage probabilities, so only
    their rates at the caps can be compared.
    """
    return len({job.phase2 for job in jobs}) > 1


def search_rate(trials: Sequence[ComparedJob]) -> str:
    """Return the rate that a search maximises unless `search.objectives` says otherwise.

    Each trial is scored by its own objective, even if the search varies the objective.

    Args:
        trials: some settings that a trial may have, which together span the search space.
    """
    rates = [primary_rate([trial]) for trial in trials]
    return next((rate for rate in rates if rate != RATE), RATE)


def sendable_rate(metric: str, job: HasOutageTarget) -> str:
    """Return the promised counterpart of a rate under an outage target, and otherwise the rate.

    With an outage target the transmitter sends at the promised rate, so requirements apply to it.
    """
    if job.outage_target:
        return metric_spec(metric).promised or metric
    return metric
