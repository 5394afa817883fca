from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fblsec
from benchmarks.transcription import rzf, secrecy_rates
from fblsec.algorithms.phase2 import Phase2Goal, optimal_probabilities
from fblsec.channels.problem_builder import build_problem
from tests.problems import channels, problem, transcription


def test_joint_equals_algorithm_2_written_out():
    design_problem, w, tolerance = problem(8), 0.5, 1e-4
    algorithm = fblsec.Joint(safeguard=False, alpha=1, outer_tolerance=tolerance)
    found = fblsec.solve(channels(8), algorithm, tradeoff=fblsec.Tradeoff(w=w))

    def objective(one, precoders, reference):
        errors, leakages = one.error_probabilities[0], one.leakages[0]
        rates = secrecy_rates(one.users[0], one.eavesdroppers[0], precoders, errors, leakages, 200)
        return w * rates.sum() / reference + (1 - w) * (2 - (errors.max() + leakages.max()) / 2e-6)

    for draw in range(8):
        one, reference = design_problem.take(np.array([draw])), found.rate_infinite[draw]
        caps = one.error_probabilities[0], one.leakages[0]
        goal = Phase2Goal(fblsec.Tradeoff(w=w), *caps, np.array([reference]))
        precoders, values = rzf(one.users[0]), []
        for _ in range(5):
            precoders, _ = transcription(one, 0, alpha=1).run(precoders)
            values = values or [objective(one, precoders, reference)]
            errors, leakages = optimal_probabilities(goal, one, one.sinrs(precoders[None]))
            one = replace(one, error_probabilities=errors, leakages=leakages)
            values.append(objective(one, precoders, reference))
            if values[-1] - values[-2] <= tolerance:
                break
        assert_allclose(found.precoders[draw], precoders, atol=1e-6)
        assert_allclose(found.leakages[draw], one.leakages[0], rtol=1e-5)
        assert found.weighted_objective[draw] == pytest.approx(values[-1], abs=1e-7)
        assert found.outer_iterations[draw] == len(values) - 1
    assert found.outer_iterations.max() > 2


@pytest.mark.parametrize("csi", ["perfect", "partial"])
def test_r_inf_is_default_gpi_at_infinite_blocklength_for_every_algorithm(csi):
    scenario = fblsec.Scenario(blocklength=np.inf)
    endless = fblsec.solve(channels(), "gpi", scenario, csi=csi)
    in_sight = build_problem(channels(), scenario, fblsec.Csi(mode=csi)).rates(endless.precoders)
    for algorithm in (
        fblsec.Joint(alpha=1),
        fblsec.Linear(name="mrt", phase2="paper"),
        fblsec.Direct(phase2="exact"),
    ):
        found = fblsec.solve(channels(), algorithm, csi=csi).rate_infinite
        assert_allclose(found, np.maximum(in_sight, 0).sum(axis=1))


def test_joint_without_phase_2_or_with_w_1_is_gpi():
    expected = fblsec.solve(channels(), "gpi").precoders
    assert_array_equal(fblsec.solve(channels(), fblsec.Joint(phase2="none")).precoders, expected)
    all_rate = fblsec.solve(channels(), "joint", tradeoff=fblsec.Tradeoff(w=1))
    assert_array_equal(all_rate.precoders, expected)


def test_safeguarded_rounds_never_lower_the_objective():
    batch, algorithm = channels(64, k=2, m=8), fblsec.Joint(outer_tolerance=0)
    solution = fblsec.solve(batch, algorithm, curves=True)
    assert np.diff(solution.curves["outer/weighted_objective"][:, 1:], axis=1).min() >= 0
    assert_allclose(solution.curves["outer/sum_secrecy_rate"][:, -1], solution.sum_secrecy_rates)
