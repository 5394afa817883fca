"""Checks of the shapes and values of the arrays that make up a batch of channels."""

import numpy as np
from numpy.typing import ArrayLike

from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.errors import InputError

# How far a covariance may be from Hermitian and positive semidefinite, as a fraction of its trace.
# It allows for single precision.
COVARIANCE_TOLERANCE = 1e-5


def as_batch(values: ArrayLike, name: str, axes: tuple[str, ...]) -> ComplexArray:
    """Return the values as a complex array (draws, *axes), adding the first axis if it is missing.

    `name` and the names of the `axes` appear in the error for any other number of axes.
    """
    try:
        array = np.asarray(values, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    if array.ndim == len(axes):
        return array[None]
    if array.ndim != len(axes) + 1:
        allowed = f"(draws, {', '.join(axes)}), or without draws"
        raise InputError(f"{name} has shape {array.shape}; allowed: {allowed}")
    return array


def as_positions(values: ArrayLike | None, name: str, shape: tuple[int, ...]) -> RealArray | None:
    """Return positions as a real array of this shape, or None if none are given.

    Positions without an axis of draws are used for all draws.
    """
    if values is None:
        return None
    if np.shape(values) not in (shape, shape[-2:]):
        raise InputError(f"{name} has shape {np.shape(values)}; allowed: {shape}")
    return np.broadcast_to(np.asarray(values, float), shape)


def require_finite(values: ComplexArray, name: str, first_draw: int) -> None:
    """Raise an error that locates the first NaN or infinity in values (draws, links, N, ...).

    The message counts the draws from `first_draw`.
    """
    is_finite = np.isfinite(values)
    if not is_finite.all():
        draw, link, antenna = np.argwhere(~is_finite)[0][:3]
        raise InputError(
            f"{name} holds NaN or infinity at draw {first_draw + draw}, link {link}, "
            f"antenna {antenna}"
        )


def require_covariances(matrices: ComplexArray, name: str, first_draw: int) -> None:
    """Raise an error unless each matrix is finite, Hermitian and positive semidefinite.

    The matrices are (draws, links, N, N). The message counts the draws from `first_draw`.
    """
    require_finite(matrices, name, first_draw)
    if not matrices.size:
        return
    tolerance = COVARIANCE_TOLERANCE * np.abs(np.einsum("...ii->...i", matrices)).sum(axis=-1)
    asymmetry = np.abs(matrices - matrices.conj().swapaxes(-1, -2)).max(axis=(-1, -2))
    smallest_eigenvalues = np.linalg.eigvalsh(matrices)[..., 0]
    violations = {
        "Hermitian": asymmetry > tolerance,
        "positive semidefinite": smallest_eigenvalues < -tolerance,
    }
    for requirement, is_violated in violations.items():
        if is_violated.any():
            draw, link = np.argwhere(is_violated)[0]
            location = f"draw {first_draw + draw}, link {link}"
            raise InputError(f"{name} is not {requirement} at {location}")
