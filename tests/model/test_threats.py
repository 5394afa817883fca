"""Colluding, cancelling and multi-antenna eavesdroppers, and the awgn dispersion."""

import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigh
from scipy.stats import norm

import fblsec
from fblsec.algorithms.mean_power import MeanPowerDirect
from tests.problems import (
    ALGORITHMS,
    CSI_MODES,
    THREATS,
    channels,
    gaussian,
    wider_problem,
)

PAIRS = fblsec.Scenario(eavesdropper_antennas=2)


def random_precoders(rng, draws, streams, antennas=8):
    beams = gaussian(rng, draws, antennas, streams)
    return beams / np.linalg.norm(beams, axis=(1, 2), keepdims=True)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("threat", THREATS)
def test_a_combiner_trained_on_symbols_has_the_computed_sinr(threat, antennas):
    rng, count = np.random.default_rng(0), 200_000
    design_problem = wider_problem(
        channels(1, k=3), threat, power_dbm=5, eavesdropper_antennas=antennas
    )
    (beams,) = random_precoders(rng, 1, 5)
    expected = design_problem.sinrs(beams).eavesdroppers[0]
    symbols, rows = gaussian(rng, 5, count), design_problem.eavesdroppers[0].conj()
    received = rows @ beams @ symbols + gaussian(rng, 4, count)
    size = 4 if threat in ("colluding", "worst") else antennas
    for first, k in itertools.product(range(0, 4, size), range(3)):
        known = [l for l in range(3) if l != k and threat in ("cancelling", "worst")]  # noqa: E741
        left = (received - rows @ beams[:, known] @ symbols[known])[first : first + size]
        output = np.linalg.lstsq(left.T, symbols[k])[0] @ left
        gain = np.vdot(symbols[k], output) / np.vdot(symbols[k], symbols[k])
        measured = abs(gain) ** 2 / np.var(output - gain * symbols[k])
        error = 4 * np.sqrt((2 * measured + measured**2) / count)  # four standard deviations
        assert_allclose(expected[first : first + size, k], measured, atol=error)


@mpmath.workdps(60)
def test_the_combiners_sinr_keeps_its_digits_at_120_dbm():
    design_problem = wider_problem(channels(1), "colluding", power_dbm=120)
    (beams,) = random_precoders(np.random.default_rng(1), 1, 4)
    a = mpmath.matrix(design_problem.eavesdroppers[0].conj().tolist()) * mpmath.matrix(
        beams.tolist()
    )
    for k, found in enumerate(design_problem.sinrs(beams).eavesdroppers[0, 0]):
        others = mpmath.eye(4) + a * a.H - a[:, k] * a[:, k].H
        exact = (a[:, k].H * mpmath.lu_solve(others, a[:, k]))[0].real
        assert found == pytest.approx(float(exact), rel=1e-10)


def test_uncertain_antennas_are_combined_by_their_second_moments():
    design_problem = wider_problem(channels(1, k=3), "colluding", "estimated")
    (beams,) = random_precoders(np.random.default_rng(2), 1, 4)
    links = design_problem.eavesdropper_links
    means = links.mean[0].conj() @ beams
    errors = (np.abs(links.uncertainty[0].conj() @ beams) ** 2).sum(axis=1)
    moments = [np.outer(a, a.conj()) + np.diag(e) for a, e in zip(means.T, errors.T, strict=True)]
    expected = [
        np.trace(np.linalg.solve(np.eye(4) + sum(moments) - s, s)).real for s in moments[:3]
    ]
    assert_allclose(design_problem.sinrs(beams).eavesdroppers[0, 0], expected)


@pytest.mark.parametrize(("antennas", "power"), [(2, 0), (3, 20), (6, 20), (4, 50)])
def test_one_user_reaches_the_secrecy_capacity_against_several_antennas(antennas, power):
    """It is the largest generalised eigenvalue (Khisti and Wornell, the MISOME channel)."""
    batch = fblsec.OneRing().draw(
        16, antennas=4, users=1, eavesdroppers=1, eavesdropper_antennas=antennas
    )
    scenario = fblsec.Scenario(power_dbm=power, blocklength=np.inf, eavesdropper_antennas=antennas)
    expected = []
    for pair in zip(batch.users, batch.eavesdroppers, strict=True):
        forms = [np.eye(4) + scenario.user_snr * rows.T @ rows.conj() for rows in pair]
        expected.append(max(np.log2(eigh(*forms, eigvals_only=True)[-1]), 0))
    found = fblsec.solve(batch, fblsec.Direct(phase2="none"), scenario).sum_secrecy_rates
    assert (found <= np.array(expected) + 1e-8).all()
    assert_allclose(found, expected, atol=1e-3)


@given(seed=st.integers(0, 10**6), power=st.floats(-10, 80), noise=st.integers(0, 3))
def test_a_stronger_threat_never_raises_a_rate(seed, power, noise):
    batch = channels(3, seed=seed)
    beams = random_precoders(np.random.default_rng(seed), 3, 4 + noise)
    rates = {
        (threat, each): wider_problem(
            batch, threat, power_dbm=power, leakage_caps=1e-6, eavesdropper_antennas=each
        ).rates(beams)
        for threat in THREATS
        for each in (1, 2)
    }
    steps = [("paper", "colluding"), ("paper", "cancelling")]
    steps += [("colluding", "worst"), ("cancelling", "worst")]
    for (weak, strong), each in itertools.product(steps, (1, 2)):
        assert (rates[strong, each] <= rates[weak, each] + 1e-9).all()
    for threat in THREATS:
        assert (rates[threat, 2] <= rates[threat, 1] + 1e-9).all()


