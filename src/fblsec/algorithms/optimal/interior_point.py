"""A primal-dual interior-point solver for `SemidefinitePrograms`.

It solves many small programs at once, and stops each as soon as its box is decided. It only
proposes multipliers, from which `semidefinite.py` proves a bound. An error here can therefore make
a bound loose, but not wrong.
"""

from typing import Any, NamedTuple

import numpy as np

from fblsec.algorithms.optimal.semidefinite import SemidefinitePrograms, adjoint, dual_matrices
from fblsec.support.arrays import BoolArray, ComplexArray, RealArray, squared_modulus

_MAX_ITERATIONS = 50
_FRACTION_TO_BOUNDARY = 0.97  # of the longest step that stays in the cone
_MIN_DUALITY_GAP = 1e-11  # below this, rounding errors dominate
_DIVERGED = 1e30  # an uncertainty at which the iteration is given up
_MIN_CENTRING = 1e-3
_RIDGE = 1e-13  # relative; it keeps the Newton system solvable if rows are linearly dependent


class SolverResult(NamedTuple):
    """The last iterate of each program.

    Attributes:
        multipliers: (programs, rows), y.
        scalars: (programs, scalars), x.
        factors: (programs, S, n, n), with `X_s = factors factors^H`.
    """

    multipliers: RealArray
    scalars: RealArray
    factors: ComplexArray


class _Iterate(NamedTuple):
    """A point in Nesterov-Todd scaling: `X = R D R^H` and `Z = R^-H D R^-1`, with D diagonal.

    Attributes:
        scaling: (programs, S, n, n), R.
        diagonal: (programs, S, n), the diagonal of D.
        primal: (programs, rows + 2 scalars), the rows' slacks, then x, then `1 - x`.
        dual: the same shape, the multipliers of `primal >= 0`. Those of the slacks are y.
    """

    scaling: ComplexArray
    diagonal: RealArray
    primal: RealArray
    dual: RealArray

    def take(self, chosen: BoolArray) -> "_Iterate":
        """Return the iterate of the programs that a mask (programs,) selects."""
        parts: list[Any] = [values[chosen] for values in self]
        return _Iterate(*parts)

    @property
    def duality_gap(self) -> RealArray:
        """`sum_s tr(X_s Z_s) + primal . dual`, (programs,)."""
        return (self.diagonal**2).sum(axis=(1, 2)) + (self.primal * self.dual).sum(axis=1)


class _Direction(NamedTuple):
    """A Newton direction: the changes of the scaled X and Z, and of `primal` and `dual`."""

    primal_matrices: ComplexArray
    dual_matrices: ComplexArray
    primal: RealArray
    dual: RealArray


def solve(programs: SemidefinitePrograms, targets: RealArray, precision: float) -> SolverResult:
    """Solve the programs by Mehrotra's predictor-corrector method. Every iterate is dual feasible.

    Args:
        programs: the batch to solve.
        targets: (programs,). A program stops once its dual value is below its target. For an
            infeasible program that happens soon.
        precision: a program also stops once the distance from its target to its optimum is known
            to this relative precision.
    """
    count, rows, scalars = programs.scalar_weights.shape
    point = _initial_iterate(programs)
    result = SolverResult(np.empty((count, rows)), np.empty((count, scalars)), point.scaling.copy())
    running = np.arange(count)
    for _ in range(_MAX_ITERATIONS):
        y = point.dual[:, :rows]
        x = point.primal[:, rows : rows + scalars]
        result.multipliers[running] = y
        result.scalars[running] = x
        result.factors[running] = point.scaling * np.sqrt(point.diagonal)[:, :, None]

        scaled_vectors = adjoint(point.scaling) @ programs.vectors
        quadratic_forms = np.vecmat(point.diagonal, squared_modulus(scaled_vectors))
        matrix_terms = np.matvec(programs.vector_weights, quadratic_forms).sum(axis=1)
        residual = programs.limits - matrix_terms - np.matvec(programs.scalar_weights, x)
        residual -= point.primal[:, :rows]

        above_target = programs.dual_values(y) - targets[running]
        uncertainty = point.duality_gap + (y * abs(residual)).sum(axis=1)
        undecided = (above_target > 0) & (uncertainty > precision * above_target)
        continuing = undecided & (point.duality_gap > _MIN_DUALITY_GAP) & (uncertainty < _DIVERGED)
        if not continuing.any():
            break
        if not continuing.all():
            programs = programs.take(continuing)
            point = point.take(continuing)
            running = running[continuing]
        newton = _NewtonSystem(programs, point, scaled_vectors[continuing], residual[continuing])
        point = _next_iterate(newton, point)
    return result


