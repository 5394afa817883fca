"""Small seeded problems for the tests of the library."""

from pathlib import Path

import numpy as np
import pytest

import fblsec
from benchmarks.transcription import Transcription
from fblsec.channels.problem_builder import build_problem
from fblsec.model.conditions import Threat

CASES = Path(__file__).parents[2] / "shared" / "cases"
needs_cases = pytest.mark.skipif(not CASES.is_dir(), reason="the reference cases are not present")
_NAMES = ["n8_k4_m4_20dbm", "n8_k4_m4_0dbm", "n16_k4_m4_20dbm", "n8_k2_m8_20dbm", "n8_k4_m8_20dbm"]
# The repository holds the first draws of each generated case. The whole cases and the ray-traced
# one, which is last and is third-party data, are outside the repository.
CASE_PATHS = [
    *(
        pytest.param(Path(__file__).with_name("cases") / name, id=f"{name}, first draws")
        for name in _NAMES
    ),
    *(
        pytest.param(CASES / name, id=name, marks=needs_cases)
        for name in (*_NAMES, "nist_lecture_room")
    ),
]
ALGORITHMS = ["joint", "gpi", "direct", "fbl_se_max", "rzf", "rzf_eve", "zf", "zf_eve", "mrt"]


def case(path):
    """Return the channels, the scenario and the expected values of a reference case."""
    channels = fblsec.Channels(**np.load(f"{path}.npz"))
    scenario = fblsec.Scenario(power_dbm=0 if path.name.endswith("_0dbm") else 20)
    return channels, scenario, dict(np.load(f"{path}.expected.npz"))


def channels(draws=6, n=8, k=4, m=4, seed=1):
    """Return one-ring channels with n antennas, k users and m eavesdroppers."""
    return fblsec.OneRing().draw(draws, antennas=n, users=k, eavesdroppers=m, seed=seed)


def problem(draws=6, n=8, k=4, m=4, seed=1, partial=False, **scenario):
    """Return the paper's problem on `channels(...)`. Further keywords go to `Scenario`."""
    return build_problem(
        channels(draws, n, k, m, seed),
        fblsec.Scenario(**scenario),
        fblsec.Csi(mode="partial") if partial else None,
    )


THREATS = ["paper", "colluding", "cancelling", "worst"]
ESTIMATED = fblsec.Csi(mode="estimated", user_error_db=-15, eavesdropper_error_db=-10)
CSI_MODES = {"perfect": fblsec.Csi(), "partial": fblsec.Csi(mode="partial"), "estimated": ESTIMATED}


def wider_problem(batch, threat="paper", csi="perfect", objective=None, **scenario):
    """Return a problem on these channels with any threat, CSI mode and objective."""
    return build_problem(
        batch,
        fblsec.Scenario(**scenario),
        CSI_MODES[csi],
        threat=Threat.preset(threat),
        objective=objective or fblsec.Objective(),
    )


def transcription(design_problem, draw, alpha, streams=None):
    """Return the plain NumPy version of Algorithm 1 for one draw of a problem."""
    return Transcription(
        design_problem.users[draw],
        design_problem.eavesdropper_covariances[draw],
        design_problem.error_probabilities[draw],
        design_problem.leakages[draw],
        design_problem.blocklength,
        alpha,
        streams,
    )


def gaussian(rng, *shape):
    """Return circularly symmetric complex Gaussian values with variance 1."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def power_of(precoders):
    """Return the total power tr(F F^H) of precoders (..., N, streams)."""
    return (np.abs(precoders) ** 2).sum(axis=(-1, -2))
