import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

import fblsec
from fblsec.channels.batch import Needs, Sizes
from tests.problems import CASES, gaussian, needs_cases


def covariance(model, angle, antennas):
    gains = np.zeros((1, model.paths(antennas)), complex)
    return model.fade(np.array([float(angle)]), gains, antennas, True)[1][0]


@pytest.mark.parametrize("array", ["linear", "circular"])
@pytest.mark.parametrize("antennas", [2, 8, 64, 200])
@pytest.mark.parametrize("spread", [2, 30, 90, 180])
def test_covariance_equals_adaptive_quadrature(array, antennas, spread):
    n = np.arange(antennas)
    if array == "linear":
        places = 0.5j * n
    else:
        places = np.exp(2j * np.pi * n / antennas)
        places *= 0.5 / abs(places[1] - places[0])

    def first_column(t):
        signature = np.exp(-2j * np.pi * (places.real * np.cos(t) + places.imag * np.sin(t)))
        return signature * signature[0].conj()

    model, half = fblsec.OneRing(array=array, spread_deg=spread), np.radians(spread)
    for angle in (0.0, 1.1):
        integral = integrate.quad_vec(first_column, angle - half, angle + half, epsabs=1e-13)[0]
        assert_allclose(covariance(model, angle, antennas)[:, 0], integral / (2 * half), atol=1e-11)


def test_a_full_ring_gives_jakes_correlation():
    lags = np.subtract.outer(np.arange(8), np.arange(8))
    found = covariance(fblsec.OneRing(spread_deg=180), 0.3, 8)
    assert_allclose(found, special.j0(np.pi * lags), atol=1e-11)


@needs_cases
def test_a_narrow_ring_matches_sionnas_gaussian_one():
    sionna = np.load(CASES / "sionna_2.2.0.npz")
    for phi, expected in zip(sionna["phi_deg"], sionna["R"][0], strict=True):
        found = covariance(fblsec.OneRing(spread_deg=np.sqrt(3)), np.radians(phi), 8)
        assert_allclose(found.conj(), expected, atol=0.003)


@pytest.mark.parametrize("array", ["linear", "circular"])
def test_channels_have_the_stated_covariance(array):
    model = fblsec.OneRing(array=array)
    gains = gaussian(np.random.default_rng(0), 40_000, model.paths(6))
    h = model.fade(np.full(40_000, 0.7), gains, 6, False)[0]
    assert_allclose(h.T @ h.conj() / len(h), covariance(model, 0.7, 6), atol=0.02)


@pytest.mark.parametrize("model", [fblsec.OneRing(), fblsec.Rayleigh()])
def test_an_eavesdroppers_gain_is_exponential_about_its_covariance(model):
    batch = model.draw(2000, antennas=4)
    beam = np.array([1, 1j, 0.5, -1])
    mean = (beam.conj() @ batch.eavesdropper_covariances @ beam).real
    ratios = np.abs(batch.eavesdroppers.conj() @ beam) ** 2 / mean
    assert stats.kstest(ratios.ravel(), "expon").pvalue > 0.01


def test_path_loss_and_noise():
    decibels = -10 * np.log10(fblsec.PathLoss().gain(np.array([0.2, 1, 10])))
    assert_allclose(decibels, [46.32, 46.32, 77.32], atol=1e-3)
    scenario = fblsec.Scenario(eavesdropper_noise_dbm=-90)
    assert scenario.noise_dbm == -99
    assert_allclose([scenario.user_snr, scenario.eavesdropper_snr], [10**11.9, 1e11])


@pytest.mark.parametrize(("law", "power"), [("area", 2), ("distance", 1)])
def test_users_are_uniform_in_the_ring(law, power):
    places = fblsec.Geometry(distance_law=law).place_users(4, np.arange(2000), 0)
    shares = (places.distances**power - 5**power) / (50**power - 5**power)
    for values in (shares, places.angles / (2 * np.pi)):
        assert stats.kstest(values.ravel(), "uniform").pvalue > 0.01


def test_eavesdroppers_stand_near_a_user():
    geometry, draws = fblsec.Geometry(), np.arange(2000)
    user = geometry.place_users(1, draws, 0)
    others = geometry.place_eavesdroppers(3, user, draws, 0)
    turns = (others.angles - user.angles) / (0.2 * np.pi) + 0.5
    assert stats.kstest(turns.ravel(), "uniform").pvalue > 0.01
    offsets = others.distances - user.distances
    assert np.abs(offsets).max() <= 5
    assert np.mean(offsets**2) == pytest.approx(25 / 6, rel=0.06)  # E[length^2] E[cos^2]


@pytest.mark.parametrize("model", [fblsec.OneRing(), fblsec.Rayleigh()])
def test_a_draw_depends_on_the_seed_alone(model):
    whole = model.draw(100, seed=3)
    piece = model.open(Sizes(77, 8, 4, 6), Needs(), seed=3).read(31, 70)
    assert_array_equal(piece.users, whole.users[31:70])
    assert_array_equal(piece.eavesdroppers[:, :4], whole.eavesdroppers[31:70])
    assert not np.allclose(model.draw(100, seed=4).users / whole.users, 1)
    assert len(np.unique(whole.users)) == whole.users.size
