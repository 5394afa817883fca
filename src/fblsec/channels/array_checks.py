"""Checks of the arrays that make up a batch of channels."""

import numpy as np
from numpy.typing import ArrayLike

from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.errors import InputError

# Relative to a covariance's trace; wide enough for single precision.
COVARIANCE_TOLERANCE = 1e-5
ROLES = ("user", "eavesdropper")
# The arrays that may come with the channels: whose links each is of, and whether it holds matrices.
KNOWLEDGE = {
    f"{role}_{kind}": (role, kind != "estimates")
    for kind in ("covariances", "estimates", "error_covariances")
    for role in ROLES[::-1]
}


def _batched(values: ArrayLike, name: str, axes: str) -> ComplexArray:
    try:
        array = np.asarray(values, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a rectangular array of numbers") from None
    rank = len(axes.split(","))
    if array.ndim not in (rank - 1, rank):
        raise InputError(f"{name} has shape {array.shape}; allowed: ({axes}), or without draws")
    return array if array.ndim == rank else array[None]


def _knowledge(
    values: ArrayLike, name: str, links: ComplexArray, checked_from: int | None
) -> ComplexArray:
    """One of `KNOWLEDGE`, fitted to its links. Matrices may be shared by all draws."""
    role, square = KNOWLEDGE[name]
    axes = f"draws, {'K' if role == 'user' else 'M'}, N" + ", N" * square
    array, shape = _batched(values, name, axes), links.shape + links.shape[2:] * square
    if array.shape != shape and not (square and array.shape == (1, *shape[1:])):
        allowed = f"{shape}, {shape[1:]}" if square else shape
        raise InputError(f"{name} has shape {array.shape}; allowed: {allowed}")
    if checked_from is not None:
        (_require_covariances if square else require_finite)(array, name, checked_from)
    return np.broadcast_to(array, shape)


def _positions(values: ArrayLike | None, name: str, shape: tuple[int, ...]) -> RealArray | None:
    if values is None:
        return None
    if np.shape(values) not in (shape, shape[-2:]):
        raise InputError(f"{name} has shape {np.shape(values)}; allowed: {shape}")
    return np.broadcast_to(np.asarray(values, float), shape)


def require_finite(values: ComplexArray, name: str, first_draw: int) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        draw, link, antenna = np.argwhere(~finite)[0][:3]
        raise InputError(
            f"{name} holds NaN or infinity at draw {first_draw + draw}, link {link}, "
            f"antenna {antenna}"
        )


def _require_covariances(matrices: ComplexArray, name: str, first_draw: int) -> None:
    require_finite(matrices, name, first_draw)
    if not matrices.size:
        return
    slack = COVARIANCE_TOLERANCE * np.abs(np.einsum("...ii->...i", matrices)).sum(axis=-1)
    skew = np.abs(matrices - matrices.conj().swapaxes(-1, -2)).max(axis=(-1, -2))
    faults = {
        "Hermitian": skew > slack,
        "positive semidefinite": np.linalg.eigvalsh(matrices)[..., 0] < -slack,
    }
    for quality, wrong in faults.items():
        if wrong.any():
            draw, link = np.argwhere(wrong)[0]
            raise InputError(f"{name} is not {quality} at draw {first_draw + draw}, link {link}")
