import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from scipy.stats import norm

import fblsec
from fblsec.algorithms.phase2 import Phase2Goal, optimal_probabilities
from fblsec.model.problem import Sinrs
from tests.problems import ALGORITHMS, channels, problem

L = 200


def backoff(sinr, probabilities):
    return np.sqrt(2 * sinr / (1 + sinr) / L) * np.log2(np.e) * norm.isf(probabilities)


def minimise_over_threshold(cost, cap):
    """The minimiser over (1e-20, cap], by a scan of the logarithm and Brent's method."""
    grid = np.linspace(np.log(1e-20), np.log(cap), 200)
    best = int(np.argmin([cost(np.exp(x)) for x in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, 199)]
    # Brent's tolerance is relative to x, so x is measured from the bracket.
    found = minimize_scalar(
        lambda x: cost(np.exp(bounds[0] + x)),
        bounds=(0, bounds[1] - bounds[0]),
        options={"xatol": 1e-12},
    )
    return np.exp(bounds[0] + found.x)


def run_phase2(sinrs, error_caps, leakage_caps, rate=30.0, method="paper", length=L, **weights):
    goal = Phase2Goal(fblsec.Tradeoff(**weights), error_caps, leakage_caps, np.array([rate]))
    errors, leakages = optimal_probabilities(goal, problem(1, blocklength=length), sinrs, method)
    return errors[0], leakages[0]


def random_case(seed, tied=False):
    rng = np.random.default_rng(seed)
    k, m = rng.integers(1, 6, 2)
    sinrs = Sinrs(10 ** rng.uniform(-2, 4, (1, k)), 10 ** rng.uniform(-3, 0, (1, m, k)))
    caps = [10 ** rng.uniform(-8, -4, shape) for shape in (k, (m, k))]
    return sinrs, *(10 ** np.round(np.log10(each)) if tied else each for each in caps)


@pytest.mark.parametrize("method", ["paper", "exact"])
@given(
    seed=st.integers(0, 10**6),
    logit=st.floats(-8, 8),
    weight=st.floats(0.01, 100),
    tied=st.booleans(),
)
def test_equals_a_generic_solver_for_random_caps_and_w(method, seed, logit, weight, tied):
    sinrs, error_caps, leakage_caps = random_case(seed, tied)
    w, users, leaked = 1 / (1 + np.exp(-logit)), sinrs.users[0], sinrs.eavesdroppers[0]

    def error_cost(tau):
        lost = backoff(users, np.minimum(tau, error_caps)).sum()
        return w / 30 * lost + (1 - w) * tau / error_caps.max()

    def leakage_cost(xi):
        terms = np.log2(1 + leaked) + backoff(leaked, np.minimum(xi, leakage_caps))
        lost = terms.sum() if method == "paper" else terms.max(axis=0).sum()
        return w / 30 * lost + (1 - w) * weight * xi / leakage_caps.max()

    found = run_phase2(sinrs, error_caps, leakage_caps, method=method, w=w, leakage_weight=weight)
    costs, caps = (error_cost, leakage_cost), (error_caps, leakage_caps)
    for ours, cost, cap in zip(found, costs, caps, strict=True):
        level = minimise_over_threshold(cost, cap.max())
        assert cost(ours.max()) <= cost(level) * (1 + 1e-13)
        assert_allclose(ours, np.minimum(level, cap), rtol=1e-4)


def test_lemma_3_as_published_between_two_caps():
    sinrs = Sinrs(np.array([[5.0, 50.0, 500.0]]), np.ones((1, 1, 3)))
    caps = np.array([1e-12, 1e-6, 2e-6])
    roots = np.sqrt(2 * sinrs.users[0, 1:] / (1 + sinrs.users[0, 1:])).sum() * np.log2(np.e)
    argument = np.sqrt(L) * 0.99 * 30 / (2e-6 * 0.01 * np.sqrt(2 * np.pi) * roots)
    tau = norm.sf(np.sqrt(2 * np.log(argument)))
    assert_allclose(
        run_phase2(sinrs, caps, np.full((1, 3), 1e-6))[0], [1e-12, tau, tau], rtol=1e-12
    )


@pytest.mark.parametrize("method", ["paper", "exact"])
class TestEdges:
    def test_an_optimum_at_a_middle_cap_is_that_cap(self, method):
        sinrs = Sinrs(np.array([[1e-9, 1e3]]), np.array([[[1e-9, 1e3]]]))
        caps = np.array([1e-3, 1e-9])  # the weak link alone wants far less, the two far more
        errors, leakages = run_phase2(sinrs, caps, caps[None], method=method, w=0.01)
        assert_allclose(errors, 1e-9, rtol=1e-12)
        assert_allclose(leakages, 1e-9, rtol=1e-12)

    @pytest.mark.parametrize("change", [{"w": 1}, {"rate": 0.0}, {"rate": 1e-9, "w": 0.9}])
    def test_the_caps_where_rate_is_all_that_counts(self, method, change):
        sinrs, *caps = random_case(3)
        for found, cap in zip(run_phase2(sinrs, *caps, method=method, **change), caps, strict=True):
            assert_array_equal(found, cap)

    @pytest.mark.parametrize("change", [{"w": 0}, {"w": 0, "rate": 0.0}, {"length": np.inf}])
    def test_the_floor_where_lower_levels_cost_nothing(self, method, change):
        sinrs, *caps = random_case(3)
        for found in run_phase2(sinrs, *caps, method=method, **change):
            assert_array_equal(found, 1e-20)

    def test_zero_dispersion_gives_the_floor_but_never_more_than_a_cap(self, method):
        silent, caps = Sinrs(np.zeros((1, 2)), np.zeros((1, 1, 2))), np.array([1e-6, 1e-30])
        for found in run_phase2(silent, caps, caps[None], method=method):
            assert_array_equal(found.ravel(), [1e-20, 1e-30])

    def test_no_leakage_weight_keeps_the_leakage_caps(self, method):
        sinrs, *caps = random_case(4)
        errors, leakages = run_phase2(sinrs, *caps, method=method, leakage_weight=0)
        assert_array_equal(leakages, caps[1])
        assert errors.max() < caps[0].max()


@pytest.mark.parametrize("csi", ["perfect", "partial"])
@pytest.mark.parametrize("name", [name for name in ALGORITHMS if name not in ("joint", "direct")])
@pytest.mark.parametrize("w", [0.01, 0.9])
def test_exact_is_never_below_the_published_phase_2(name, csi, w):
    paper, exact = (
        fblsec.solve(
            channels(32, m=8), {"name": name, "phase2": how}, csi=csi, tradeoff=fblsec.Tradeoff(w=w)
        )
        for how in ("paper", "exact")
    )
    assert (exact.weighted_objective >= paper.weighted_objective - 1e-14).all()
    assert (exact.leakages <= paper.leakages * (1 + 1e-12)).all()
