"""A solver for `Programs`. It only proposes multipliers: a fault here cannot falsify a bound.

It works on many small programs at once, and stops each as soon as its box is decided.
"""

from typing import Any, NamedTuple

import numpy as np

from fblsec.algorithms.optimal.semidefinite import Programs, adjoint, combined
from fblsec.support.arrays import BoolArray, ComplexArray, RealArray, squared_modulus

_MOST_STEPS = 50
_TO_BOUNDARY = 0.97
_FINEST = 1e-11  # a duality gap under which rounding takes over


class Answers(NamedTuple):
    """Where the solver stopped: y, x, and factors with `X_s = factors factors^H`."""

    multipliers: RealArray
    scalars: RealArray
    factors: ComplexArray


class _Point(NamedTuple):
    """An iterate in Nesterov-Todd scaling: `X = R D R^H` and `Z = R^-H D R^-1`, with D diagonal.

    `primal` is `[slacks, x, 1 - x]`, and `dual` their multipliers, of which the first are y.
    """

    scaling: ComplexArray
    diagonal: RealArray
    primal: RealArray
    dual: RealArray

    def take(self, chosen: BoolArray) -> "_Point":
        parts: list[Any] = [values[chosen] for values in self]
        return _Point(*parts)

    @property
    def gap(self) -> RealArray:
        return (self.diagonal**2).sum(axis=(1, 2)) + (self.primal * self.dual).sum(axis=1)


class _Step(NamedTuple):
    """A change of the scaled X and Z, and of `primal` and `dual`."""

    primal_matrices: ComplexArray
    dual_matrices: ComplexArray
    primal: RealArray
    dual: RealArray


def solve(programs: Programs, targets: RealArray, precision: float) -> Answers:
    """A primal-dual interior-point method with Mehrotra's corrector, always feasible in the dual.

    Each program stops by itself: once its dual value is under its target, which an infeasible
    one's soon is, or once its optimum's height above the target is known to this precision.
    """
    (count, rows, scalars), point = programs.loads.shape, _start(programs)
    found = Answers(np.empty((count, rows)), np.empty((count, scalars)), point.scaling.copy())
    running = np.arange(count)
    for _ in range(_MOST_STEPS):
        y = found.multipliers[running] = point.dual[:, :rows]
        x = found.scalars[running] = point.primal[:, rows : rows + scalars]
        found.factors[running] = point.scaling * np.sqrt(point.diagonal)[:, :, None]
        scaled = adjoint(point.scaling) @ programs.vectors
        used = np.matvec(programs.weights, np.vecmat(point.diagonal, squared_modulus(scaled)))
        residual = programs.limits - used.sum(axis=1) - np.matvec(programs.loads, x)
        residual -= point.primal[:, :rows]
        above = programs.dual_values(y) - targets[running]
        doubt = point.gap + (y * abs(residual)).sum(axis=1)
        going = (above > 0) & (doubt > precision * above) & (point.gap > _FINEST) & (doubt < 1e30)
        if not going.any():
            break
        if not going.all():
            programs, point, running = programs.take(going), point.take(going), running[going]
        point = _advance(_Newton(programs, point, scaled[going], residual[going]), point)
    return found


def _start(programs: Programs) -> _Point:
    """A central point. The trace's multiplier makes every Z positive definite."""
    level = np.maximum(abs(programs.gains).max(axis=1, keepdims=True), 1e-6)
    y = level * np.ones(programs.limits.shape)
    values, axes = np.linalg.eigh(combined(programs.vectors, programs.weights, y))
    lift = np.maximum(level - values.min(axis=(1, 2))[:, None], 0)
    y[:, -1:] += lift
    values += lift[..., None]
    unpaid = programs.gains - np.vecmat(y, programs.loads)
    dual = np.hstack([y, level + np.maximum(-unpaid, 0), level + np.maximum(unpaid, 0)])
    primal = np.hstack([level / 2 / y, np.full((len(y), 2 * unpaid.shape[1]), 0.5)])
    diagonal = np.sqrt(level / 2)[..., None] * np.ones(values.shape)
    return _Point(axes * np.sqrt(diagonal / values)[:, :, None], diagonal, primal, dual)


