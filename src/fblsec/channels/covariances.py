"""Factors of covariance matrices, and Gaussian channels that are drawn from covariances."""

import numpy as np

from fblsec.channels.kernels.factorisations import factor_covariances
from fblsec.support.arrays import ComplexArray, IntArray, read_only
from fblsec.support.randomness import Stream, complex_normal, per_draw


def covariance_factors(covariances: ComplexArray) -> ComplexArray:
    """Return rows `u_r`, (..., N, N), with `R = sum_r u_r u_r^H` for each R in (..., N, N).

    The rows beyond the rank of R are zero.
    """
    matrices = read_only(covariances)
    factors = np.zeros(matrices.shape, complex)
    stacked_shape = (-1, *matrices.shape[-2:])
    factor_covariances(matrices.reshape(stacked_shape), factors.reshape(stacked_shape))
    return factors


def draw_gaussian_channels(
    covariances: ComplexArray, draws: IntArray, seed: int, stream: Stream
) -> ComplexArray:
    """Return channels `h = R^(1/2) z`, (draws, links, N), where `z ~ CN(0, I)`.

    The root is the Hermitian one, since it does not depend on a choice of pivots or eigenvectors.

    Args:
        covariances: R, (draws, links, N, N), or (1, links, N, N) for all draws.
        draws: the numbers of the draws.
        seed: the job's seed.
        stream: which of the seed's streams of random numbers to use.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    scaled_eigenvectors = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[..., None, :]
    roots = scaled_eigenvectors @ eigenvectors.conj().swapaxes(-1, -2)
    fading = per_draw(complex_normal, covariances.shape[1:3], draws, seed, stream)
    return (roots @ fading[..., None])[..., 0]