def _initial_iterate(programs: SemidefinitePrograms) -> _Iterate:
    """Return a well-centred, dual feasible point.

    The multiplier of the trace constraint is raised until every Z is positive definite.
    """
    scale = np.maximum(abs(programs.gains).max(axis=1, keepdims=True), 1e-6)
    y = scale * np.ones(programs.limits.shape)
    z = dual_matrices(programs.vectors, programs.vector_weights, y)
    eigenvalues, eigenvectors = np.linalg.eigh(z)
    shift = np.maximum(scale - eigenvalues.min(axis=(1, 2))[:, None], 0)
    y[:, -1:] += shift
    eigenvalues += shift[..., None]

    reduced_gains = programs.gains - np.vecmat(y, programs.scalar_weights)
    lower_multipliers = scale + np.maximum(-reduced_gains, 0)
    upper_multipliers = scale + np.maximum(reduced_gains, 0)
    dual = np.hstack([y, lower_multipliers, upper_multipliers])
    count, scalars = reduced_gains.shape
    primal = np.hstack([scale / 2 / y, np.full((count, 2 * scalars), 0.5)])
    diagonal = np.sqrt(scale / 2)[..., None] * np.ones(eigenvalues.shape)
    scaling = eigenvectors * np.sqrt(diagonal / eigenvalues)[:, :, None]
    return _Iterate(scaling, diagonal, primal, dual)


class _NewtonSystem:
    """The Newton equations at an iterate, reduced to one linear system in the change of y."""

    def __init__(
        self,
        programs: SemidefinitePrograms,
        point: _Iterate,
        scaled_vectors: ComplexArray,
        residual: RealArray,
    ) -> None:
        """Build the system's matrix, the Schur complement (programs, rows, rows).

        Args:
            programs: the programs that are still running.
            point: their iterate.
            scaled_vectors: (programs, S, n, vectors), `R^H v`.
            residual: (programs, rows), b minus the left side and the slack of each row.
        """
        self._programs = programs
        self._point = point
        self._scaled_vectors = scaled_vectors
        self._residual = residual

        # The three parts of `primal` and `dual`: the rows' slacks, `x >= 0` and `x <= 1`.
        rows, scalars = programs.scalar_weights.shape[1:]
        self._slacks = slice(rows)
        self._lower = slice(rows, rows + scalars)
        self._upper = slice(rows + scalars, None)
        curvature = point.dual / point.primal  # of the barrier
        self._upper_curvature = curvature[:, self._upper]
        self._x_curvature = curvature[:, self._lower] + self._upper_curvature

        c, b = programs.vector_weights, programs.scalar_weights
        squared_products = squared_modulus(adjoint(scaled_vectors) @ scaled_vectors)
        matrix = (c @ squared_products @ c.swapaxes(2, 3)).sum(axis=1)
        matrix += (b / self._x_curvature[:, None]) @ b.swapaxes(1, 2)
        row = np.arange(rows)
        matrix[:, row, row] = matrix[:, row, row] * (1 + _RIDGE) + 1 / curvature[:, self._slacks]
        self._matrix = matrix

    def solve(self, matrix_change: ComplexArray, product_change: RealArray) -> _Direction:
        """Return the direction that removes the residual and changes the complementarity as given.

        Args:
            matrix_change: (programs, S, n, n), the required `dX + dZ`, in scaled form.
            product_change: (programs, rows + 2 scalars), the required change of `primal * dual`.
        """
        c, b = self._programs.vector_weights, self._programs.scalar_weights
        vectors = self._scaled_vectors
        y = self._point.dual[:, self._slacks]
        slacks = self._point.primal[:, self._slacks]
        slack_product_change = product_change[:, self._slacks]
        ratios = product_change / self._point.primal
        dx_at_fixed_y = (ratios[:, self._lower] - ratios[:, self._upper]) / self._x_curvature

        quadratic_forms = (vectors.conj() * (matrix_change @ vectors)).real.sum(axis=2)
        right_side = np.matvec(c, quadratic_forms).sum(axis=1) + np.matvec(b, dx_at_fixed_y)
        right_side += slack_product_change / y - self._residual
        dy = np.linalg.solve(self._matrix, right_side[..., None])[..., 0]

        dy_times_b = np.vecmat(dy, b)
        dx = dx_at_fixed_y - dy_times_b / self._x_curvature
        d_slacks = (slack_product_change - slacks * dy) / y
        d_upper = ratios[:, self._upper] + self._upper_curvature * dx
        dz = dual_matrices(vectors, c, dy)
        return _Direction(
            primal_matrices=matrix_change - dz,
            dual_matrices=dz,
            primal=np.hstack([d_slacks, dx, -dx]),
            dual=np.hstack([dy, dy_times_b + d_upper, d_upper]),
        )