class _Newton:
    """The Newton equations at a point, reduced to one system in the change of y."""

    def __init__(
        self, programs: Programs, point: _Point, scaled: ComplexArray, residual: RealArray
    ) -> None:
        self.programs, self.point, self.scaled, self.residual = programs, point, scaled, residual
        weights, loads = programs.weights, programs.loads
        rows, scalars = loads.shape[1:]
        self.parts = slice(rows), slice(rows, rows + scalars), slice(rows + scalars, None)
        slack, self.lower, self.upper = ((point.dual / point.primal)[:, at] for at in self.parts)
        overlaps = squared_modulus(adjoint(scaled) @ scaled)
        self.system = (weights @ overlaps @ weights.swapaxes(2, 3)).sum(axis=1)
        self.system += (loads / (self.lower + self.upper)[:, None]) @ loads.swapaxes(1, 2)
        along = np.arange(rows)  # the ridge keeps dependent rows solvable
        self.system[:, along, along] = self.system[:, along, along] * (1 + 1e-13) + 1 / slack

    def step(self, matrices: ComplexArray, products: RealArray) -> _Step:
        """With `dX + dZ = matrices` when scaled, and `primal * dual` changed by `products`."""
        weights, loads, scaled = self.programs.weights, self.programs.loads, self.scaled
        slacks, lower, upper = self.parts
        shares, stiffness = products / self.point.primal, self.lower + self.upper
        y, free = self.point.dual[:, slacks], (shares[:, lower] - shares[:, upper]) / stiffness
        heard = (scaled.conj() * (matrices @ scaled)).real.sum(axis=2)
        right = np.matvec(weights, heard).sum(axis=1) + np.matvec(loads, free)
        right += products[:, slacks] / y - self.residual
        dy = np.linalg.solve(self.system, right[..., None])[..., 0]
        prices = np.vecmat(dy, loads)
        dx = free - prices / stiffness
        ds = (products[:, slacks] - self.point.primal[:, slacks] * dy) / y
        dw, dz = shares[:, upper] + self.upper * dx, combined(scaled, weights, dy)
        return _Step(matrices - dz, dz, np.hstack([ds, dx, -dx]), np.hstack([dy, prices + dw, dw]))


def _advance(newton: _Newton, point: _Point) -> _Point:
    """Predict, correct, step, and scale anew."""
    d, unit = point.diagonal, np.eye(point.diagonal.shape[2])
    centre, products = d[..., None] * unit, point.primal * point.dual
    relative = 1 / np.sqrt(d[..., None] * d[..., None, :])

    guess = newton.step(-centre.astype(complex), -products)
    # The eigenvalues of dX are -1 minus these.
    values: np.ndarray = np.linalg.eigvalsh(guess.dual_matrices * relative)
    reach = _length(-1 - values, guess.primal / point.primal)
    reach = np.minimum(reach, _length(values, guess.dual / point.dual))
    aim = np.maximum((1 - reach) ** 2, 1e-3) * point.gap / (d[0].size + products.shape[1])

    cross = guess.primal_matrices @ guess.dual_matrices
    cross = (cross + adjoint(cross)) / (d[..., None] + d[..., None, :])
    step = newton.step(
        (aim[:, None, None] / d - d)[..., None] * unit - cross,
        aim[:, None] - products - guess.primal * guess.dual,
    )
    x, primal = _moved(centre, relative, step.primal_matrices, point.primal, step.primal)
    z, dual = _moved(centre, relative, step.dual_matrices, point.dual, step.dual)

    root: np.ndarray = np.linalg.cholesky(x)
    squares, axes = np.linalg.eigh(adjoint(root) @ z @ root)
    d = np.sqrt(np.maximum(squares, 1e-15 * squares[..., -1:]))
    return _Point(point.scaling @ root @ (axes / np.sqrt(d)[:, :, None]), d, primal, dual)


def _length(eigenvalues: RealArray, ratios: RealArray) -> RealArray:
    """The longest step, up to 1, that these relative changes allow."""
    fall = -np.minimum(eigenvalues.min(axis=(1, 2)), ratios.min(axis=1))
    return _TO_BOUNDARY / np.maximum(fall, _TO_BOUNDARY)


def _moved(
    centre: RealArray,
    relative: RealArray,
    matrices: ComplexArray,
    values: RealArray,
    changes: RealArray,
) -> tuple[ComplexArray, RealArray]:
    eigenvalues: np.ndarray = np.linalg.eigvalsh(matrices * relative)
    length = _length(eigenvalues, changes / values)[:, None]
    return centre + length[..., None, None] * matrices, values + length * changes
