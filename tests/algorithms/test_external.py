import pickle

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import fblsec
from fblsec.algorithms.linear import linear_precoders
from fblsec.channels.problem_builder import build_problem
from fblsec.examples.wmmse import wmmse
from tests.problems import channels, gaussian, problem


def my_rzf(design_problem):
    return linear_precoders("rzf", design_problem)


def test_a_function_gets_the_same_draws_and_phase_2():
    mine = fblsec.solve(channels(20), fblsec.Custom(function=my_rzf, phase2="exact"))
    assert mine.summary() == fblsec.solve(channels(20), fblsec.Linear(phase2="exact")).summary()


def test_under_partial_csi_a_function_is_handed_no_true_eavesdropper_channel():
    seen, batch = [], channels()

    def spy(design_problem):
        seen.append(design_problem)
        return my_rzf(design_problem)

    other = fblsec.Channels(batch.users, 2j * batch.users, batch.eavesdropper_covariances)
    for each in (batch, other):
        fblsec.solve(each, spy, csi=fblsec.Csi(mode="partial", outage_target=None))
    assert seen[0].eavesdroppers is None
    assert pickle.dumps(seen[0]) == pickle.dumps(seen[1])
    scaled = batch.eavesdropper_covariances * fblsec.Scenario().user_snr
    assert_allclose(seen[0].eavesdropper_covariances, scaled, atol=1e-12 * np.abs(scaled).max())


def test_a_function_cannot_change_what_it_is_scored_on():
    def vandal(design_problem):
        precoders = my_rzf(design_problem)
        design_problem.wiretaps[:] = 0
        return precoders

    assert fblsec.solve(channels(), vandal).summary() == fblsec.solve(channels(), "rzf").summary()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.swapaxes(1, 2), r"shape \(6, 4, 8\); allowed: \(draws, N, K\) = \(6, 8, 4\)"),
        (lambda f: f[0], r"gave shape \(8, 4\)"),
        (lambda f: f[..., :3], r"gave shape \(6, 8, 3\)"),
        (lambda f: None, "gave None"),
        (lambda f: {"F": f}, "gave a dict"),
        (lambda f: f * np.array([1, 1, np.nan, 1, 1, 1])[:, None, None], "NaN or .* at draw 2"),
        (lambda f: 1.01 * f, r"exceeds the power budget at draw 0: tr\(F F\^H\) = 1.0201"),
    ],
)
def test_bad_precoders_raise_an_error_that_names_their_origin(spoil, message):
    algorithm = fblsec.Custom(
        name="mine", function=lambda design_problem: spoil(my_rzf(design_problem))
    )
    with pytest.raises(fblsec.InputError, match=f"precoder mine.*{message}"):
        fblsec.solve(channels(), algorithm)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"function": "nowhere:f"}, "cannot import nowhere"),
        ({"function": "nowhere.py:f"}, "nowhere.py does not exist"),
        ({"function": "fblsec.examples.wmmse:f"}, "has no function f; it has: wmmse"),
        ({"function": "wmmse"}, "allowed: module:function"),
        ({"function": "fblsec.examples.wmmse:wmmse", "options": {"steps": 1}}, "steps"),
    ],
)
def test_a_wrong_reference_names_its_cause(settings, message):
    with pytest.raises(fblsec.InputError, match=message):
        fblsec.solve(channels(), fblsec.Custom(**settings))


def test_wmmse_is_water_filling_on_orthogonal_channels():
    gains = np.array([40.0, 9.0, 4.0, 0.5])  # the last is too weak to be given power
    directions = np.linalg.qr(gaussian(np.random.default_rng(0), 6, 4)).Q.T
    scenario = fblsec.Scenario()
    batch = fblsec.Channels(np.sqrt(gains / scenario.user_snr)[:, None] * directions)
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 1, 0, 10)
    powers = np.linalg.norm(wmmse(build_problem(batch, scenario), iterations=2000)[0], axis=0) ** 2
    assert_allclose(powers, np.maximum(level - 1 / gains, 0), atol=1e-8)


def test_wmmse_never_lowers_the_shannon_sum_rate():
    design_problem = problem(20, power_dbm=0)
    rates = [
        np.log2(1 + design_problem.sinrs(wmmse(design_problem, n)).users).sum(axis=1)
        for n in range(8)
    ]
    assert np.diff(rates, axis=0).min() > -1e-9


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(("name", "phase2"), [("joint", "paper"), ("direct", "exact")])
def test_a_saved_solution_reads_back_to_the_same_result(tmp_path, suffix, name, phase2):
    batch, scenario = channels(20), fblsec.Scenario(power_dbm=5)
    first = fblsec.solve(batch, {"name": name, "phase2": phase2}, scenario)
    first.save(tmp_path / f"solution{suffix}")
    stored = fblsec.Stored(path=tmp_path / f"solution{suffix}", phase2=phase2)
    again = fblsec.solve(batch, stored, scenario)
    assert_allclose(again.secrecy_rates, first.secrecy_rates, atol=1e-9)
    assert_allclose(again.leakages, first.leakages, rtol=1e-6)


def test_precoders_from_matlab_need_their_axes_and_the_right_sizes(tmp_path):
    expected, path = fblsec.solve(channels(), "mrt"), tmp_path / "f.mat"
    scipy.io.savemat(path, {"F": expected.precoders.transpose(1, 2, 0)})
    with pytest.raises(fblsec.InputError, match=r"F \(8, 4, 6\).*algorithm.axes="):
        fblsec.solve(channels(), fblsec.Stored(path=path))
    stored = fblsec.Stored(path=path, axes=["antenna", "link", "draw"])
    assert_allclose(fblsec.solve(channels(), stored).secrecy_rates, expected.secrecy_rates)
    with pytest.raises(fblsec.InputError, match=r"holds 6 draws .* have 7 draws"):
        fblsec.solve(channels(7), stored)


@pytest.mark.parametrize("power_dbm", [20, 40])
def test_precoders_in_watts_or_in_no_unit(tmp_path, power_dbm):
    scenario, watts = fblsec.Scenario(power_dbm=power_dbm), {20: 0.1, 40: 10}[power_dbm]
    unit = fblsec.solve(channels(), "rzf", scenario).precoders
    shares = np.linspace(0, 1, 6)[:, None, None]
    np.savez(tmp_path / "f.npz", precoders=unit * np.sqrt(shares * watts))

    def read(power, at=scenario):
        stored = fblsec.Stored(path=tmp_path / "f.npz", power=power)
        return fblsec.solve(channels(), stored, at).precoders

    assert_allclose(read("watts"), unit * np.sqrt(shares))
    assert_allclose(read("scaled"), unit * (shares > 0))
    with pytest.raises(fblsec.InputError, match=r"at draw 1.* 0\.001 W of system.power_dbm"):
        read("watts", fblsec.Scenario(power_dbm=0))
    if watts > 1:
        with pytest.raises(fblsec.InputError, match=r"algorithm\.power=watts"):
            read("budget")
