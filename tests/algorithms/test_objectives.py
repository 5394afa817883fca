"""Weights, the least rate and the limit on each antenna, in `direct` and in Phase II."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.stats import norm

import fblsec
from fblsec.algorithms.mean_power import MeanPowerDirect
from fblsec.algorithms.phase2 import Phase2Goal, optimal_probabilities
from fblsec.model.problem import Sinrs
from tests.problems import CSI_MODES, THREATS, channels, wider_problem

DIRECT = fblsec.Direct()
LIMITED = fblsec.Scenario(power_constraint="per_antenna")


def balanced_sinr(users):
    """The largest SINR that all can have: that of the dual uplink, with MMSE receivers."""
    powers = np.full(len(users), 1 / len(users))
    for _ in range(2000):
        whole = np.eye(users.shape[1]) + (users.T * powers) @ users.conj()
        share = powers * np.einsum("kn,nk->k", users.conj(), np.linalg.solve(whole, users.T)).real
        sinrs = share / (1 - share)
        powers = powers / np.sqrt(sinrs)
        powers /= powers.sum()
    assert np.ptp(sinrs) < 1e-6 * sinrs.min()
    return sinrs.min()


@pytest.mark.parametrize(("n", "k", "power"), [(8, 4, 20), (4, 4, 0), (3, 5, 30), (8, 2, 50)])
def test_max_min_with_no_eavesdropper_is_sinr_balancing(n, k, power):
    batch, scenario = channels(6, n, k, 0), fblsec.Scenario(power_dbm=power, blocklength=np.inf)
    found = fblsec.solve(batch, DIRECT, scenario, objective="max_min").secrecy_rates.min(axis=1)
    scaled = np.sqrt(scenario.user_snr) * batch.users
    expected = np.log2(1 + np.array([balanced_sinr(users) for users in scaled]))
    assert (found <= expected + 1e-6).all()
    assert_allclose(found, expected, rtol=1e-3)


def test_weights_set_the_ratio_of_the_rates_under_max_min():
    objective = fblsec.Objective(name="max_min", weights=[10, 20, 40])
    solution = fblsec.solve(channels(8, k=3, m=0), DIRECT, objective=objective)
    assert_allclose(
        solution.secrecy_rates / solution.secrecy_rates[:, 2:], [[4, 2, 1]] * 8, rtol=0.01
    )
    assert_allclose(
        solution.table()["objective_value"], 40 * solution.secrecy_rates[:, 2], rtol=0.01
    )


def test_a_weighted_sum_on_orthogonal_channels_is_water_filling():
    scenario, gains, weights = fblsec.Scenario(blocklength=np.inf), np.array([50, 8, 2]), [1, 2, 4]
    batch = fblsec.Channels(np.diag(np.sqrt(gains / scenario.user_snr)))
    powers = np.array(weights) * (1 + (1 / gains).sum()) / 7 - 1 / gains
    found = fblsec.solve(batch, DIRECT, scenario, objective=fblsec.Objective(weights=weights))
    assert_allclose(found.secrecy_rates[0], np.log2(1 + gains * powers), atol=2e-3)


def test_one_user_under_a_limit_on_each_antenna_gets_equal_gain_transmission():
    batch, scenario = channels(8, k=1, m=0), LIMITED.replace(blocklength=np.inf)
    expected = np.log2(1 + scenario.user_snr * np.abs(batch.users[:, 0]).sum(axis=1) ** 2 / 8)
    assert_allclose(fblsec.solve(batch, DIRECT, scenario).sum_secrecy_rates, expected, rtol=5e-4)


@pytest.mark.parametrize("algorithm", ["gpi", "joint", "zf", fblsec.Linear(noise_share=0.3)])
def test_other_algorithms_are_scaled_down_until_they_fit(algorithm):
    batch = channels(n=12)
    usual, found = (fblsec.solve(batch, algorithm, each, curves=True) for each in (None, LIMITED))
    loads = 12 * (np.abs(usual.precoders) ** 2).sum(axis=2).max(axis=1)
    assert_allclose(found.precoders, usual.precoders / np.sqrt(loads)[:, None, None], atol=1e-7)
    if algorithm == "gpi":
        assert_allclose(found.curves["inner/sum_secrecy_rate"][:, -1], found.sum_secrecy_rates)


def test_a_users_precoder_is_held_to_the_limit():
    batch = channels()
    total = fblsec.solve(batch, "rzf").precoders
    with pytest.raises(fblsec.InputError, match=r"power limit of an antenna at draw 0.*project"):
        fblsec.solve(batch, lambda problem: total[problem.draws], LIMITED)
    with pytest.raises(fblsec.InputError, match="power limit of an antenna"):
        fblsec.score(batch, total, LIMITED)
    fitted = fblsec.solve(batch, lambda problem: problem.project(total[problem.draws]), LIMITED)
    assert_allclose(fitted.secrecy_rates, fblsec.solve(batch, "rzf", LIMITED).secrecy_rates)


@pytest.mark.parametrize("csi", CSI_MODES)
@pytest.mark.parametrize("threat", THREATS)
@pytest.mark.parametrize("name", ["sum", "max_min"])
def test_everything_combines(name, threat, csi):
    batch, objective = channels(4, n=6, k=3, m=2), fblsec.Objective(name=name, weights=[1, 2, 3])
    options = {"threat": threat, "csi": CSI_MODES[csi], "objective": objective}
    design_problem = wider_problem(batch, threat, csi, objective, power_constraint="per_antenna")
    algorithms = (MeanPowerDirect(artificial_noise=True), MeanPowerDirect(), "gpi", "rzf")
    found = [fblsec.solve(batch, each, LIMITED, **options) for each in algorithms]
    values = [design_problem.value(each.precoders) for each in found]
    assert (values[0] >= values[1] - 1e-9).all()
    assert (values[1] >= np.maximum(*values[2:]) - 1e-9).all()
    lowered = fblsec.solve(batch, fblsec.Direct(phase2="exact", samples=256), LIMITED, **options)
    for each in (*found, lowered):
        assert (np.abs(each.precoders) ** 2).sum(axis=2).max() <= (1 + 1e-12) / 6
    assert (lowered.error_probabilities[lowered.rate_infinite > 0.1] < 1e-7).all()


@pytest.mark.parametrize(
    "options", [{"objective": "max_min"}, {"threat": "worst"}, {"scenario": LIMITED}]
)
def test_r_inf_beyond_the_papers_problem_is_directs_objective_for_every_algorithm(options):
    scenario = options.get("scenario", fblsec.Scenario()).replace(blocklength=np.inf)
    endless = fblsec.solve(channels(), DIRECT, **options | {"scenario": scenario})
    for algorithm in ("joint", fblsec.Direct(phase2="exact"), fblsec.Linear(phase2="exact")):
        found = fblsec.solve(channels(), algorithm, **options).rate_infinite
        assert_allclose(found, endless.objective.combine_clipped(endless.secrecy_rates))


def generic_probabilities(cost, caps):
    """Nelder-Mead on the log-probabilities, from several starts and again from the best."""

    def run(start):
        bounds, options = [(np.log(1e-20), np.log(cap)) for cap in caps], {"xatol": 1e-8}
        return minimize(
            lambda x: cost(*np.exp(x)),
            start,
            method="Nelder-Mead",
            bounds=bounds,
            options=options | {"fatol": 1e-14},
        )

    best = min((run(np.log(caps) - depth) for depth in (0.1, 10)), key=lambda each: each.fun)
    return np.exp(run(best.x).x)


@pytest.mark.parametrize("method", ["paper", "exact"])
@pytest.mark.parametrize("name", ["sum", "max_min"])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), logit=st.floats(-6, 6), size=st.sampled_from([1, 2, 4]))
def test_phase_2_equals_a_generic_solver(name, method, seed, logit, size):
    """The users' rates are close, as after a max-min design, so the worst one changes."""
    rng, w = np.random.default_rng(seed), 1 / (1 + np.exp(-logit))
    weights, users = rng.uniform(0.98, 1.02, 3), rng.uniform(20, 22, 3)
    leaked = 10 ** rng.uniform(-3, -1, (4 // size, 3))
    error_caps, caps = 10 ** rng.uniform(-8, -4, 3), 10 ** rng.uniform(-8, -4, (4 // size, 1))
    dispersion, objective = (
        rng.choice(["iid", "awgn"]),
        fblsec.Objective(name=name, weights=weights),
    )

    def term(sinr, probabilities):
        variance = 2 * sinr / (1 + sinr) if dispersion == "iid" else 1 - (1 + sinr) ** -2.0
        return np.sqrt(variance / 200) * np.log2(np.e) * norm.isf(probabilities)

    def cost(tau, xi):
        lost = np.log2(1 + leaked) + term(leaked, np.minimum(xi, caps))
        rates = np.log2(1 + users) - term(users, np.minimum(tau, error_caps))
        rates = weights * (rates - (lost.sum(axis=0) if method == "paper" else lost.max(axis=0)))
        value = rates.sum() if name == "sum" else rates.min()
        return -w * value / 5 + (1 - w) * (tau / error_caps.max() + 2 * xi / caps.max())

    scenario = {"eavesdropper_antennas": size, "dispersion": dispersion}
    design_problem = wider_problem(channels(1, k=3), objective=objective, **scenario)
    each_link = np.repeat(caps, size, axis=0) * np.ones(3)
    goal = Phase2Goal(
        fblsec.Tradeoff(w=w, leakage_weight=2), error_caps, each_link, np.array([5.0])
    )
    fixed_sinrs = Sinrs(users[None], np.repeat(leaked, size, axis=0)[None])
    ours = [
        probabilities.max()
        for probabilities in optimal_probabilities(goal, design_problem, fixed_sinrs, method)
    ]
    theirs = generic_probabilities(cost, (error_caps.max(), caps.max()))
    assert cost(*ours) <= cost(*theirs) + 1e-12
    assert cost(*ours) == pytest.approx(cost(*theirs), abs=1e-6)


@pytest.mark.parametrize("m", [0, 4])
def test_phase_2_for_max_min_at_w_0_and_1(m):
    def solved(w):
        algorithm, tradeoff = fblsec.Linear(phase2="exact"), fblsec.Tradeoff(w=w)
        return fblsec.solve(channels(m=m), algorithm, objective="max_min", tradeoff=tradeoff)

    at_caps, lowest = fblsec.solve(channels(m=m), "rzf"), solved(0)
    assert_array_equal(solved(1).error_probabilities, at_caps.error_probabilities)
    assert_array_equal(solved(1).leakages, at_caps.leakages)
    assert {*lowest.error_probabilities.ravel(), *lowest.leakages.ravel()} == {1e-20}


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"weights": [1, 2]}, "got 2 weights for 4 users"),
        ({"weights": [0] * 4}, "0 for any precoder"),
        ({"name": "max_min", "weights": [1, 1, 1, 0]}, "0 for any precoder"),
        ({"weights": [1, 1, 1, -1]}, "a number >= 0 for each user"),
        ({"name": "fair"}, "allowed: sum, max_min"),
    ],
)
def test_a_bad_objective_names_its_cause(objective, message):
    with pytest.raises(fblsec.InputError, match=message):
        fblsec.solve(channels(), "rzf", objective=fblsec.Objective(**objective))
