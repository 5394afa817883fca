import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fblsec
from benchmarks.transcription import rzf
from fblsec.algorithms.mean_power import MeanPowerDirect
from fblsec.algorithms.starts import INITIAL_NOISE_FRACTION, add_noise_columns, initial_precoders
from fblsec.channels.problem_builder import build_problem
from tests.problems import channels, power_of, problem, transcription

PUBLISHED = fblsec.Gpi(safeguard=False, alpha=1)


@pytest.mark.parametrize("partial", [False, True])
@pytest.mark.parametrize(
    ("n", "k", "m"), [(8, 4, 4), (4, 1, 1), (5, 3, 0), (3, 5, 2), (6, 2, 3), (8, 7, 2), (1, 1, 2)]
)
@pytest.mark.parametrize("blocklength", [200, np.inf])
def test_kernel_equals_the_transcription(n, k, m, partial, blocklength):
    design_problem = problem(9, n, k, m, partial=partial, power_dbm=10, blocklength=blocklength)
    design = PUBLISHED.design(design_problem, design_problem)
    for draw in range(len(design_problem)):
        paper = transcription(design_problem, draw, alpha=1)
        precoders, steps = paper.run(rzf(design_problem.users[draw]))
        assert_allclose(design.precoders[draw], precoders, atol=1e-7)
        assert design.iterations[draw] == steps
        log2_lambda = paper.log2_lambda(precoders.T.ravel())
        assert design.curves["log2_lambda"][draw, -1] == pytest.approx(log2_lambda, abs=1e-6)


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_noise_columns_follow_the_transcription_too(k):
    design_problem = problem(3, 6, k, 2, power_dbm=10)
    start = add_noise_columns(
        design_problem, initial_precoders(design_problem, "rzf", 0, 0)[0], INITIAL_NOISE_FRACTION
    )
    design = PUBLISHED.replace(artificial_noise=True).design(design_problem)
    for draw in range(3):
        expected, _ = transcription(design_problem, draw, alpha=1, streams=k + 2).run(start[draw])
        assert_allclose(design.precoders[draw], expected, atol=1e-7)


@pytest.mark.parametrize("point", [0.3, 20.0, "current"])
def test_linearisation_points(point):
    design_problem = problem(4, power_dbm=20)
    start = initial_precoders(design_problem, "rzf", 0, 0)[0]
    sinrs = design_problem.sinrs(start)
    design = PUBLISHED.replace(linearisation=point, max_iterations=1).design(design_problem)
    for draw in range(4):
        paper = transcription(design_problem, draw, alpha=1)
        current = sinrs.users[draw], sinrs.eavesdroppers[draw]
        paper.linearise(*(current if point == "current" else (point, point)))
        assert_allclose(design.precoders[draw], paper.run(start[draw], 0, 1)[0], atol=1e-8)


def test_safeguard_halves_along_the_line_from_the_old_precoder():
    design_problem = problem(16, 8, 2, 8)
    design = fblsec.Gpi(max_iterations=4, tolerance=0).design(design_problem)
    halvings = 0
    for draw in range(16):
        paper, f = (
            transcription(design_problem, draw, alpha=10),
            rzf(design_problem.users[draw]).T.ravel(),
        )
        for _ in range(4):
            printed = trial = paper.step(f)
            length = 1.0
            while paper.log2_lambda(trial) < paper.log2_lambda(f):
                length, halvings = length / 2, halvings + 1
                trial = f + length * (printed - f)
                trial /= np.linalg.norm(trial)
            f = trial
        assert_allclose(design.precoders[draw].T.ravel(), f, atol=1e-7)
    assert halvings > 16


def test_one_user_and_one_eavesdropper_reach_the_secrecy_capacity():
    design_problem = problem(20, 4, 1, 1, power_dbm=10, blocklength=np.inf)
    design = fblsec.Gpi(tolerance=1e-10, max_iterations=3000).design(design_problem)
    capacities = []
    for h, g in zip(design_problem.users[:, 0], design_problem.eavesdroppers[:, 0], strict=True):
        pencil = (np.eye(4) + np.outer(x, x.conj()) for x in (h, g))
        capacities.append(np.log2(scipy.linalg.eigh(*pencil, eigvals_only=True)[-1]))
    assert_allclose(design_problem.value(design.precoders), capacities, atol=1e-7)


