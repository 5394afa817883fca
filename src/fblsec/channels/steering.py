"""The positions of the antennas in an array, and its steering vectors."""

import numpy as np
from numpy.typing import ArrayLike

from fblsec.support.arrays import ComplexArray, RealArray


def steering_vectors(
    array_positions: ArrayLike, angles: ArrayLike, elevations: ArrayLike = 0.0
) -> ComplexArray:
    """Return the steering vectors of an antenna array towards the given directions.

    ```
    a_n = exp(-2 pi i p_n . u),   u = (cos t cos e, sin t cos e, sin e)
    ```

    A line-of-sight link has `h = a`, apart from its gain, so the beam `f = a / |a|` points at it.

    Args:
        array_positions: (N, 3), the antennas' positions `p_n` in wavelengths.
        angles: the azimuths t in radians, from the x axis towards the y axis, in any shape.
        elevations: the elevations e in radians, above the horizontal.

    Returns:
        An array (..., N), whose leading axes are those of the angles.

    Examples:
        >>> import numpy as np, fblsec
        >>> pair = fblsec.OneRing().array_positions(2)
        >>> bool(np.allclose(fblsec.steering_vectors(pair, np.radians(30)), [1, -1j]))
        True
    """
    azimuth, elevation = np.broadcast_arrays(angles, elevations)
    horizontal = np.cos(elevation)
    components = [np.cos(azimuth) * horizontal, np.sin(azimuth) * horizontal, np.sin(elevation)]
    directions = np.stack(components, axis=-1)
    return np.exp(-2j * np.pi * (directions @ np.transpose(array_positions)))


def linear_array(antennas: int) -> RealArray:
    """Return positions (N, 3) in wavelengths along the y axis, half a wavelength apart.

    The steering vector of this array is `a_n = exp(-i pi n sin t)`.
    """
    return np.outer(np.arange(antennas), [0.0, 0.5, 0.0])


def circular_array(antennas: int) -> RealArray:
    """Return positions (N, 3) in wavelengths on a horizontal circle around the origin.

    Neighbouring antennas are half a wavelength apart.
    """
    radius = 0.25 / np.sin(np.pi / antennas) if antennas > 1 else 0.0
    angles = 2 * np.pi * np.arange(antennas) / antennas
    return radius * np.stack([np.cos(angles), np.sin(angles), np.zeros(antennas)], axis=1)
