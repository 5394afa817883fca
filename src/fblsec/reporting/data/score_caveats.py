"""Sentences on the limits of the metrics of a fixed payload, and of the proven rates."""

from collections.abc import Mapping, Sequence
from typing import Any

from fblsec.evaluation.metric_names import (
    PAYLOAD_ERROR,
    PAYLOAD_LEAKAGE,
    PAYLOAD_OUTAGE,
    PROVEN_RATE,
)
from fblsec.evaluation.rare_events import resolution
from fblsec.results.job_settings import JobSettings

Jobs = Sequence[tuple[JobSettings, Mapping[str, Any]]]


def on_unresolved_failures(jobs: Jobs) -> list[str]:
    """Warn if packets fail more rarely than the draws can show."""
    limits = []
    for settings, metrics in _with_metric(jobs, PAYLOAD_OUTAGE):
        limit = resolution(settings["draws"])
        means = [metrics.get(name, 1) for name in (PAYLOAD_ERROR, PAYLOAD_LEAKAGE, PAYLOAD_OUTAGE)]
        if min(means) < limit:
            limits.append(limit)
    if not limits:
        return []
    return [
        f"These draws cannot resolve a packet error, leakage or outage below {max(limits):.1e}. "
        "Rare bad draws decide such a mean, so cite the upper end of its interval, or use more "
        "draws."
    ]


def on_packets_with_uncertain_links(jobs: Jobs) -> list[str]:
    """Say which metrics of a payload assume knowledge that the transmitter lacks."""
    all_settings = [settings for settings, _ in _with_metric(jobs, PAYLOAD_OUTAGE)]
    sentences = []
    if any(settings.has_uncertain_eavesdroppers for settings in all_settings):
        sentences.append(
            "The throughput and the packet error assume that the transmitter knows the "
            "eavesdroppers' channels. Where it does not, they describe no code that can be sent."
        )
    if any(settings.has_uncertain_users for settings in all_settings):
        sentences.append(
            "The packet leakage and the packet outage assume that the transmitter knows the users' "
            "channels. Where it does not, they describe no code that can be sent."
        )
    return sentences


def on_proven_rates(jobs: Jobs) -> list[str]:
    """Say where only the weaker bound applies, and where a proven rate cannot be sent."""
    all_settings = [settings for settings, _ in _with_metric(jobs, PROVEN_RATE)]
    sentences = []
    if any(map(_has_weaker_bound, all_settings)):
        sentences.append(
            "For eavesdroppers that combine antennas, only a weaker bound is known. Their proven "
            "rate assumes that they also cancel the other users' streams, so it may be far too low."
        )
    if any(not settings.conditions.design_problem_is_true for settings in all_settings):
        sentences.append(
            "The proven rate is taken on the true channels and the true threat. A transmitter that "
            "does not know them cannot send at this rate."
        )
    return sentences


def _with_metric(jobs: Jobs, metric: str) -> Jobs:
    """Return the jobs that have logged a built-in metric."""
    return [
        (settings, metrics)
        for settings, metrics in jobs
        if metric in metrics and metric not in settings.user_metrics
    ]


def _has_weaker_bound(settings: JobSettings) -> bool:
    """Return whether an eavesdropper combines several antennas and does not cancel."""
    if settings.threat.cancelling or settings["system.eavesdroppers"] == 0:
        return False
    collude = settings.threat.colluding and settings["system.eavesdroppers"] != 1
    return collude or settings["system.eavesdropper_antennas"] != 1
