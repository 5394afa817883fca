"""Factors of covariances, and Gaussian channels that are drawn from them."""

import numpy as np

from fblsec.channels.kernels.factorisations import factor_covariances
from fblsec.support.arrays import ComplexArray, IntArray, read_only
from fblsec.support.randomness import Stream, complex_normal, per_draw


def factors_of(covariances: ComplexArray) -> ComplexArray:
    """(..., N, N): rows `u_r` with `R = sum_r u_r u_r^H`. Those past the rank are zero."""
    matrices = read_only(covariances)
    rows, shape = np.zeros(matrices.shape, complex), (-1, *matrices.shape[-2:])
    factor_covariances(matrices.reshape(shape), rows.reshape(shape))
    return rows


def drawn_from(matrices: ComplexArray, draws: IntArray, seed: int, stream: Stream) -> ComplexArray:
    """`CN(0, R)`, (draws, links, N), for covariances (draws or 1, links, N, N).

    The Hermitian root of R is taken, since it depends on no choice of pivots or eigenvectors.
    """
    powers, directions = np.linalg.eigh(matrices)
    scaled = directions * np.sqrt(np.maximum(powers, 0))[..., None, :]
    fading = per_draw(complex_normal, matrices.shape[1:3], draws, seed, stream)
    return (scaled @ directions.conj().swapaxes(-1, -2) @ fading[..., None])[..., 0]
