"""`sca`: each step is an ascent, and it ends where a generic solver finds nothing more."""

import subprocess
import sys

import cvxpy
import numpy as np
import pytest
from scipy.optimize import minimize

import fblsec
from fblsec.algorithms import sca_program
from fblsec.algorithms.linear import linear_precoders, unit_power
from fblsec.model.rates import capacity, q_inverse, rate_std, user_rates
from tests.problems import channels, gaussian, power_of, problem, wider_problem

ONE_ASCENT = fblsec.Sca(init="rzf", switches=0)


@pytest.mark.parametrize("csi", ["perfect", "partial", "estimated"])
@pytest.mark.parametrize("dispersion", ["iid", "awgn"])
def test_a_bare_step_gains_at_least_what_its_program_promises(csi, dispersion, monkeypatch):
    """`Sca` would reject a bad step, so the program is asked directly, from random precoders."""
    rng, optima, solve = np.random.default_rng(0), [], cvxpy.Problem.solve
    monkeypatch.setattr(cvxpy.Problem, "solve", lambda *a, **k: optima.append(solve(*a, **k)))
    gains, promises = [], []
    for power_dbm in (0, 20, 80):
        point = {"power_dbm": power_dbm, "blocklength": 50, "dispersion": dispersion}
        posed = wider_problem(channels(1, 3, 2, 2), csi=csi, leakage_caps=(1e-9, 0.1), **point)
        beams = unit_power(gaussian(rng, 1, 3, 2))[0]
        for _ in range(8):
            slopes = sca_program.user_term_slopes(posed, beams)
            served = slopes > 0
            before, beams = beams, sca_program.solve_step(posed, beams, served)
            assert power_of(beams) <= 1 + 1e-7
            gains.append((posed.rates(beams) - posed.rates(before))[0] @ served)
            promises.append((optima[-1] + slopes @ served) / np.log(2))
    assert min(promises) > -1e-6
    assert max(promises) > 0.5
    assert min(np.subtract(gains, promises)) > -1e-6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("n", "k", "m", "scenario"),
    [
        (3, 2, 2, {"power_dbm": -10}),
        (3, 2, 2, {"power_dbm": 80}),
        (3, 2, 2, {"blocklength": np.inf}),
        (2, 3, 3, {"error_caps": (1e-9, 0.1, 1e-3), "leakage_caps": (0.3, 1e-12, 1e-3)}),
        (3, 2, 0, {}),
    ],
)
def test_the_rate_never_falls_and_matches_direct(n, k, m, scenario):
    batch, scenario = channels(2, n, k, m), fblsec.Scenario(**scenario)
    solution = fblsec.solve(batch, fblsec.Sca(init="rzf"), scenario, curves=True)
    curve = solution.curves["inner/sum_secrecy_rate"]
    assert curve.shape == (2, 101)
    assert (np.diff(curve) >= 0).all()
    assert curve[:, -1] == pytest.approx(solution.sum_secrecy_rates, abs=1e-8)
    assert (power_of(solution.precoders) <= 1 + 1e-12).all()
    direct = fblsec.solve(batch, fblsec.Direct(), scenario)
    assert (solution.sum_secrecy_rates >= 0.99 * direct.sum_secrecy_rates).all()
    assert solution.converged.all()


