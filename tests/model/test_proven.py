"""The proven rate: reference values, quadrature, and simulated random codes."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import fblsec
from fblsec.model.proven.kernels.bounds import code_bits, covering_bits
from fblsec.model.proven.kernels.masking import masked_covering_bits
from fblsec.model.proven.rates import log_factorial_table
from tests.problems import gaussian

CASES = Path(__file__).parents[1] / "cases"


def unmasked_bits(sinr, leakage, length):
    return covering_bits(np.array([sinr], float), np.zeros(1), leakage, log_factorial_table(length))


def masked_bits(signal, power, stream_bits, leakage, length):
    powers, bits = np.array([[power], [stream_bits]], float)
    return masked_covering_bits(signal, powers, bits, leakage, 0.0, log_factorial_table(length))


def test_single_links_match_the_reference():
    for link in pd.read_csv(CASES / "proven_links.csv").itertuples():
        user, eavesdropper = 10 ** (link.user_db / 10), 10 ** (link.eve_db / 10)
        codeword_bits = code_bits(user, link.level, log_factorial_table(link.L))
        assert codeword_bits == pytest.approx(link.code_bits, abs=1e-3)
        random_bits = unmasked_bits(eavesdropper, link.level, link.L)
        assert random_bits == pytest.approx(link.covering_bits, abs=1e-3)


@pytest.mark.parametrize(
    ("stream_bits", "expected"), [(400, 318.798), (1000, 157.537), (1100, 58.900), (1200, 56.167)]
)
def test_a_larger_codebook_masks_better(stream_bits, expected):
    assert masked_bits(1.0, 30, stream_bits, 1e-6, 200) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("threat", ["paper", "cancelling"])
def test_rzf_matches_the_reference(threat):
    channels = fblsec.Channels(**np.load(CASES / "n8_k4_m4_20dbm.npz"))
    expected = np.load(CASES / "n8_k4_m4_20dbm.proven.npz")[threat]
    proven = fblsec.solve(channels, "rzf", threat=threat, metrics="proven").proven_rates
    assert (proven <= expected + 1e-12).all()
    assert proven.sum(axis=1) == pytest.approx(expected.sum(axis=1), rel=0.005)


@pytest.mark.parametrize(("sinr", "error"), [(1.0, 0.3), (30.0, 1e-3), (1e4, 1e-8)])
def test_the_error_bound_equals_quadrature(sinr, error):
    length = 20
    log_size = np.log(2) * code_bits(sinr, error, log_factorial_table(length))

    def bound(s):
        """Return P[i_s - Exp(1) < ln T], which equals E[min(1, T exp(-i_s))]."""
        fraction = s * sinr / (1 + s * sinr)
        a, minus_b = sorted(np.roots([1, -fraction * (1 - s), -s * fraction]), reverse=True)
        first = np.linspace(0, 100, 1001)[:, None]
        second = np.linspace(0, 120, 1201)
        density = length * np.log1p(s * sinr) + a * first + minus_b * second
        weights = stats.gamma.pdf(first, length) * stats.gamma.pdf(second, length)
        values = weights * np.exp(np.minimum(log_size - density, 0))
        return integrate.trapezoid(integrate.trapezoid(values, dx=0.1), dx=0.1)

    assert min(map(bound, np.linspace(0.4, 1, 13))) == pytest.approx(error, rel=0.02)


def test_simulated_codes_have_less_error_than_the_bound():
    length, sinr, error = 8, 4.0, 0.1
    size = 2 ** int(code_bits(sinr, error, log_factorial_table(length)))
    rng = np.random.default_rng(0)
    codebooks = np.sqrt(sinr / 2) * rng.normal(size=(1000, size, 2 * length))
    received = codebooks[:, :1] + np.sqrt(1 / 2) * rng.normal(size=(1000, 1, 2 * length))
    decoded = ((received - codebooks) ** 2).sum(axis=2).argmin(axis=1)
    assert size >= 64
    assert 0 < (decoded != 0).mean() < error


def simulated_leakage(signal, power, other_codewords, covering, length, messages=8):
    """Return the total variation between P_WZ and P_W P_Z, averaged over random codebooks."""
    rng = np.random.default_rng(0)

    def symbols(*shape):
        return gaussian(rng, *shape, length)

    leakages = []
    for _ in range(12):
        own = np.sqrt(signal) * symbols(messages, covering, 1)
        means = (own + np.sqrt(power) * symbols(other_codewords)).reshape(messages, -1, length)
        received = means[0, rng.integers(means.shape[1], size=60)] + symbols(60)
        distances = (np.abs(received[:, None, None] - means) ** 2).sum(axis=3)
        log_likelihoods = logsumexp(-distances, axis=2)
        log_mean = logsumexp(log_likelihoods, axis=1) - np.log(messages)
        leakages.append(np.maximum(1 - np.exp(log_mean - log_likelihoods[:, 0]), 0).mean())
    return np.mean(leakages)


def test_simulated_codes_leak_less_than_the_bound():
    covering = int(np.ceil(2 ** unmasked_bits(0.5, 0.2, 4)))
    assert 0.05 < simulated_leakage(0.5, 0, 1, covering, 4) < 0.2


def test_a_small_codebook_does_not_mask_as_noise_would():
    as_if_noise = int(np.ceil(2 ** unmasked_bits(1 / 31, 0.2, 4)))
    assert simulated_leakage(1, 30, 16, as_if_noise, 4) > 0.4
    covering = int(np.ceil(2 ** masked_bits(1.0, 30, 4, 0.3, 4)))
    assert simulated_leakage(1, 30, 16, covering, 4) < 0.3


def test_simulated_codes_that_mask_leak_less_than_the_bound():
    bits = masked_bits(1.0, 1, 8, 0.3, 3)
    assert bits < unmasked_bits(1, 0.3, 3)
    assert 0.03 < simulated_leakage(1, 1, 2**8, int(np.ceil(2**bits)), 3, messages=4) < 0.3


@pytest.mark.parametrize("length", [1, 10, 10_000])
def test_the_bounds_are_finite_and_ordered(length):
    table = log_factorial_table(length)
    for level, sinr in itertools.product((0.4, 1e-20), (0, 1e-30, 1e-3, 1, 1e6, 1e20)):
        capacity = length * np.log2(1 + sinr)
        assert 0 <= code_bits(sinr, level, table) <= capacity + 1e-9
        assert 0 <= unmasked_bits(sinr, level, length) < np.inf
        if level < 0.01 and sinr > 1e-6:
            assert unmasked_bits(sinr, level, length) > capacity


@pytest.mark.parametrize("threat", ["paper", "colluding", "cancelling", "worst"])
def test_pilots_noise_and_phase_2_give_whole_bits_near_the_score(threat):
    channels = fblsec.OneRing().draw(3)
    csi = fblsec.Csi(mode="estimated", pilots=20, pilot_power_dbm=60)
    algorithm = fblsec.Direct(artificial_noise=True)
    solution = fblsec.solve(channels, algorithm, csi=csi, threat=threat, metrics={"proven": True})
    bits = 200 * solution.proven_rates
    assert bits == pytest.approx(bits.round())
    assert (bits[solution.secrecy_rates <= 0] == 0).all()
    if threat != "colluding":
        assert bits.sum() / 200 == pytest.approx(solution.sum_secrecy_rates.sum(), rel=0.15)


def test_colluding_eavesdroppers_get_the_bound_of_the_worst_threat():
    channels = fblsec.OneRing().draw(4, eavesdroppers=2)
    colluding, worst = (
        fblsec.solve(channels, "rzf", threat=threat, metrics="proven").proven_rates
        for threat in ("colluding", "worst")
    )
    assert colluding.any()
    assert colluding == pytest.approx(worst)


def test_many_users_are_proven_at_most_of_their_score():
    channels = fblsec.OneRing().draw(1, antennas=48, users=24, eavesdroppers=2)
    solution = fblsec.solve(channels, "rzf", metrics="proven")
    assert solution.proven_rates.sum() == pytest.approx(solution.sum_secrecy_rates[0], rel=0.15)


def test_an_infinite_blocklength_is_refused():
    scenario = fblsec.Scenario(blocklength=np.inf)
    with pytest.raises(fblsec.InputError, match=r"blocklength.*proven"):
        fblsec.solve(fblsec.OneRing().draw(1), "rzf", scenario, metrics="proven")


def test_a_users_metric_keeps_the_name_proven():
    metrics = {"proven": lambda solution, problem: problem.draws}
    solution = fblsec.solve(fblsec.OneRing().draw(3), "rzf", metrics=metrics)
    assert solution.summary()["proven"] == 1
    assert solution.proven_rates is None
