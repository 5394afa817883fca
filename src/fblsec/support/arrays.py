"""Array types, and the array helpers that several layers need."""

import numpy as np
from numpy.typing import NDArray

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def squared_modulus(values: ComplexArray) -> RealArray:
    """`|values|^2`, with no square root taken."""
    return values.real**2 + values.imag**2


def read_only(values: np.ndarray) -> np.ndarray:
    """A contiguous view. Numba would compile a kernel again for each kind of array."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view
