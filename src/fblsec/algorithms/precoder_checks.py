"""Checks of precoders that come from a user's function, file or array."""

from typing import Any

import numpy as np

from fblsec.model.problem import Problem
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError

# The fraction by which the power may exceed its limit. It allows for single precision.
POWER_TOLERANCE = 1e-5


def validate_precoders(
    values: Any, problem: Problem, origin: str, advice: str = ""
) -> ComplexArray:
    """Return a copy of the values as precoders (draws, N, streams), after checking them.

    Args:
        values: what the user supplied.
        problem: gives the sizes and the power limit.
        origin: where the values come from, such as "precoder mine". Each message starts with it.
        advice: text that is appended to the message about too much power.

    Raises:
        InputError: if the shape is wrong, a value is not finite, or the power is too high.
    """
    precoders = finite_precoders(values, problem, origin)
    _check_power(precoders, problem, origin, advice)
    return precoders


def finite_precoders(values: Any, problem: Problem, origin: str) -> ComplexArray:
    """Do the work of `validate_precoders`, but allow any power."""
    precoders = _as_precoder_array(values, problem, origin)
    is_finite = np.isfinite(precoders).all(axis=(1, 2))
    if not is_finite.all():
        first_bad_draw = problem.draws[is_finite.argmin()]
        raise InputError(f"{origin} gave NaN or infinity at draw {first_bad_draw}")
    return precoders


def _as_precoder_array(values: Any, problem: Problem, origin: str) -> ComplexArray:
    """Return the values as a new complex array; raise an error unless it is (draws, N, >= K)."""
    draws, users, antennas = problem.users.shape
    allowed = f"(draws, N, K) = {(draws, antennas, users)}, with any noise columns after the K-th"
    try:
        precoders = np.array(values, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{origin} gave a {type(values).__name__}; allowed: {allowed}") from None
    if precoders.shape[:-1] != (draws, antennas) or precoders.shape[2] < users:
        received = "None" if values is None else f"shape {precoders.shape}"
        raise InputError(f"{origin} gave {received}; allowed: {allowed}")
    return precoders


def _check_power(precoders: ComplexArray, problem: Problem, origin: str, advice: str) -> None:
    """Raise an error that names the first draw whose precoder exceeds the power limit."""
    with np.errstate(over="ignore"):
        fractions = problem.power_set.used_fraction(precoders)
    rows_over_limit = np.flatnonzero(fractions > 1 + POWER_TOLERANCE)
    if not len(rows_over_limit):
        return
    draw = problem.draws[rows_over_limit[0]]
    fraction = fractions[rows_over_limit[0]]
    if problem.power_set.per_antenna:
        advice = advice or "; problem.project scales precoders down until they fit"
        raise InputError(
            f"{origin} exceeds the power limit of an antenna at draw {draw}: "
            f"a row of F has {fraction:.6g} times the 1 / N that is allowed{advice}"
        )
    raise InputError(
        f"{origin} exceeds the power budget at draw {draw}: "
        f"tr(F F^H) = {fraction:.6g}; allowed: up to 1{advice}"
    )
