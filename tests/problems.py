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
# A clone has the first draws of each generated case. The ray-traced one, the last, is outside data.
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
    """A reference case's channels, operating point and expected values."""
    channels = fblsec.Channels(**np.load(f"{path}.npz"))
    scenario = fblsec.Scenario(power_dbm=0 if path.name.endswith("_0dbm") else 20)
    return channels, scenario, dict(np.load(f"{path}.expected.npz"))


def channels(draws=6, n=8, k=4, m=4, seed=1):
    return fblsec.OneRing().draw(draws, antennas=n, users=k, eavesdroppers=m, seed=seed)


def problem(draws=6, n=8, k=4, m=4, seed=1, partial=False, **scenario):
    return build_problem(
        channels(draws, n, k, m, seed),
        fblsec.Scenario(**scenario),
        fblsec.Csi(mode="partial") if partial else None,
    )


THREATS = ["paper", "colluding", "cancelling", "worst"]
ESTIMATED = fblsec.Csi(mode="estimated", user_error_db=-15, eavesdropper_error_db=-10)
CSI_MODES = {"perfect": fblsec.Csi(), "partial": fblsec.Csi(mode="partial"), "estimated": ESTIMATED}


def wider_problem(batch, threat="paper", csi="perfect", objective=None, **scenario):
    rest = {"threat": Threat.preset(threat), "objective": objective or fblsec.Objective()}
    return build_problem(batch, fblsec.Scenario(**scenario), CSI_MODES[csi], **rest)


def transcription(posed, draw, alpha, streams=None):
    return Transcription(
        posed.users[draw],
        posed.eavesdropper_covariances[draw],
        posed.error_probabilities[draw],
        posed.leakages[draw],
        posed.blocklength,
        alpha,
        streams,
    )


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def power_of(precoders):
    return (np.abs(precoders) ** 2).sum(axis=(-1, -2))
