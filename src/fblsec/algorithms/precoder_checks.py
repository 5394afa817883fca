"""The checks that precoders from outside the package pass on arrival."""

from typing import Any

import numpy as np

from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError

POWER_TOLERANCE = 1e-5  # wide enough for single precision


def checked_precoders(answer: Any, problem: Problem, origin: str, advice: str = "") -> ComplexArray:
    """Refuse a wrong shape, NaN or excess power, naming the origin and the draw.

    `advice` ends the message on excess power.
    """
    draws, users, antennas = problem.users.shape
    expected = f"(draws, N, K) = {(draws, antennas, users)}, with any noise columns after the K-th"
    try:
        precoders = np.array(answer, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{origin} gave a {type(answer).__name__}; allowed: {expected}") from None
    if precoders.shape[:-1] != (draws, antennas) or precoders.shape[2] < users:
        found = "None" if answer is None else f"shape {precoders.shape}"
        raise InputError(f"{origin} gave {found}; allowed: {expected}")
    broken = ~np.isfinite(precoders).all(axis=(1, 2))
    if broken.any():
        raise InputError(f"{origin} gave NaN or infinity at draw {problem.draws[broken.argmax()]}")
    with np.errstate(over="ignore"):
        power = problem.power_set.load(precoders)
    excess = np.flatnonzero(power > 1 + POWER_TOLERANCE)
    if len(excess) and problem.power_set.per_antenna:
        raise InputError(
            f"{origin} exceeds the power limit of an antenna at draw {problem.draws[excess[0]]}: "
            f"a row of F has {power[excess[0]]:.6g} times the 1 / N that is allowed"
            + (advice or "; problem.project scales precoders down until they fit")
        )
    if len(excess):
        raise InputError(
            f"{origin} exceeds the power budget at draw {problem.draws[excess[0]]}: "
            f"tr(F F^H) = {power[excess[0]]:.6g}; allowed: up to 1{advice}"
        )
    return precoders
