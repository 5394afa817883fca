import numpy as np
import pytest
from numpy.testing import assert_allclose

import fblsec
from fblsec.algorithms.linear import linear_precoders, regularised_zero_forcing, unit_power
from tests.problems import (
    CASES,
    CSI_MODES,
    THREATS,
    channels,
    gaussian,
    needs_cases,
    power_of,
    problem,
    wider_problem,
)


@pytest.mark.parametrize("name", ["mrt", "zf", "rzf", "zf_eve", "rzf_eve"])
def test_power_is_shared_equally_or_scaled_as_a_whole(name):
    design_problem = problem()
    equal, whole = (linear_precoders(name, design_problem, how) for how in ("per_user", "matrix"))
    assert_allclose(np.linalg.norm(equal, axis=1), 0.5)
    assert_allclose(power_of(whole), 1)
    assert_allclose(unit_power(whole, axis=1) / 2, equal, atol=1e-12)


def test_zf_diagonalises_and_matrix_scaling_equalises_the_gains():
    design_problem = problem()
    sinrs = design_problem.users.conj() @ linear_precoders("zf", design_problem, "matrix")
    assert_allclose(sinrs, sinrs[:, :1, :1] * np.eye(4), atol=1e-9)


def test_zf_eve_nulls_just_the_strongest_eavesdroppers():
    design_problem = problem(n=7, k=4, m=5)
    leaked = np.abs(
        design_problem.eavesdroppers.conj() @ linear_precoders("zf_eve", design_problem)
    ).max(axis=2)
    order = np.argsort(-np.linalg.norm(design_problem.eavesdroppers, axis=2), axis=1)
    ranked = np.take_along_axis(leaked, order, axis=1)
    assert ranked[:, :3].max() < 1e-8 < ranked[:, 3:].min()


def test_zf_eve_under_partial_csi_nulls_the_dominant_eigenvectors():
    design_problem = problem(partial=True)
    dominant = np.linalg.eigh(channels().eavesdropper_covariances).eigenvectors[..., -1]
    assert np.abs(dominant.conj() @ linear_precoders("zf_eve", design_problem)).max() < 1e-9


@pytest.mark.parametrize("scale", [1, 1e3, 1e6])
def test_rzf_equals_its_singular_value_form(scale):
    links = scale * gaussian(np.random.default_rng(0), 5, 6, 4)
    u, s, vh = np.linalg.svd(links.swapaxes(1, 2), full_matrices=False)
    expected = u * (s / (s**2 + 3))[:, None] @ vh
    assert_allclose(regularised_zero_forcing(links, 3), expected, atol=1e-8 / scale)


@pytest.mark.parametrize("algorithm", ["zf", "zf_eve", {"name": "gpi", "init": "zf"}])
def test_zf_raises_an_error_with_more_users_than_antennas(algorithm):
    with pytest.raises(fblsec.InputError, match=r"zf(_eve)? is undefined for K=5 users on N=3"):
        fblsec.solve(channels(n=3, k=5), algorithm)


@needs_cases
def test_rzf_and_mrt_equal_sionnas():
    sionna = np.load(CASES / "sionna_2.2.0.npz")
    links = sionna["H"].conj()[None]
    assert_allclose(unit_power(links.swapaxes(1, 2), axis=1)[0], sionna["G_mrt"], atol=1e-12)
    for alpha, expected in zip(sionna["alpha"][1:], sionna["G_rzf"][1:], strict=True):
        found = unit_power(regularised_zero_forcing(links, alpha), axis=1)
        assert_allclose(found[0], expected, atol=1e-12)


