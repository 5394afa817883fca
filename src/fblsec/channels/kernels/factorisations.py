"""Factorisations, one draw at a time, of matrices that may well be singular."""

import math

import numpy as np

from fblsec.support.arrays import ComplexArray
from fblsec.support.compilation import kernel, step

_ROUNDING = 2.0**-52


@kernel
def factor_covariances(matrices: ComplexArray, rows: ComplexArray) -> None:
    """Cholesky with pivoting: `R = sum_r g_r g_r^H`, down to rounding.

    Both arrays are (count, N, N). `rows` starts at zero and receives each g_r as a row; those
    past the rank stay zero.
    """
    size = matrices.shape[1]
    left = np.empty(size)
    for index in range(len(matrices)):
        matrix, factor, trace = matrices[index], rows[index], 0.0
        for i in range(size):
            left[i] = matrix[i, i].real
            trace += left[i]
        for rank in range(size):
            pivot = 0
            for i in range(size):
                pivot = i if left[i] > left[pivot] else pivot
            if left[pivot] <= 4 * _ROUNDING * trace:
                break
            for i in range(size):
                factor[rank, i] = matrix[pivot, i].conjugate()
            for earlier in range(rank):
                _subtract(factor[rank], factor[earlier, pivot].conjugate(), factor[earlier])
            _finish_row(factor[rank], left, pivot)


@step
def _subtract(row: ComplexArray, share: complex, other: ComplexArray) -> None:
    """A loop of its own, which the compiler turns into vector instructions."""
    for i in range(len(row)):
        row[i] -= share * other[i]


@step
def _finish_row(row: ComplexArray, left: np.ndarray, pivot: int) -> None:
    """Scale by the pivot's root, and take the row's power off the diagonal that is left.

    No entry of a positive semidefinite matrix's factor exceeds the root of the pivot. Holding
    to that keeps a slightly indefinite input, such as one in single precision, from blowing up.
    """
    largest = left[pivot]
    for i in range(len(row)):
        power = row[i].real ** 2 + row[i].imag ** 2
        row[i] *= 1 / math.sqrt(max(largest, power / largest))
        left[i] -= row[i].real ** 2 + row[i].imag ** 2
    left[pivot] = 0.0
