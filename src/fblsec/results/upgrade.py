"""What jobs of earlier releases did not store. This is the only place that fills it in.

A job that is older than a config key behaved as if the key had the value that is listed here. These
values describe history, so they stay fixed even if a default changes. When you add a config key,
add the value that reproduces the behaviour before it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from fblsec.evaluation.metric_names import (
    ERROR,
    LEAKAGE,
    OBJECTIVE,
    OUTAGE,
    PROMISED_OBJECTIVE,
    PROMISED_RATE,
    RATE,
    RATE_AT_CAPS,
)

_EVERY_JOB = {
    "system.eavesdropper_antennas": "1",
    "system.dispersion": "iid",
    "system.power_constraint": "total",
    "system.payload_bits": "null",
    "csi.user_error_db": "null",
    "csi.eavesdropper_error_db": "null",
    "csi.pilots": "null",
    "csi.pilot_power_dbm": "null",
    "threat.colluding": "false",
    "threat.cancelling": "false",
    "threat.assumed": "null",
    "objective.name": "sum",
    "objective.weights": "null",
    "tradeoff.rate_infinite": "shared",
    "primary_metric": "null",
    "tune": "false",
}

# Each entry applies to the jobs that have the key under which it stands.
_JOBS_WITH_KEY = {
    "algorithm.normalisation": {"algorithm.noise_share": "0"},
    "algorithm.path": {"algorithm.power": "budget", "algorithm.confirm": "[]"},
    "channel.geometry.distance_law": {
        "channel.geometry.users.distance_m": "null",
        "channel.geometry.users.angle_deg": "null",
        "channel.geometry.eavesdroppers.distance_m": "null",
        "channel.geometry.eavesdroppers.angle_deg": "null",
    },
    "channel.path": {
        "channel.confirm": "[]",
        "channel.user_covariances": "null",
        "channel.user_estimates": "null",
        "channel.user_error_covariances": "null",
        "channel.eavesdropper_estimates": "null",
        "channel.eavesdropper_error_covariances": "null",
        "channel.split.skip_blocked": "false",
    },
    "plan.variable": {
        "plan.least_user_rate": "null",
        "plan.share_of_draws": "null",
        "plan.most_payload_outage": "null",
    },
    "search.sampler": {
        "search.least_user_rate": "null",
        "search.share_of_draws": "null",
        "search.most_payload_outage": "null",
        "search.objectives": "null",
        "search.gap": "true",
    },
}

_JOBS_OF_ALGORITHM = {
    "direct": {"algorithm.samples": "2048"},
    "robust": {
        "algorithm.init": "rzf",
        "algorithm.init_seed": "0",
        "algorithm.random_starts": "2",
        "algorithm.alpha": "300",
    },
}


def upgrade_params(params: Mapping[str, str]) -> dict[str, str]:
    """Return a job's stored parameters, followed by those that its release did not have."""
    implied = dict(_EVERY_JOB)
    if "algorithm.outer_tolerance" in params:  # a user's own precoder may have a built-in name
        implied |= _JOBS_OF_ALGORITHM.get(params["algorithm.name"], {})
    for marker, values in _JOBS_WITH_KEY.items():
        if marker in params:
            implied |= values
    return {**params, **{key: value for key, value in implied.items() if key not in params}}


def counts_stages_as_steps(algorithm: str, metrics: Mapping[str, float]) -> bool:
    """Return whether a job's convergence curve has a point for each stage instead of each step.

    The first release stored the curves of `direct` in that way. Its jobs have no rate at the caps.
    """
    return algorithm == "direct" and RATE in metrics and RATE_AT_CAPS not in metrics


def lacks_promised_objective(metrics: Mapping[str, float]) -> bool:
    """Return whether a job is older than the metric `promised_objective_value`, and needs it."""
    return PROMISED_RATE in metrics and OBJECTIVE in metrics and PROMISED_OBJECTIVE not in metrics


def has_unsplit_outage_target(settings: Mapping[str, Any], metrics: Mapping[str, Any]) -> bool:
    """Return whether an earlier release promised a job's rates with both sides uncertain.

    Those releases promised a quantile of the secrecy rate, which no fixed code then achieves.
    Their outage has no interval.
    """
    is_old = OUTAGE in metrics and f"{OUTAGE}_ci_low" not in metrics
    if not is_old or settings.get("csi.outage_target") is None:
        return False
    users_uncertain = settings["csi.user_error_db"] is not None or bool(settings["csi.pilots"])
    return users_uncertain and settings["csi.eavesdropper_error_db"] is not None


def metrics_of_old_trial(values: Sequence[float]) -> dict[str, float]:
    """Return the metrics of a trial of the first release, from its three objective values."""
    rate, log10_error, log10_leakage = values
    return {RATE: rate, ERROR: 10**log10_error, LEAKAGE: 10**log10_leakage}
