"""Cholesky factors of covariance matrices, which may be singular."""

import math

import numpy as np

from fblsec.support.arrays import ComplexArray, RealArray
from fblsec.support.compilation import kernel, subroutine

_MACHINE_EPSILON = 2.0**-52


@kernel
def factor_covariances(matrices: ComplexArray, rows: ComplexArray) -> None:
    """Factor each matrix as `R = sum_r g_r g_r^H`, up to rounding, by Cholesky with pivoting.

    Args:
        matrices: (count, N, N), the covariances R.
        rows: (count, N, N), all zero. Row r receives `g_r`. The rows beyond the rank stay zero.
    """
    size = matrices.shape[1]
    residual = np.empty(size)  # the diagonal of R minus the rows found so far
    for index in range(len(matrices)):
        matrix, factor = matrices[index], rows[index]
        trace = 0.0
        for i in range(size):
            residual[i] = matrix[i, i].real
            trace += residual[i]
        for r in range(size):
            pivot = 0
            for i in range(size):
                pivot = i if residual[i] > residual[pivot] else pivot
            if residual[pivot] <= 4 * _MACHINE_EPSILON * trace:
                break
            for i in range(size):
                factor[r, i] = matrix[pivot, i].conjugate()
            for earlier in range(r):
                _subtract_multiple(factor[r], factor[earlier, pivot].conjugate(), factor[earlier])
            _finish_row(factor[r], residual, pivot)


@subroutine
def _subtract_multiple(row: ComplexArray, multiplier: complex, other: ComplexArray) -> None:
    """Subtract `multiplier * other` from `row`. The compiler vectorises this separate loop."""
    for i in range(len(row)):
        row[i] -= multiplier * other[i]


@subroutine
def _finish_row(row: ComplexArray, residual: RealArray, pivot: int) -> None:
    """Divide the row (N,) by the square root of the pivot, and subtract `|row|^2` from `residual`.

    For a positive semidefinite matrix, no entry of the result exceeds the square root of the pivot.
    Entries are clipped to that size. This keeps the factor bounded if the input is slightly
    indefinite, as it can be after storage in single precision.
    """
    pivot_value = residual[pivot]
    for i in range(len(row)):
        power = row[i].real ** 2 + row[i].imag ** 2
        row[i] *= 1 / math.sqrt(max(pivot_value, power / pivot_value))
        residual[i] -= row[i].real ** 2 + row[i].imag ** 2
    residual[pivot] = 0.0