def test_the_links_of_one_receiver_have_its_strictest_cap():
    scenario = PAIRS.replace(leakage_caps=[3e-6, 1e-7])
    alone, together = (fblsec.solve(channels(), "rzf", scenario, threat=t) for t in THREATS[:2])
    assert_allclose(alone.leakages[0, :, 0], [3e-6, 3e-6, 1e-7, 1e-7])
    assert_allclose(together.leakages, 1e-7)
    strict = fblsec.solve(channels(), "rzf", fblsec.Scenario(leakage_caps=1e-7), threat="colluding")
    assert_allclose(together.secrecy_rates, strict.secrecy_rates)


@pytest.mark.parametrize("algorithm", ["gpi", "joint", "rzf_eve"])
def test_the_papers_algorithms_design_for_its_threat_and_are_scored_under_the_true_one(algorithm):
    batch = channels(n=12)
    usual = fblsec.solve(batch, algorithm)
    found = fblsec.solve(batch, algorithm, threat="worst", curves=True)
    assert_array_equal(found.precoders, usual.precoders)
    judged = fblsec.score(batch, usual.precoders, threat="worst")
    assert_allclose(found.secrecy_rates_at_caps, judged.secrecy_rates)
    if algorithm == "gpi":
        assert_allclose(found.curves["inner/sum_secrecy_rate"][:, -1], judged.sum_secrecy_rates)


def test_the_design_and_the_promised_rate_use_the_assumed_threat():
    batch, direct, seen = channels(n=12), fblsec.Direct(phase2="none"), []
    wrong = fblsec.Threat(colluding=True, assumed="cancelling")
    found = fblsec.solve(batch, direct, threat=wrong, curves=True)
    believed = fblsec.solve(batch, direct, threat="cancelling")
    assert_array_equal(found.precoders, believed.precoders)
    assert_allclose(found.promised_rates, believed.secrecy_rates)
    judged = fblsec.score(batch, found.precoders, threat="colluding")
    assert_allclose(found.secrecy_rates, judged.secrecy_rates)
    assert_allclose(found.curves["inner/sum_secrecy_rate"][:, -1], judged.sum_secrecy_rates)

    def mine(problem):
        seen.append(problem.eavesdropping)
        return problem.project(problem.users.swapaxes(1, 2))

    fblsec.solve(batch, mine, PAIRS, threat=wrong)
    assert seen == [fblsec.Eavesdropping(cancelling=True, antennas=2)]


def test_generated_antennas_share_a_place_and_fade_independently():
    one, three = (fblsec.OneRing().draw(4000, eavesdropper_antennas=each) for each in (1, 3))
    assert_array_equal(three.users, one.users)
    assert_array_equal(three.eavesdroppers[:, ::3], one.eavesdroppers)
    for name in ("eavesdropper_covariances", "eavesdropper_positions"):
        assert_array_equal(getattr(three, name), np.repeat(getattr(one, name), 3, axis=1))
    gains = three.eavesdroppers[:, :3, 0] / np.sqrt(three.eavesdropper_covariances[:, :3, 0, 0])
    assert_allclose(gains.T @ gains.conj() / 4000, np.eye(3), atol=0.06)


@pytest.mark.parametrize("csi", CSI_MODES)
@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize(("power", "sizes"), [(80, (8, 4, 4)), (-40, (2, 3, 6)), (20, (3, 1, 0))])
def test_results_are_finite_and_direct_is_best_on_the_design_problem(threat, csi, power, sizes):
    batch, scenario = channels(3, *sizes), PAIRS.replace(power_dbm=power)
    options = {"threat": threat, "csi": CSI_MODES[csi], "curves": True}
    noisy = fblsec.Direct(artificial_noise=True)
    for algorithm in (noisy, "joint", fblsec.SecureRzf(phase2="exact")):
        solution = fblsec.solve(batch, algorithm, scenario, **options)
        assert all(np.isfinite(values).all() for values in solution.table().values())
    design_problem = wider_problem(batch, threat, csi, power_dbm=power, eavesdropper_antennas=2)
    ours, *others = (
        design_problem.value(fblsec.solve(batch, each, scenario, **options).precoders)
        for each in (MeanPowerDirect(phase2="none"), *ALGORITHMS[3:6], "gpi")
    )
    assert (ours >= np.max(others, axis=0) - 1e-7).all()


def test_the_awgn_dispersion_is_the_closed_form():
    scenario = fblsec.Scenario(dispersion="awgn", blocklength=100, error_caps=1e-3)
    batch = fblsec.Channels([[(9 / scenario.user_snr) ** 0.5]], [[scenario.user_snr**-0.5]])
    backoff = np.sqrt(0.99) * norm.isf(1e-3) + np.sqrt(0.75) * norm.isf(1e-6)
    expected = np.log2(10 / 2) - backoff / 10 / np.log(2)
    assert fblsec.score(batch, [[1.0]], scenario).secrecy_rates[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize("length", [5, 200])
@pytest.mark.parametrize("point", [1.0, "current"])
def test_algorithm_1_has_a_lower_bound_of_the_awgn_rate_too(point, length):
    """At the current SINRs, and with one eavesdropper, the bound is the rate."""
    batch, scenario = channels(16, m=1), fblsec.Scenario(dispersion="awgn", blocklength=length)
    algorithm = fblsec.Gpi(linearisation=point, max_iterations=2)
    solution = fblsec.solve(batch, algorithm, scenario, curves=True)
    assert_allclose(solution.curves["inner/sum_secrecy_rate"][:, -1], solution.sum_secrecy_rates)
    bound = solution.curves["inner/surrogate"][:, 0]
    start = fblsec.solve(batch, "rzf", scenario).secrecy_rates.sum(axis=1)
    assert (bound <= start + 1e-9).all()
    if (point, length) == ("current", 200):
        assert_allclose(bound, start, atol=1e-6)
