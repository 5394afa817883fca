"""Promised rates under an outage target."""

import numpy as np
import pytest
from scipy.stats import norm

import fblsec
from tests.problems import channels


@pytest.mark.parametrize(("name", "target"), [("joint", 0.05), ("direct", 0.05), ("rzf", 0.2)])
def test_the_promise_fails_as_often_as_the_target_says(name, target):
    csi = fblsec.Csi(mode="partial", outage_target=target)
    summary = fblsec.solve(channels(1500), name, csi=csi).summary()
    assert summary["secrecy_outage"] == pytest.approx(target, abs=0.015)
    assert summary["promised_sum_secrecy_rate"] < summary["sum_secrecy_rate"]


def test_proposition_1_promises_more_than_most_users_get():
    summary = fblsec.solve(channels(500), "gpi", csi="partial").summary()
    assert 0.6 < summary["secrecy_outage"] < 0.8


def test_one_link_promises_the_exponential_quantile():
    """With N = K = M = 1 the eavesdropper's SNR is exponential, here of mean 2."""
    scenario = fblsec.Scenario()
    ones = np.ones((4000, 1, 1)) / np.sqrt(scenario.user_snr)
    batch = fblsec.Channels(100 * ones, ones, 2 * ones[..., None] ** 2)
    csi = fblsec.Csi(mode="partial", outage_target=0.1)
    promised = fblsec.solve(batch, "mrt", scenario, csi=csi).promised_rates

    def term(snr, sign):
        backoff = np.sqrt(2 * snr / (1 + snr) / 200) * norm.isf(1e-6)
        return (np.log1p(snr) + sign * backoff) / np.log(2)

    snrs = np.linspace(0, 40, 40001)
    tolerated = np.interp(term(1e4, -1) - promised, term(snrs, 1), snrs)
    assert np.exp(-tolerated / 2).mean() == pytest.approx(0.1, abs=0.0015)