def _next_iterate(newton: _NewtonSystem, point: _Iterate) -> _Iterate:
    """Take one predictor-corrector step, and return the new point in its own scaling."""
    d = point.diagonal
    identity = np.eye(d.shape[2])
    d_matrix = d[..., None] * identity  # both X and Z, in scaled form
    products = point.primal * point.dual
    to_relative = 1 / np.sqrt(d[..., None] * d[..., None, :])  # times A gives D^-1/2 A D^-1/2

    # The predictor aims at a duality gap of 0. How far it can go sets the corrector's target mu.
    predictor = newton.solve(-d_matrix.astype(complex), -products)
    dz_eigenvalues: np.ndarray = np.linalg.eigvalsh(predictor.dual_matrices * to_relative)
    dx_eigenvalues = -1 - dz_eigenvalues
    length = np.minimum(
        _step_length(dx_eigenvalues, predictor.primal / point.primal),
        _step_length(dz_eigenvalues, predictor.dual / point.dual),
    )
    centring = np.maximum((1 - length) ** 2, _MIN_CENTRING)
    mu = centring * point.duality_gap / (d[0].size + products.shape[1])

    second_order = predictor.primal_matrices @ predictor.dual_matrices
    second_order = (second_order + adjoint(second_order)) / (d[..., None] + d[..., None, :])
    step = newton.solve(
        (mu[:, None, None] / d - d)[..., None] * identity - second_order,
        mu[:, None] - products - predictor.primal * predictor.dual,
    )
    x, primal = _take_step(d_matrix, to_relative, step.primal_matrices, point.primal, step.primal)
    z, dual = _take_step(d_matrix, to_relative, step.dual_matrices, point.dual, step.dual)

    x_root: np.ndarray = np.linalg.cholesky(x)
    d_squared, eigenvectors = np.linalg.eigh(adjoint(x_root) @ z @ x_root)
    new_d = np.sqrt(np.maximum(d_squared, 1e-15 * d_squared[..., -1:]))
    scaling = point.scaling @ x_root @ (eigenvectors / np.sqrt(new_d)[:, :, None])
    return _Iterate(scaling, new_d, primal, dual)


def _step_length(eigenvalues: RealArray, ratios: RealArray) -> RealArray:
    """Return the longest step (programs,), at most 1, that stays safely inside the cone.

    Args:
        eigenvalues: (programs, S, n), those of the relative change of the matrices.
        ratios: (programs, entries), the relative change of each non-negative variable.
    """
    largest_decrease = -np.minimum(eigenvalues.min(axis=(1, 2)), ratios.min(axis=1))
    return _FRACTION_TO_BOUNDARY / np.maximum(largest_decrease, _FRACTION_TO_BOUNDARY)


def _take_step(
    matrices: RealArray,
    to_relative: RealArray,
    matrix_changes: ComplexArray,
    values: RealArray,
    value_changes: RealArray,
) -> tuple[ComplexArray, RealArray]:
    """Return the matrices and values of one side, primal or dual, after the longest safe step."""
    eigenvalues: np.ndarray = np.linalg.eigvalsh(matrix_changes * to_relative)
    length = _step_length(eigenvalues, value_changes / values)[:, None]
    return matrices + length[..., None, None] * matrix_changes, values + length * value_changes