@pytest.mark.parametrize("csi", CSI_MODES)
def test_secure_rzf_is_its_formula(csi):
    design_problem = wider_problem(channels(3), csi=csi)
    moments = (
        design_problem.user_links.second_moments.sum(axis=1),
        design_problem.eavesdropper_covariances.sum(axis=1),
    )
    expected = np.linalg.solve(
        moments[0] + 0.2 * moments[1] + 12 * np.eye(8), design_problem.users.mT
    )
    expected /= 2 * np.linalg.norm(expected, axis=1, keepdims=True)
    found = (
        fblsec.SecureRzf(eavesdropper_weight=0.2, regularisation=3).design(design_problem).precoders
    )
    assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    "plain", [fblsec.Linear(name="mrt"), fblsec.SecureRzf(eavesdropper_weight=1)]
)
def test_null_space_noise_has_its_power_fraction_and_reaches_no_user(plain):
    batch = channels(3, k=3)
    quiet, loud = (fblsec.solve(batch, plain.replace(noise_share=s)).precoders for s in (0, 0.4))
    assert_allclose(loud[..., :3], np.sqrt(0.6) * quiet)
    null = np.eye(8) - np.linalg.pinv(batch.users.conj()) @ batch.users.conj()
    assert_allclose(loud[..., 3:] @ loud[..., 3:].conj().mT, 0.4 / 5 * null, atol=1e-12)
    with pytest.raises(fblsec.InputError, match="noise_share: K=4 users on N=4 antennas leave no"):
        fblsec.solve(channels(n=4), plain.replace(noise_share=0.1))


FIXED_WEIGHTS = (0, 1e-4, 1e-2, 1)


def test_secure_rzf_beats_rzf_with_more_eavesdroppers_than_it_can_null():
    batch, scenario = fblsec.OneRing().draw(300, eavesdroppers=8), fblsec.Scenario(power_dbm=40)
    secure, rzf = (fblsec.solve(batch, name, scenario) for name in ("secure_rzf", "rzf"))
    assert (secure.sum_secrecy_rates >= rzf.sum_secrecy_rates - 1e-9).all()
    assert secure.sum_secrecy_rates.mean() == pytest.approx(48.5, abs=0.3)


@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize(
    ("objective", "constraint", "noise_share"),
    [("sum", "total", 0.3), ("max_min", "total", 0), ("sum", "per_antenna", 0)],
)
def test_secure_rzf_chooses_the_best_weight_for_the_jobs_problem(
    threat, objective, constraint, noise_share
):
    batch, scenario = channels(16), fblsec.Scenario(power_constraint=constraint)

    def values(weight):
        algorithm = fblsec.SecureRzf(eavesdropper_weight=weight, noise_share=noise_share)
        solution = fblsec.solve(batch, algorithm, scenario, threat=threat, objective=objective)
        return solution.objective.combine_clipped(solution.secrecy_rates)

    assert (values(None) >= np.max([values(w) for w in FIXED_WEIGHTS], axis=0) - 1e-9).all()


@pytest.mark.parametrize("csi", ["partial", "estimated"])
@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize("power_dbm", [0, 50])
def test_secure_rzf_promises_as_much_as_with_any_fixed_weight(csi, threat, power_dbm):
    batch, scenario = channels(12), fblsec.Scenario(power_dbm=power_dbm)

    def promised(weight):
        algorithm = fblsec.SecureRzf(eavesdropper_weight=weight)
        solution = fblsec.solve(batch, algorithm, scenario, csi=CSI_MODES[csi], threat=threat)
        return solution.summary()["promised_sum_secrecy_rate"]

    assert promised(None) >= 0.99 * max(map(promised, FIXED_WEIGHTS))


def test_secure_rzf_chooses_without_the_true_threat_or_the_true_channels():
    batch = channels(8)
    misled = fblsec.Threat(cancelling=True, assumed="paper")
    expected = fblsec.solve(batch, "secure_rzf").precoders
    assert np.array_equal(fblsec.solve(batch, "secure_rzf", threat=misled).precoders, expected)

    def precoders(eavesdroppers):
        covariances = batch.eavesdropper_covariances
        known = fblsec.Channels(batch.users, eavesdroppers, eavesdropper_covariances=covariances)
        return fblsec.SecureRzf().design(wider_problem(known, "worst", "partial")).precoders

    assert np.array_equal(precoders(batch.eavesdroppers), precoders(batch.eavesdroppers[::-1]))
