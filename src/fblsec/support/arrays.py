"""Array types, and the array helpers that several layers use."""

import numpy as np
from numpy.typing import NDArray

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def squared_modulus(values: ComplexArray) -> RealArray:
    """Return `|z|^2 = Re(z)^2 + Im(z)^2` for each element. No square root is taken."""
    return values.real**2 + values.imag**2


def read_only(values: np.ndarray) -> np.ndarray:
    """Return a read-only, contiguous view of an array. The data is copied only if necessary.

    Numba compiles a kernel again for each combination of layout and write flag, so inputs are
    always given in this one form.
    """
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


def extend_curve(values: RealArray, steps: int) -> RealArray:
    """Return curves (..., steps) from curves that may be shorter, by repeating their last value."""
    last = values.shape[-1] - 1
    return values[..., np.minimum(np.arange(steps), last)] if last + 1 < steps else values
