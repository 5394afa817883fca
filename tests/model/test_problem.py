"""`Problem`, and scoring precoders on it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fblsec
from benchmarks.transcription import secrecy_rates
from tests.problems import channels, gaussian, power_of, problem

SIZES = st.tuples(st.integers(1, 7), st.integers(1, 4), st.integers(0, 3))


def beams(*shape, seed=0):
    precoders = gaussian(np.random.default_rng(seed), *shape)
    return precoders / np.sqrt(power_of(precoders))[..., None, None]


@given(sizes=SIZES, extra=st.integers(0, 2), power=st.floats(-40, 80))
def test_rates_value_and_score_equal_the_papers_definition(sizes, extra, power):
    design_problem, precoders = (
        problem(3, *sizes, power_dbm=power),
        beams(3, sizes[0], sizes[1] + extra),
    )
    probabilities = design_problem.error_probabilities[0], design_problem.leakages[0]
    links = zip(design_problem.users, design_problem.eavesdroppers, precoders, strict=True)
    expected = np.array([secrecy_rates(*each, *probabilities, 200) for each in links])
    scored = fblsec.score(channels(3, *sizes), precoders, fblsec.Scenario(power_dbm=power))
    assert_allclose(design_problem.rates(precoders), expected, atol=1e-10)
    assert_allclose(scored.secrecy_rates, expected, atol=1e-10)
    assert_allclose(
        design_problem.value(precoders), np.maximum(expected, 0).sum(axis=1), atol=1e-10
    )


@given(sizes=SIZES, partial=st.booleans(), name=st.sampled_from(["gpi", "fbl_se_max"]))
def test_the_kernel_and_the_problem_give_the_same_rate(sizes, partial, name):
    known, truth = problem(3, *sizes, partial=partial), problem(3, *sizes)
    design = (fblsec.Gpi if name == "gpi" else fblsec.FblSeMax)().design(known, truth)
    assert_allclose(
        design.curves["sum_secrecy_rate"][:, -1], truth.value(design.precoders), atol=1e-9
    )


def test_an_estimate_with_its_error_gives_the_ratios_of_sampled_mean_powers():
    rng, design_problem, precoders = np.random.default_rng(0), problem(1, 3, 2, 2), beams(1, 3, 2)
    mean, spread = gaussian(rng, 1, 2, 3), gaussian(rng, 1, 2, 2, 3)
    samples = mean + np.einsum("sjr,jrn->sjn", gaussian(rng, 200_000, 2, 2), spread[0])
    powers = (np.abs(samples.conj() @ precoders[0]) ** 2).mean(axis=0)
    expected, links = powers / (1 + powers[:, ::-1]), fblsec.Links(mean, spread)
    found = replace(design_problem, user_links=links, eavesdropper_links=links).sinrs(precoders)
    assert_allclose(found.eavesdroppers[0], expected, rtol=0.02)
    assert_allclose(found.users[0], expected.diagonal(), rtol=0.02)


def test_reducing_to_the_span_changes_no_rate():
    design_problem = problem(3, 12, 2, 3)
    (reduced, basis), precoders = design_problem.reduce_to_span(), beams(3, 5, 2)
    assert_allclose(reduced.rates(precoders), design_problem.rates(basis @ precoders), atol=1e-10)
    assert problem(3, 12, 2, 3, partial=True).reduce_to_span()[1] is None


def test_projection_gives_the_nearest_precoder_within_the_budget():
    design_problem, unit = problem(3), beams(3, 8, 4)
    scales = np.array([0.5, 1.0, 7.0])[:, None, None]
    assert_allclose(design_problem.project(scales * unit), np.minimum(scales, 1) * unit)


def test_a_precoder_can_maximise_problem_value():
    def climber(design_problem):
        best = fblsec.Linear().design(design_problem).precoders
        for seed in range(60):
            tried = design_problem.project(best * np.random.default_rng(seed).uniform(0.9, 1.2, 4))
            best = np.where(
                (design_problem.value(tried) > design_problem.value(best))[:, None, None],
                tried,
                best,
            )
        return best

    mine, start = (fblsec.solve(channels(), each).sum_secrecy_rates for each in (climber, "rzf"))
    assert (mine > start).all()


@pytest.mark.parametrize("csi", ["perfect", fblsec.Csi(mode="partial", outage_target=0.1)])
def test_score_reproduces_a_solution_at_its_probabilities_or_at_the_caps(csi):
    solved = fblsec.solve(channels(20, n=12), "joint", csi=csi)
    probabilities = {"error_probabilities": solved.error_probabilities, "leakages": solved.leakages}
    again = fblsec.score(channels(20, n=12), solved.precoders, csi=csi, **probabilities)
    for name, values in again.arrays().items():
        assert_array_equal(values, solved.arrays()[name])
    at_caps = fblsec.score(channels(20, n=12), solved.precoders)
    assert_array_equal(at_caps.secrecy_rates, solved.secrecy_rates_at_caps)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: fblsec.score(channels(), f.swapaxes(1, 2)), r"got shape \(6, 4, 8\); allowed"),
        (lambda f: fblsec.score(channels(), f[:5]), r"\(draws, N, K\) = \(6, 8, 4\)"),
        (lambda f: fblsec.score(channels(), 2 * f), "exceeds the power budget at draw 0"),
        (lambda f: fblsec.score(channels(), f * np.nan), "NaN or infinity at draw 0"),
        (lambda f: fblsec.score(channels(), "rzf"), "not a rectangular array"),
        (lambda f: fblsec.score(channels(), f, leakages=0.5), "leakages: allowed: probabilities"),
        (lambda f: problem().rates(f[..., :3]), r"have shape \(6, 8, 3\)"),
    ],
)
def test_score_raises_an_error_for_invalid_input(call, message):
    with pytest.raises(fblsec.InputError, match=message):
        call(beams(6, 8, 4))


def test_a_solution_prints_in_a_few_lines():
    solution = fblsec.solve(channels(50), "joint", csi="partial")
    lines = repr(solution).splitlines()
    assert lines[0] == "Solution(50 draws, N=8, K=4, M=4)"
    assert f"{solution.sum_secrecy_rates.mean():.2f} +- " in lines[2]
    assert (len(lines), str(solution)) == (7, repr(solution))
    assert "undefined" in repr(fblsec.score(channels(1), np.zeros((8, 4))))
