"""The library against values from a separate implementation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fblsec
from tests.problems import CASE_PATHS, case

PUBLISHED = fblsec.Gpi(safeguard=False, alpha=1)


@pytest.mark.parametrize("path", CASE_PATHS[:-1])
def test_precoders_infinite_blocklength_and_lemma_3(path):
    batch, scenario, expected = case(path)
    infinite_blocklength = fblsec.solve(batch, PUBLISHED, scenario.replace(blocklength=np.inf))
    assert_allclose(
        infinite_blocklength.sum_secrecy_rates, expected["rate_infinite"], atol=1e-6, rtol=0
    )
    algorithm = PUBLISHED.replace(phase2="paper")
    solution = fblsec.solve(batch, algorithm, scenario, rate_infinite=expected["rate_infinite"])
    assert_allclose(solution.precoders, expected["precoders_gpi"], atol=1e-6)
    assert_allclose(solution.error_probabilities.max(axis=1), expected["tau"], rtol=1e-6)
    assert_allclose(solution.leakages.max(axis=(1, 2)), expected["xi"], rtol=1e-6)


@pytest.mark.parametrize("path", [path for path in CASE_PATHS if "k2_m8" in path.id])
def test_default_gpi_with_two_users_and_eight_eavesdroppers(path):
    batch, scenario, expected = case(path)
    rates = fblsec.solve(batch, "gpi", scenario).sum_secrecy_rates
    assert rates.mean() >= 0.94 * expected["rate_best"].mean()


@pytest.mark.parametrize("path", CASE_PATHS)
def test_direct_reaches_the_best_known(path):
    batch, scenario, expected = case(path)
    for noise, best, fraction in [
        (False, "rate_best", 0.995),
        (True, "rate_best_with_noise", 0.99),
    ]:
        if best in expected:
            algorithm = fblsec.Direct(artificial_noise=noise)
            rates = fblsec.solve(batch, algorithm, scenario).sum_secrecy_rates
            assert rates.mean() >= fraction * expected[best].mean()


WIDER_PATHS = [path for path in CASE_PATHS if path.id.startswith(("n8_k4_m4_20", "n8_k2_m8"))]
BEYOND = {
    "cancelling": {"threat": "cancelling"},
    "colluding": {"threat": "colluding"},
    "both": {"threat": "worst"},
    "two_antennas": {"scenario": fblsec.Scenario(eavesdropper_antennas=2)},
    "max_min": {"objective": "max_min"},
    "per_antenna": {"scenario": fblsec.Scenario(power_constraint="per_antenna")},
}


@pytest.mark.parametrize("path", WIDER_PATHS)
def test_each_value_beyond_the_paper(path):
    wider = dict(np.load(f"{path}.wider.npz"))
    batch = case(path)[0].read(0, len(wider["rzf_both"]))
    weighted = {"objective": fblsec.Objective(weights=range(1, batch.sizes.users + 1))}
    for name, expected in wider.items():
        kind, _, problem = name.removesuffix("_with_noise").partition("_")
        direct = fblsec.Direct(artificial_noise=name.endswith("_with_noise"))
        options = weighted if problem == "weighted" else BEYOND[problem]
        solution = fblsec.solve(batch, "rzf" if kind == "rzf" else direct, **options)
        values = solution.objective.combine_clipped(solution.secrecy_rates)
        if kind == "rzf":
            assert_allclose(values, expected, atol=1e-6, rtol=0, err_msg=name)
        else:
            assert values.mean() >= 0.99 * expected.mean(), name
