"""Sentences that a reader needs beside the numbers, for the closing table and for reports."""

from collections.abc import Iterable, Mapping
from typing import Any

from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.evaluation.metric_names import (
    DRAWS_MET,
    IDLE_SHARE,
    OUTAGE,
    PROMISED_RATE,
    RATE,
    RATE_BOUND,
)
from fblsec.evaluation.outage import misses_outage_target
from fblsec.evaluation.primary_metric import differ_in_phase2
from fblsec.evaluation.statistics import partial_count
from fblsec.model.problem import PAPER_ASSUMPTIONS
from fblsec.reporting.data import score_caveats
from fblsec.results.job_settings import JobSettings
from fblsec.results.upgrade import has_unsplit_outage_target

SettingsAndMetrics = tuple[JobSettings, Mapping[str, Any]]
Jobs = list[SettingsAndMetrics]

NOISE_KEYS = ("algorithm.artificial_noise", "algorithm.noise_share")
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
        _on_unequal_phase2,
        _on_unequal_reference_points,
        _on_rates_that_cannot_be_sent,
        _on_broken_promises,
        _on_outdated_promises,
        _on_partial_means,
        _on_idle_draws,
        _on_direct_with_uncertain_links,
        _on_bound_with_noise,
        _on_ignored_conditions,
        _on_required_user_rate,
        score_caveats.on_unresolved_failures,
        score_caveats.on_packets_with_uncertain_links,
        score_caveats.on_proven_rates,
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


def active_noise_keys(settings: JobSettings) -> list[str]:
    """Return the keys that turn artificial noise on in a job."""
    return [key for key in NOISE_KEYS if settings.get(key)]


def strictest_outage_target(all_settings: Iterable[JobSettings]) -> float | None:
    """Return the lowest outage target of these jobs, or None if none has one."""
    return min(filter(None, (settings.outage_target for settings in all_settings)), default=None)


def breaks_promise(settings: JobSettings, metrics: Mapping[str, Any], target: float | None) -> bool:
    """Return whether a job's measured outage is clearly above its target.

    Args:
        target: applies if the job has no target of its own, but is compared with jobs that have.
    """
    target = settings.outage_target or target
    return target is not None and misses_outage_target(metrics, target)


def _on_rates_that_cannot_be_sent(jobs: Jobs) -> list[str]:
    """Explain the mean rate of jobs that have uncertain links and no outage target."""
    if not any(_lacks_outage_target(settings, metrics) for settings, metrics in jobs):
        return []
    return [
        "With uncertain channels and no outage target, the rate shown is the paper's average. It "
        "cannot be sent, because each code would have to be chosen from the true channels. Set "
        "csi.outage_target=0.05, for example, to get a promised rate that can be sent."
    ]


def _lacks_outage_target(settings: JobSettings, metrics: Mapping[str, Any]) -> bool:
    """Return whether a job has uncertain links, and neither sets nor searches an outage target."""
    if settings.csi_mode == "perfect" or settings.get("csi.outage_target") is not None:
        return False
    # The two rates are equal if no link is uncertain after all, as without eavesdroppers.
    return PROMISED_RATE in metrics and metrics[PROMISED_RATE] != metrics[RATE]


def _on_broken_promises(jobs: Jobs) -> list[str]:
    """Warn if a promised rate is shown that fails more often than the outage target allows."""
    target = strictest_outage_target(settings for settings, _ in jobs)
    broken = [
        (settings, metrics)
        for settings, metrics in jobs
        # A plan with no answer shows no rate. The note then only explains why its outage binds.
        if breaks_promise(settings, metrics, target if metrics.get("feasible", True) else None)
    ]
    if not broken:
        return []
    algorithms = ", ".join(dict.fromkeys(settings.algorithm for settings, _ in broken))
    worst = max(metrics[OUTAGE] for _, metrics in broken)
    sentence = (
        f"The measured outage of {algorithms} is above the target, up to {worst:.0%}. Such a "
        "promised rate cannot be sent, however high it is."
    )
    if any(settings.threat.assumed not in (None, settings.threat.name) for settings, _ in broken):
        sentence += " The design assumes another threat than the true one (threat.assumed)."
    if any(settings.outage_target is None for settings, _ in broken):
        sentence += " A job without csi.outage_target promises the rate that mean powers give."
    return [sentence]


def _on_outdated_promises(jobs: Jobs) -> list[str]:
    """Warn about the promised rates that earlier releases computed for two uncertain sides."""
    if not any(has_unsplit_outage_target(settings, metrics) for settings, metrics in jobs):
        return []
    return [
        "An earlier release computed some of these promised rates, with both the users and the "
        "eavesdroppers uncertain. They are too high, and their outage is too low. Run these jobs "
        "again."
    ]