@pytest.mark.parametrize(("dispersion", "m"), [("iid", 3), ("awgn", 3), ("iid", 1), ("awgn", 1)])
def test_it_ends_at_a_stationary_point(dispersion, m):
    """SLSQP, with the maximum over eavesdroppers as constraints, gains from RZF and not here."""
    posed = problem(1, 3, 2, m, power_dbm=10, dispersion=dispersion)
    end = ONE_ASCENT.replace(tolerance=1e-8).design(posed).precoders[0]
    coding, served = (posed.blocklength, dispersion), posed.rates(end)[0] > 0

    def precoder(x):
        return x[2:].copy().view(complex).reshape(3, 2)

    def loss(x):
        user_terms = user_rates(posed.sinrs(precoder(x)).users, posed.error_probabilities, *coding)
        return (x[:2] - user_terms[0]) @ served

    def constraint_slacks(x):
        sinrs = posed.sinrs(precoder(x)).eavesdroppers
        terms = capacity(sinrs) + rate_std(sinrs, *coding) * q_inverse(posed.leakages)
        return np.append(x[:2] - terms, 1 - x[2:] @ x[2:])

    def gain(start):
        x = np.append([0, 0], start.ravel().view(float))
        x[:2] = -constraint_slacks(x)[:-1].reshape(m, 2).min(axis=0)
        path, limits = [], {"type": "ineq", "fun": constraint_slacks}
        minimize(loss, x, method="SLSQP", constraints=limits, tol=1e-9, callback=path.append)
        best = max(posed.rates(posed.project(precoder(x)))[0] @ served for x in path)
        return best - posed.rates(start)[0] @ served

    assert gain(linear_precoders("rzf", posed)[0]) > 0.1
    assert gain(end) < 1e-5


def test_choosing_whom_to_serve_gains_with_more_users_than_antennas():
    batch = channels(3, 2, 3, 3)
    one, chosen = (
        fblsec.solve(batch, each).sum_secrecy_rates
        for each in (ONE_ASCENT, ONE_ASCENT.replace(switches=3))
    )
    assert (chosen >= one).all()
    assert (chosen > one + 0.1).any()


def test_it_is_compiled_once_and_a_draw_does_not_depend_on_those_before(monkeypatch):
    posed = problem(3, 3, 2, 2)
    together = ONE_ASCENT.design(posed).precoders
    monkeypatch.setattr(cvxpy.reductions.ConeMatrixStuffing, "apply", None)
    assert np.array_equal(ONE_ASCENT.design(posed.take(np.array([2]))).precoders[0], together[2])


def test_a_program_too_large_to_compile_takes_the_same_step(monkeypatch):
    posed, served = problem(1, 3, 2, 2), np.ones(2, bool)
    start = linear_precoders("rzf", posed)[0]
    compiled = sca_program.solve_step(posed, start, served)
    monkeypatch.setattr(sca_program, "_MAX_COMPILED_PARAMETER_SIZE", 0)
    monkeypatch.setattr(
        sca_program, "_cached_program", lambda shape, _: sca_program.StepProgram(shape)
    )
    assert sca_program.solve_step(posed, start, served) == pytest.approx(compiled, abs=1e-4)


def test_a_failing_solver_leaves_the_start_and_says_so(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    batch = channels(2, 3, 2, 2)
    with pytest.warns(UserWarning, match="Clarabel"):
        solution = fblsec.solve(batch, ONE_ASCENT)
    assert not solution.converged.any()
    assert solution.secrecy_rates == pytest.approx(fblsec.solve(batch, "rzf").secrecy_rates)


def test_it_alternates_with_phase_2():
    batch = channels(2, 3, 2, 2)
    once, turns = (
        fblsec.solve(batch, ONE_ASCENT.replace(phase2="exact", max_outer_iterations=rounds))
        for rounds in (1, 3)
    )
    assert turns.leakages.max() < 1e-8
    assert (turns.weighted_objective > once.weighted_objective).all()


def test_it_designs_for_the_papers_problem_and_is_scored_by_the_true_one():
    batch = channels(2, 3, 2, 2)
    usual = fblsec.solve(batch, ONE_ASCENT)
    other = fblsec.solve(batch, ONE_ASCENT, threat="worst", objective="max_min")
    assert np.array_equal(other.precoders, usual.precoders)
    assert (other.secrecy_rates < usual.secrecy_rates).all()


def test_without_the_extra_all_else_works_and_sca_says_how_to_get_it():
    script = """
import sys
sys.modules["cvxpy"] = None  # any import of it now fails
import fblsec
channels = fblsec.OneRing().draw(2)
fblsec.solve(channels, "rzf")
try:
    fblsec.solve(channels, fblsec.Sca())
except fblsec.InputError as error:
    print(error)
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    for fact in ("algorithm:", "CVXPY", "Clarabel", "pip install"):
        assert fact in ended.stdout, ended.stderr
