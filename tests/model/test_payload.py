"""The metrics of a fixed payload, and the intervals of rare events."""

import numpy as np
import pytest
from scipy.stats import beta

import fblsec
from fblsec.evaluation.rare_events import bounded_interval, draws_to_resolve, resolution
from fblsec.evaluation.statistics import paired_difference

CAPS = {"error_caps": 1e-6, "leakage_caps": 1e-6}


def test_rayleigh_fading_gives_the_values_of_quadrature():
    # The midpoints of equally likely intervals stand in for each exponential distribution.
    quantiles = -np.log1p(-(np.arange(500) + 0.5) / 500)
    snrs = np.stack(np.meshgrid(100 * quantiles, 10**0.5 * quantiles)).reshape(2, -1, 1, 1)
    scenario = fblsec.Scenario(payload_bits=200, **CAPS)
    channels = fblsec.Channels(*np.sqrt(snrs / scenario.user_snr))
    summary = fblsec.score(channels, [[1.0]], scenario).summary()
    assert summary["payload_error_probability"] == pytest.approx(0.1053, abs=3e-4)
    assert summary["payload_leakage"] == pytest.approx(0.1103, abs=3e-4)
    assert summary["payload_outage"] == pytest.approx(0.1626, abs=3e-4)
    assert summary["secrecy_throughput"] == pytest.approx(0.8947, abs=3e-4)


@pytest.mark.parametrize("threat", ["paper", "colluding", "cancelling"])
@pytest.mark.parametrize(
    "csi", ["perfect", fblsec.Csi(mode="estimated", pilots=40, outage_target=None)]
)
@pytest.mark.parametrize("dispersion", ["iid", "awgn"])
def test_a_payload_equal_to_the_score_fails_at_the_caps(threat, csi, dispersion):
    channels = fblsec.OneRing().draw(1)
    scenario = fblsec.Scenario(dispersion=dispersion, **CAPS)
    algorithm = fblsec.Direct(phase2="none")
    rates = fblsec.solve(
        channels, algorithm, scenario, csi=csi, threat=threat
    ).secrecy_rates_at_caps
    user = rates[0].argmax()
    scenario = scenario.replace(payload_bits=200 * rates[0, user])
    solution = fblsec.solve(channels, algorithm, scenario, csi=csi, threat=threat)
    assert solution.payload_error_probabilities[0, user] == pytest.approx(1e-6, rel=1e-6)
    assert solution.payload_leakages[0, user] == pytest.approx(1e-6, rel=1e-6)
    assert solution.payload_in_outage[0].sum() >= 3


def test_silent_users_fail_and_absent_eavesdroppers_learn_nothing():
    channels = fblsec.OneRing().draw(5, users=2, eavesdroppers=0)
    precoders = fblsec.solve(channels, "zf").precoders * [1, 0]
    solution = fblsec.score(channels, precoders, fblsec.Scenario(payload_bits=20))
    summary = solution.summary()
    assert summary["payload_error_probability"] == summary["payload_outage"] == 0.5
    assert summary["payload_leakage"] == 0
    assert summary["secrecy_throughput"] == pytest.approx(0.1)


def test_an_infinite_blocklength_is_refused():
    with pytest.raises(fblsec.InputError, match=r"payload_bits.*finite"):
        fblsec.Scenario(payload_bits=256, blocklength=np.inf)


def test_intervals_allow_for_failures_that_no_draw_shows():
    channels = fblsec.OneRing().draw(1000, users=1, eavesdroppers=1)
    scenario = fblsec.Scenario(power_dbm=50, payload_bits=20)
    zf_eve = fblsec.solve(channels, "zf_eve", scenario)
    summary = zf_eve.summary()
    assert summary["payload_outage"] == 0
    for metric in ("payload_error_probability", "payload_leakage", "payload_outage"):
        assert 3e-3 < summary[f"{metric}_ci_high"] < 4e-3
    assert summary["secrecy_throughput_ci_low"] < 0.1 * (1 - 3e-3)
    assert summary["secrecy_throughput_ci_high"] == pytest.approx(0.1)
    _, low, high = paired_difference(zf_eve.table(), zf_eve.table(), "payload_outage")
    assert low < -3e-3 < 3e-3 < high


@pytest.mark.parametrize("failures", [1, 7, 49])
def test_the_interval_of_a_count_is_clopper_and_pearsons(failures):
    values = (np.arange(50) < failures).astype(float)
    exact = beta.ppf(0.025, failures, 51 - failures), beta.ppf(0.975, failures + 1, 50 - failures)
    assert bounded_interval(values, 0, 1) == pytest.approx(exact)


@pytest.mark.parametrize("shape", [(0.002, 0.1), (0.01, 3), (0.05, 20), (2, 2)])
def test_the_interval_covers_a_skewed_mean(shape):
    samples = np.random.default_rng(0).beta(*shape, size=(500, 200))
    mean = shape[0] / sum(shape)
    intervals = np.array([bounded_interval(values, 0, 1) for values in samples])
    assert ((intervals[:, 0] <= mean) & (mean <= intervals[:, 1])).mean() >= 0.94


@pytest.mark.parametrize("value", [0, 1e-310, 1e-80, 1 - 1e-16, 1])
def test_the_interval_of_extreme_values_is_finite_and_holds_the_mean(value):
    for values in (np.full(20, value), np.array([value]), np.array([value, 0, 0, value / 3])):
        low, high = bounded_interval(values.astype(float), 0, 1)
        assert 0 <= low <= values.mean() <= high <= 1


def test_the_named_number_of_draws_is_the_least_that_resolves():
    draws = draws_to_resolve(1e-3)
    assert resolution(draws) <= 1e-3 < resolution(draws - 1)
