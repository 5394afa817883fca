"""Sentences that a reader needs beside the numbers, for the closing table and for reports."""

from collections.abc import Iterable, Mapping
from typing import Any

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.evaluation.metric_names import (
    OUTAGE,
    PROVEN_RATE,
)
from fblsec.evaluation.outage import misses_outage_target
from fblsec.model.problem import PAPER_ASSUMPTIONS
from fblsec.store.job_settings import JobSettings

SettingsAndMetrics = tuple[JobSettings, Mapping[str, Any]]
Jobs = list[SettingsAndMetrics]

_FULL_POWER = 0.99  # a precoder that uses a smaller fraction of the budget gets a warning

# What happens to an algorithm that ignores a part of the problem, by that part.
_CONSEQUENCES = {
    "threat": "The scores are under the true threat.",
    "objective": "The scores use that objective all the same.",
    "power": "The precoders are scaled down to meet the limit.",
}


def caveats(jobs: Iterable[SettingsAndMetrics]) -> list[str]:
    """Return what a reader must know to compare these jobs. Unfinished jobs are ignored."""
    finished = [(settings, metrics) for settings, metrics in jobs if metrics]
    checks = (
        _on_broken_promises,
        _on_ignored_conditions,
        _on_required_user_rate,
        on_weaker_proof,
    )
    return [sentence for check in checks for sentence in check(finished)]


def unused_power(jobs: Iterable[SettingsAndMetrics]) -> list[str]:
    """Return a warning for each user's precoder that leaves power unused, as a wrong scale does."""
    warnings = []
    for settings, metrics in jobs:
        used = metrics.get("power_used", 1.0)
        if used >= _FULL_POWER or settings["system.power_constraint"] != "total":
            continue
        if "algorithm.path" in settings:
            remedy = (
                "If it is in watts, set algorithm.power=watts. To use all the power, set "
                "algorithm.power=scaled."
            )
        elif "algorithm.function" in settings:
            remedy = "The budget is tr(F F^H) = 1, because the channels are scaled by the power."
        else:
            continue
        usage = f"Precoder {settings.algorithm} uses {100 * used:.3g}% of the power budget."
        warnings.append(f"{usage} {remedy}")
    return list(dict.fromkeys(warnings))


def breaks_promise(settings: JobSettings, metrics: Mapping[str, Any]) -> bool:
    """Return whether a job has a promise whose measured outage is clearly above the allowed one."""
    return misses_outage_target(metrics, settings.conditions.allowed_outage)


def on_weaker_proof(jobs: Jobs) -> list[str]:
    """Say if a proven rate has to assume that the eavesdroppers cancel, although they do not."""
    if not any(
        PROVEN_RATE in metrics.keys() - set(settings.user_metrics) and _has_weaker_bound(settings)
        for settings, metrics in jobs
    ):
        return []
    return [
        "For eavesdroppers that combine antennas, only a weaker bound is known. Their proven "
        "rate assumes that they also cancel the other users' streams, so it may be far too low."
    ]


def _has_weaker_bound(settings: JobSettings) -> bool:
    """Return whether an eavesdropper combines several antennas and does not cancel."""
    if settings.threat.cancelling or settings["system.eavesdroppers"] == 0:
        return False
    collude = settings.threat.colluding and settings["system.eavesdroppers"] != 1
    return collude or settings["system.eavesdropper_antennas"] != 1


def _on_broken_promises(jobs: Jobs) -> list[str]:
    """Name the algorithms whose codes fail more often than is allowed, and the likely cause."""
    broken = [job for job in jobs if breaks_promise(*job)]
    if not broken:
        return []
    algorithms = ", ".join(dict.fromkeys(settings.algorithm for settings, _ in broken))
    worst = max(metrics[OUTAGE] for _, metrics in broken)
    sentence = f"The measured outage of {algorithms} is above the target, up to {worst:.0%}."
    if any(settings.threat.assumed not in (None, settings.threat.name) for settings, _ in broken):
        sentence += " The design assumes another threat than the true one (threat.assumed)."
    return [sentence]


def _on_ignored_conditions(jobs: Jobs) -> list[str]:
    """Name the built-in algorithms that are scored under conditions which their design ignores."""
    ignored: dict[str, list[tuple[str, str]]] = {}  # algorithms and overrides, by problem part
    for settings, _ in jobs:
        algorithm = ALGORITHMS.get(settings.algorithm)
        if algorithm is None:
            continue
        for part, override in settings.conditions.differences_from_paper().items():
            if part in PAPER_ASSUMPTIONS and part not in algorithm.designs_for:
                ignored.setdefault(part, []).append((settings.algorithm, override))

    sentences = []
    for part, pairs in ignored.items():
        algorithms = ", ".join(dict.fromkeys(name for name, _ in pairs))
        overrides = " or ".join(dict.fromkeys(override for _, override in pairs))
        sentences.append(
            f"{algorithms} did not design for {overrides}; direct does. {_CONSEQUENCES[part]}"
        )
    return sentences


def _on_required_user_rate(jobs: Jobs) -> list[str]:
    """Name the objective that serves every user, if a rate for each is required and none has it."""
    requiring = [
        settings
        for settings, _ in jobs
        if settings.get("plan.least_user_rate") or settings.get("search.least_user_rate")
    ]
    if not requiring or any(settings.objective.kind.serves_every_user for settings in requiring):
        return []
    return ["These designs maximise the sum; algorithm=direct objective=max_min serves every user."]
