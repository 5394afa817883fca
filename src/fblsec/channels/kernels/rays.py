"""Sums over the rays of the one-ring model. A ray at the angle t has the steering vector a(t).

A linear array has `a_n = exp(-i pi n sin t)`. A circular array has
`a_n = exp(-i kappa cos(t - 2 pi n / N))`, where kappa is 2 pi times its radius in wavelengths.
In both, neighbouring antennas are half a wavelength apart.
"""

import cmath
import math

import numpy as np

from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.compilation import kernel, subroutine


@kernel
def sum_rays(
    centres: RealArray,
    offsets: RealArray,
    weights: RealArray,
    circular: bool,
    gains: ComplexArray,
    channels: ComplexArray,
    covariances: ComplexArray,
) -> None:
    """Compute each link's channel and covariance as sums over its rays.

        h = sum sqrt(weight) gain a(t)        R = sum weight a(t) a(t)^H        t = centre + offset

    Args:
        centres: (links,), each link's central angle, in radians.
        offsets: (rays,), each ray's angle from the centre.
        weights: (rays,), each ray's fraction of the power.
        circular: whether the array is circular, and not linear.
        gains: (links, rays), the random complex gains.
        channels: (links, N). It receives h.
        covariances: (links, N, N). It receives R. If it is empty, R is not computed.
    """
    antennas, rays = channels.shape[1], len(offsets)
    steering = np.empty((antennas, rays), np.complex128)
    amplitudes = np.empty(rays, np.complex128)
    for link in range(len(centres)):
        _fill_steering_vectors(steering, centres[link], offsets, circular)
        for ray in range(rays):
            amplitudes[ray] = math.sqrt(weights[ray]) * gains[link, ray]
        for n in range(antennas):
            total = 0j
            for ray in range(rays):
                total += amplitudes[ray] * steering[n, ray]
            channels[link, n] = total
        if len(covariances):
            _fill_covariance(covariances[link], steering, weights, circular)


@subroutine
def _fill_steering_vectors(
    steering: ComplexArray, centre: float, offsets: RealArray, circular: bool
) -> None:
    """Fill the columns of `steering` (N, rays) with `a(centre + offset)`."""
    antennas, rays = steering.shape
    if circular and antennas > 1:
        kappa = math.pi / (2 * math.sin(math.pi / antennas))
        for n in range(antennas):
            for ray in range(rays):
                angle = centre + offsets[ray] - 2 * math.pi * n / antennas
                steering[n, ray] = cmath.rect(1.0, -kappa * math.cos(angle))
        return
    for ray in range(rays):
        steering[0, ray] = 1.0
        if antennas > 1:
            steering[1, ray] = cmath.rect(1.0, -math.pi * math.sin(centre + offsets[ray]))
    for n in range(2, antennas):
        for ray in range(rays):
            steering[n, ray] = steering[n - 1, ray] * steering[1, ray]


@subroutine
def _fill_covariance(
    covariance: ComplexArray, steering: ComplexArray, weights: RealArray, circular: bool
) -> None:
    """Fill `covariance` (N, N) with `sum weight a a^H`.

    For a linear array the matrix is Toeplitz, so only its first column needs the sum.
    """
    for j in range(len(covariance)):
        for i in range(j, len(covariance)):
            total = 0j
            if j > 0 and not circular:
                total = covariance[i - j, 0]
            else:
                for ray in range(len(weights)):
                    total += weights[ray] * steering[i, ray] * steering[j, ray].conjugate()
            covariance[j, i] = total.conjugate()
            covariance[i, j] = total
