"""Estimated CSI: the distribution of the estimates, what a design may see, pilots and promises."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fblsec
from fblsec.algorithms.mean_power import MeanPowerDirect
from fblsec.channels.estimation import with_estimates
from fblsec.channels.problem_builder import build_problem
from fblsec.model.conditions import Conditions
from tests.problems import ESTIMATED, channels

SCENARIO = fblsec.Scenario()


def estimated(**values):
    return fblsec.Csi(mode="estimated", **values)


def second_moment(a, b):
    return a.T @ b.conj() / len(a)


def test_the_error_is_independent_of_the_estimate_and_has_covariance_t_r():
    places = {"distance_m": 10, "angle_deg": 20}
    model = fblsec.OneRing(geometry={"users": places, "eavesdroppers": places})
    batch = model.draw(20_000, antennas=3, users=1, eavesdroppers=1)
    known, truth = (build_problem(batch, SCENARIO, csi) for csi in (ESTIMATED, None))
    covariance = SCENARIO.user_snr * batch.eavesdropper_covariances[0, 0]
    slack = 0.03 * covariance[0, 0].real
    for name, t in (("user_links", 10**-1.5), ("eavesdropper_links", 0.1)):
        links = getattr(known, name)
        mean = links.mean[:, 0]
        error = getattr(truth, name).mean[:, 0] - mean
        assert_allclose(second_moment(error, error) / t, covariance, atol=slack)
        assert_allclose(second_moment(error, mean) / np.sqrt(t), 0, atol=slack)
        assumed = fblsec.Links(None, links.uncertainty[:1]).second_moments[0, 0]
        assert_allclose(assumed, t * covariance, atol=1e-9 * slack)


@pytest.mark.parametrize("algorithm", ["joint", "direct", "rzf_eve", "secure_rzf"])
def test_no_error_is_refused_and_an_error_of_0_db_is_partial_csi(algorithm):
    batch = channels()
    with pytest.raises(fblsec.InputError, match=r"no estimation error.*csi.user_error_db"):
        fblsec.solve(batch, algorithm, csi="estimated")
    blind = estimated(eavesdropper_error_db=0, outage_target=0.1)
    partial = fblsec.Csi(mode="partial", outage_target=0.1)
    ours, theirs = (fblsec.solve(batch, algorithm, csi=csi) for csi in (blind, partial))
    assert_array_equal(ours.precoders, theirs.precoders)
    assert_array_equal(ours.promised_rates, theirs.promised_rates)


@pytest.mark.parametrize("covariances", [True, False])
@pytest.mark.parametrize("algorithm", ["joint", "direct", "zf_eve", "secure_rzf"])
def test_nothing_that_is_designed_changes_when_only_the_truth_does(
    algorithm, covariances, monkeypatch
):
    # Calibration reads the true channels of other draws on purpose.
    monkeypatch.setattr("fblsec.evaluation.solver.calibrate", lambda *_: None)
    csi, other = ESTIMATED.replace(outage_target=0.1), channels(seed=2)
    first = with_estimates(channels(), Conditions(csi=csi), seed=0)
    if not covariances:
        first = replace(first, user_covariances=None, eavesdropper_covariances=None, model=None)
    second = replace(first, users=other.users, eavesdroppers=other.eavesdroppers)
    one, two = (
        fblsec.solve(batch, algorithm, csi=csi, threat="colluding", curves=True)
        for batch in (first, second)
    )
    for name in ("precoders", "error_probabilities", "leakages", "promised_rates"):
        assert_array_equal(getattr(one, name), getattr(two, name))
    assert not np.allclose(one.secrecy_rates, two.secrecy_rates)


def test_estimates_belong_to_their_draw():
    batch = channels(70)
    whole = fblsec.solve(batch, "gpi", csi=ESTIMATED, threads=1)
    part = fblsec.solve(batch.read(37, 70), "gpi", csi=ESTIMATED, threads=2)
    assert_array_equal(part.precoders, whole.precoders[37:])
    assert not np.allclose(
        fblsec.solve(batch, "gpi", csi=ESTIMATED, seed=1).precoders, whole.precoders
    )


def test_pilots_set_each_users_error_and_shorten_the_block():
    batch, csi = channels(), estimated(pilots=20, pilot_power_dbm=5)
    gains = np.einsum("dknn->dk", batch.covariances_of("user")).real / 8
    t = 1 / (1 + 20 * 10 ** ((5 + 99) / 10) * gains)
    assumed = (np.abs(build_problem(batch, SCENARIO, csi).user_links.uncertainty) ** 2).sum(
        axis=(2, 3)
    )
    assert_allclose(assumed, t * 8 * gains * SCENARIO.user_snr)
    found = fblsec.solve(batch, "gpi", csi=csi, curves=True)
    shorter = fblsec.score(batch, found.precoders, fblsec.Scenario(blocklength=180))
    assert_allclose(found.secrecy_rates, 0.9 * shorter.secrecy_rates)
    assert_allclose(found.curves["inner/sum_secrecy_rate"][:, -1], found.sum_secrecy_rates)


@pytest.mark.parametrize(
    ("algorithm", "threat", "csi"),
    [
        ("rzf", "paper", estimated(user_error_db=-20)),
        ("gpi", "paper", estimated(pilots=8, pilot_power_dbm=10, eavesdropper_error_db=-5)),
        (
            MeanPowerDirect(),
            "worst",
            estimated(user_error_db=-20, eavesdropper_error_db=-20),
        ),
        (fblsec.Linear(noise_share=0.5), "cancelling", fblsec.Csi(mode="partial")),
    ],
)
def test_a_target_of_5_percent_is_kept(algorithm, threat, csi):
    scenario, csi = fblsec.Scenario(power_dbm=30), csi.replace(outage_target=0.05)
    solution = fblsec.solve(channels(800), algorithm, scenario, csi=csi, threat=threat)
    assert 0.035 <= solution.summary()["secrecy_outage"] <= 0.065


def test_given_estimates_have_their_measured_error_unless_one_is_set():
    csi = estimated(user_error_db=-15)
    batch = with_estimates(channels(200), Conditions(csi=csi), seed=0)
    measured, stated, understated = (
        fblsec.solve(batch, "gpi", csi=each).summary()
        for each in ("estimated", csi, estimated(user_error_db=-30))
    )
    for name in ("sum_secrecy_rate", "promised_sum_secrecy_rate"):
        assert measured[name] == pytest.approx(stated[name], rel=0.03)
        assert understated[name] < measured[name]
    assert understated["secrecy_outage"] < 0.065


def test_without_covariances_the_error_is_white():
    bare = fblsec.Channels(channels().users)
    links = build_problem(bare, SCENARIO, estimated(user_error_db=-10)).user_links
    powers = 0.1 * SCENARIO.user_snr * (np.abs(bare.users) ** 2).mean(axis=2)
    assumed = fblsec.Links(None, links.uncertainty).second_moments
    assert_allclose(assumed, powers[..., None, None] * np.eye(8))


def test_with_no_estimate_of_the_users_their_covariances_still_give_a_rate():
    model = fblsec.OneRing(spread_deg=5)
    batch = model.draw(16, users=2, eavesdroppers=0)
    solution = fblsec.solve(batch, "gpi", csi=estimated(user_error_db=0))
    assert solution.sum_secrecy_rates.mean() > 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: estimated(user_error_db=20), "user_error_db: got 20; allowed: .* <= 0"),
        (lambda: estimated(pilots=8, user_error_db=-9), "cannot be given together with csi.pilots"),
        (lambda: estimated(pilot_power_dbm=0), "pilot_power_dbm: needs csi.pilots"),
        (lambda: fblsec.Csi(user_error_db=-9), "applies to csi=estimated only"),
        (lambda: fblsec.solve(channels(), csi=estimated(pilots=3)), "each of the 4 users"),
        (lambda: fblsec.solve(channels(), csi=estimated(pilots=200)), "fewer than L = 200"),
        (lambda: fblsec.Channels([[1]], user_estimates=[[1, 2]]), "user_estimates has shape"),
        (lambda: fblsec.Channels([[1]], user_estimates=[[np.nan]]), "user_estimates holds NaN"),
        (lambda: fblsec.Channels([[1]], user_covariances=[[[-1]]]), "not positive semidefinite"),
        (lambda: fblsec.Channels([[1]], user_error_covariances=[[[1]]]), "need user_estimates"),
        (lambda: fblsec.solve(channels(), threat="both"), "allowed: paper, colluding"),
        (
            lambda: fblsec.solve(channels(), "rzf", fblsec.Scenario(eavesdropper_antennas=3)),
            "a divisor of the 4 eavesdropper links",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(fblsec.InputError, match=message):
        call()
