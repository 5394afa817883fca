"""From channels and an operating point to the problem that an algorithm is given."""

from dataclasses import replace
from typing import Any

import numpy as np

from fblsec.channels.batch import ROLES, Channels
from fblsec.channels.estimation import known_links
from fblsec.channels.kernels.scaling import scale
from fblsec.model.conditions import Conditions
from fblsec.model.links import Links
from fblsec.model.objective import Objective
from fblsec.model.power_set import PowerSet
from fblsec.model.problem import Problem
from fblsec.model.scenario import Csi, Scenario
from fblsec.support.arrays import ComplexArray, RealArray, read_only
from fblsec.support.errors import InputError
from fblsec.support.limits import MAX_SNR_DB

_LARGEST = 10 ** (MAX_SNR_DB / 20)  # of a scaled amplitude


def build_problem(
    channels: Channels, scenario: Scenario, csi: Csi | None = None, seed: int = 0, **others: Any
) -> Problem:
    """The transmitter's problem alone. `others` are further fields of `Conditions`."""
    return build_design_and_true_problems(
        channels, Conditions(scenario, csi or Csi(), **others), seed
    )[0]


def build_design_and_true_problems(
    channels: Channels, conditions: Conditions, seed: int
) -> tuple[Problem, Problem]:
    """The transmitter's problem and the true one, scaled by `sqrt(P / noise)` and at the caps.

    They are one object if the transmitter knows the truth.
    """
    (draws, _, users, eavesdroppers), scenario = channels.sizes, conditions.scenario
    conditions.check(users, eavesdroppers)
    error_caps, leakage_caps = caps_of_draws(scenario, draws, users, eavesdroppers)
    pilots = conditions.csi.pilots or 0

    def scaled(links: Links, role: str) -> Links:
        how = getattr(scenario, f"{role}_snr"), role, channels.first_draw
        parts = (links.mean, links.uncertainty)
        return Links(*(None if part is None else _scaled(part, *how) for part in parts))

    truth = Problem(
        user_links=scaled(Links(channels.users), "user"),
        eavesdropper_links=scaled(Links(channels.eavesdroppers), "eavesdropper"),
        blocklength=scenario.blocklength - pilots,
        error_probabilities=error_caps,
        leakages=leakage_caps,
        draws=channels.first_draw + np.arange(draws),
        seed=seed,
        power_watts=10 ** (scenario.power_dbm / 10 - 3),
        eavesdropping=conditions.eavesdropping(assumed=False),
        objective=Objective() if conditions.objective.plain else conditions.objective,
        power_set=PowerSet(scenario.power_constraint == "per_antenna"),
        dispersion=scenario.dispersion,
        data_share=1 - pilots / scenario.blocklength,
    )
    assumed = conditions.eavesdropping(assumed=True)
    if conditions.csi.mode == "perfect":
        return truth if conditions.all_known else replace(truth, eavesdropping=assumed), truth
    h, g = (scaled(known_links(channels, role, conditions, seed), role) for role in ROLES)
    return replace(truth, user_links=h, eavesdropper_links=g, eavesdropping=assumed), truth


def caps_of_draws(
    scenario: Scenario, draws: int, users: int, eavesdroppers: int
) -> tuple[RealArray, RealArray]:
    """The caps as a problem's levels, (draws, K) and (draws, M, K)."""
    errors, leakages = scenario.caps(users, eavesdroppers)
    return np.tile(errors, (draws, 1)), np.tile(leakages, (draws, 1, 1))


def _scaled(links: ComplexArray, snr: float, role: str, first_draw: int) -> ComplexArray:
    scaled = np.empty(links.shape, complex)
    numbers = read_only(np.asarray(links, complex)).reshape(-1).view(np.float64)
    if not scale(numbers, np.sqrt(snr), scaled.reshape(-1).view(np.float64), _LARGEST):
        sizes = np.abs(scaled.view(np.float64))
        draw, link = np.unravel_index(sizes.argmax(), sizes.shape)[:2]
        raise InputError(
            f"{role} {link} of draw {first_draw + draw} has an SNR of "
            f"{20 * np.log10(sizes.max()):.0f} dB; allowed: up to {MAX_SNR_DB:.0f} dB. "
            "Check the power, and that the gains include the path loss"
        )
    return read_only(scaled)