@given(
    sizes=st.tuples(st.integers(1, 8), st.integers(1, 6), st.integers(0, 6)),
    power=st.floats(-40, 80),
    blocklength=st.sampled_from([10, 30, 200, np.inf]),
    alpha=st.floats(0.1, 1000),
    point=st.sampled_from([0.01, 1.0, 100.0, "current"]),
    init=st.sampled_from(["rzf", "mrt", "random"]),
    partial=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_safeguarded_surrogate_never_falls(
    sizes, power, blocklength, alpha, point, init, partial, seed
):
    design_problem = problem(8, *sizes, seed, partial, power_dbm=power, blocklength=blocklength)
    algorithm = fblsec.Gpi(alpha=alpha, linearisation=point, init=init)
    design = algorithm.design(design_problem, design_problem)
    assert np.diff(design.curves["surrogate"], axis=1).min() >= -1e-9
    assert_allclose(power_of(design.precoders), 1)


def test_surrogate_stays_a_lower_bound_where_omega_would_be_negative():
    design_problem = problem(32, power_dbm=50, blocklength=10, error_caps=1e-12)
    solution = fblsec.solve(
        channels(32),
        "gpi",
        fblsec.Scenario(power_dbm=50, blocklength=10, error_caps=1e-12),
        curves=True,
    )
    assert (transcription(design_problem, 0, 1).omega < 0).all()
    assert (solution.curves["inner/surrogate"][:, -1] <= solution.secrecy_rates.sum(1)).all()
    assert solution.sum_secrecy_rates.mean() > 20


@pytest.mark.parametrize("csi", ["perfect", "partial"])
@pytest.mark.parametrize("name", ["gpi", "fbl_se_max"])
def test_rate_curve_is_the_rate_on_the_true_problem(name, csi):
    solution = fblsec.solve(channels(20, n=12), name, csi=csi, curves=True)
    start = fblsec.solve(channels(20, n=12), "rzf")
    curve = solution.curves["inner/sum_secrecy_rate"]
    assert_allclose(curve[:, 0], start.sum_secrecy_rates, atol=1e-9)
    assert_allclose(curve[:, -1], solution.sum_secrecy_rates, atol=1e-9)


def test_fbl_se_max_is_algorithm_1_with_no_eavesdroppers():
    batch = channels(10)
    blind = fblsec.solve(batch, "fbl_se_max")
    alone = fblsec.solve(fblsec.Channels(batch.users), "gpi")
    assert_allclose(blind.precoders, alone.precoders, atol=1e-9)
    assert (blind.sum_secrecy_rates < alone.sum_secrecy_rates).all()


def test_working_in_the_span_changes_nothing():
    batch = channels(10, n=24, k=3, m=2)
    whole = PUBLISHED.design(build_problem(batch, fblsec.Scenario()))
    assert_allclose(fblsec.solve(batch, PUBLISHED).precoders, whole.precoders, atol=1e-8)


def test_best_start_is_no_worse_than_any_and_random_starts_follow_their_seed():
    batch = channels(24, k=3, m=6)
    solved = {
        init: fblsec.solve(batch, fblsec.Gpi(init=init))
        for init in ("rzf", "mrt", "zf", "rzf_eve", "random", "best")
    }
    for solution in solved.values():
        assert (solved["best"].sum_secrecy_rates >= solution.sum_secrecy_rates).all()
    again, other = (fblsec.solve(batch, fblsec.Gpi(init="random", init_seed=s)) for s in (0, 1))
    assert_array_equal(again.precoders, solved["random"].precoders)
    assert not np.allclose(other.precoders, again.precoders)


def test_convergence_flag_tells_the_tolerance_from_the_limit():
    design_problem = problem(40)
    design = fblsec.Gpi().design(design_problem, design_problem)
    last = design.curves["step_size"][np.arange(40), design.iterations]
    assert_array_equal(design.converged, last <= 0.01)
    assert (design.iterations[~design.converged] == 15).all()
    assert 0 < design.converged.sum() < 40
    assert_array_equal(fblsec.Gpi().design(design_problem).precoders, design.precoders)


@pytest.mark.parametrize("power_dbm", [20, 55, 150])
@pytest.mark.parametrize("algorithm", [fblsec.Gpi(), MeanPowerDirect(max_iterations=1)])
def test_summed_covariances_give_the_steps_of_their_rows(monkeypatch, algorithm, power_dbm):
    """At 55 dBm only some draws trust the sum, and at 150 none does."""
    batch = fblsec.OneRing().draw(9, antennas=24, users=3, eavesdroppers=2)
    scenario = fblsec.Scenario(power_dbm=power_dbm)
    summed = fblsec.solve(batch, algorithm, scenario, csi="partial").precoders
    alone = fblsec.solve(batch.read(3, 4), algorithm, scenario, csi="partial").precoders
    assert np.array_equal(alone[0], summed[3])
    monkeypatch.setattr("fblsec.algorithms.kernels.inputs.SUMMED_FROM", 25)
    by_rows = fblsec.solve(batch, algorithm, scenario, csi="partial").precoders
    assert summed == pytest.approx(by_rows, abs=1e-7)
    assert power_dbm > 20 or not np.array_equal(summed, by_rows)