def _on_partial_means(jobs: Jobs) -> list[str]:
    """Warn if a user's metric has no value in some draws, so that its mean leaves them out."""
    fewest: dict[str, tuple[int, int]] = {}  # the count and the number of draws, by metric
    for settings, metrics in jobs:
        for name in settings.user_metrics:
            count = partial_count(metrics, name, settings["draws"])
            if count is not None and (name not in fewest or count < fewest[name][0]):
                fewest[name] = count, settings["draws"]
    return [
        f"{name} is NaN in some draws, so its mean is over as few as {count} of {draws} draws. "
        "Means over different draws cannot be compared directly."
        for name, (count, draws) in fewest.items()
    ]


def _on_unequal_phase2(jobs: Jobs) -> list[str]:
    """Warn that jobs with different forms of Phase II give up different amounts of rate."""
    if not differ_in_phase2(settings for settings, _ in jobs):
        return []
    if any(settings.is_plan or settings.is_study for settings, _ in jobs):
        advice = "To compare them, give"
    else:
        advice = "Compare their rates at the caps, or give"
    return [
        "These jobs differ in Phase II, which gives up rate for lower error and leakage. "
        f"{advice} all of them the same Phase II, as in algorithm.phase2=exact."
    ]


def _on_unequal_reference_points(jobs: Jobs) -> list[str]:
    """Warn if the hypervolumes of studies are measured from different reference points."""
    references = [
        {name: value for name, value in metrics.items() if name.startswith("reference_")}
        for _, metrics in jobs
    ]
    if all(reference == references[0] for reference in references):
        return []
    return [
        "These hypervolumes are measured from different points, so they cannot be compared. "
        "Set search.reference to use the same point for all."
    ]


def _on_idle_draws(jobs: Jobs) -> list[str]:
    """Explain how idle draws count, if there are any."""
    if not any(metrics.get(IDLE_SHARE) for _, metrics in jobs):
        return []
    return [
        "In an idle draw no user has a positive rate. It counts in the mean rate, but not in the "
        "means of error and leakage."
    ]


def _on_direct_with_uncertain_links(jobs: Jobs) -> list[str]:
    """Warn that `direct` designs on mean powers if links are uncertain, and name `robust`."""
    affected = [
        settings
        for settings, _ in jobs
        if settings.algorithm == "direct"
        and (settings.has_uncertain_eavesdroppers or settings.has_uncertain_users)
    ]
    if not affected:
        return []
    return [
        "With uncertain channels, direct designs on mean powers, which overestimate how well the "
        "streams and the noise mask each other. Even RZF with artificial noise can beat it. "
        "algorithm=robust designs on samples of the channels instead."
    ]


def _on_bound_with_noise(jobs: Jobs) -> list[str]:
    """Warn if an upper bound is shown beside a job that sends artificial noise."""
    has_bound = any(RATE_BOUND in metrics for _, metrics in jobs)
    has_noise = any(active_noise_keys(settings) for settings, _ in jobs)
    if not (has_bound and has_noise):
        return []
    return ["The bound of optimal does not cover artificial noise, which can exceed it."]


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

    best = " or ".join(dict.fromkeys(settings.best_known_algorithm for settings, _ in jobs))
    sentences = []
    for part, pairs in ignored.items():
        algorithms = ", ".join(dict.fromkeys(name for name, _ in pairs))
        overrides = " or ".join(dict.fromkeys(override for _, override in pairs))
        sentences.append(
            f"{algorithms} did not design for {overrides}; {best} does. {_CONSEQUENCES[part]}"
        )
    return sentences


def _on_required_user_rate(jobs: Jobs) -> list[str]:
    """Explain what `least_user_rate` guarantees, if a plan or a search requires one."""
    requiring = [
        (settings, metrics)
        for settings, metrics in jobs
        if settings.get("plan.least_user_rate") or settings.get("search.least_user_rate")
    ]
    if not requiring:
        return []
    meaning = "least_user_rate applies to the worst user's rate, averaged over the draws."
    fractions = [f"{metrics[DRAWS_MET]:.0%}" for _, metrics in requiring if DRAWS_MET in metrics]
    if fractions:
        meaning += f" Every user gets it in {', '.join(dict.fromkeys(fractions))} of the draws."
    if any(settings.objective.kind.serves_every_user for settings, _ in requiring):
        return [meaning]
    return [
        meaning,
        "These designs maximise the sum; algorithm=direct objective=max_min serves every user.",
    ]
