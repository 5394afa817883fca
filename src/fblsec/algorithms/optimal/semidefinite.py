"""Batches of small semidefinite programs, and their upper bounds by weak duality."""

from dataclasses import dataclass

import numpy as np

from fblsec.support.arrays import BoolArray, ComplexArray, RealArray, squared_modulus

# The rounding error allowed for in a sum or an eigenvalue, relative to the size of its terms.
_RELATIVE_ROUNDING = 1e-13


def adjoint(matrices: ComplexArray) -> ComplexArray:
    """Return the conjugate transpose of each matrix on the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class SemidefinitePrograms:
    """A batch of programs of equal size, each in scalars x and S Hermitian matrices `X_s`.

    ```
    maximise     offset + c x
    subject to   sum_s sum_j C_sij v_sj^H X_s v_sj + (B x)_i <= b_i   for each row i
                 0 <= x <= 1,   X_s >= 0
    ```

    The last row must be the trace constraint, `sum_s tr X_s <= b_last`. With multipliers y for the
    rows, the dual matrices are `Z_s = sum_ij y_i C_sij v_sj v_sj^H`.

    Attributes:
        vectors: (programs, S, n, vectors), the `v_sj` as columns.
        vector_weights: (programs, S, rows, vectors), C.
        scalar_weights: (programs, rows, scalars), B.
        limits: (programs, rows), b.
        gains: (programs, scalars), c.
        offset: (programs,), the objective at `x = 0`.
    """

    vectors: ComplexArray
    vector_weights: RealArray
    scalar_weights: RealArray
    limits: RealArray
    gains: RealArray
    offset: RealArray

    def upper_bounds(self, y: RealArray) -> RealArray:
        """Return a proven upper bound on each optimum, (programs,), with a margin for rounding.

        The bound is `dual_values(y) + infeasibility_penalty(y)`. It holds for any multipliers y
        (programs, rows) that come from `sanitise_multipliers`.
        """
        row_sizes = abs(self.limits) + abs(self.scalar_weights).sum(axis=2)
        margin = _RELATIVE_ROUNDING * ((row_sizes * y).sum(axis=1) + abs(self.offset))
        return self.dual_values(y) + self.infeasibility_penalty(y) + margin

    def dual_values(self, y: RealArray) -> RealArray:
        """Return `offset + b y + sum max(c - B^T y, 0)`, (programs,).

        This is an upper bound if every `Z_s` is positive semidefinite.
        """
        reduced_gains = np.maximum(self.gains - np.vecmat(y, self.scalar_weights), 0)
        return self.offset + (self.limits * y).sum(axis=1) + reduced_gains.sum(axis=1)

    def infeasibility_penalty(self, y: RealArray) -> RealArray:
        """Return `b_last max(0, -min_s lambda_min(Z_s))`, (programs,), with a margin for rounding.

        This is how far below 0 `sum_s tr(Z_s X_s)` can be if some `Z_s` has a negative eigenvalue.
        """
        z = dual_matrices(self.vectors, self.vector_weights, y)
        min_eigenvalue = np.linalg.eigvalsh(z).min(axis=(1, 2))
        squared_norms = squared_modulus(self.vectors).sum(axis=2)
        row_sizes = np.matvec(abs(self.vector_weights), squared_norms).sum(axis=1)
        margin = _RELATIVE_ROUNDING * (row_sizes * y).sum(axis=1)
        return self.limits[:, -1] * np.maximum(margin - min_eigenvalue, 0)

    def take(self, chosen: BoolArray) -> "SemidefinitePrograms":
        """Return the programs that a mask (programs,) selects."""
        return SemidefinitePrograms(**{name: values[chosen] for name, values in vars(self).items()})


def sanitise_multipliers(multipliers: RealArray) -> RealArray:
    """Turn any output of a solver, (programs, rows), into finite multipliers `y >= 0`.

    The multiplier of the trace constraint becomes 0; `infeasibility_penalty` takes its place.
    """
    y = np.where(np.isfinite(multipliers) & (multipliers > 0), multipliers, 0.0)
    y[:, -1] = 0
    return y


def dual_matrices(vectors: ComplexArray, vector_weights: RealArray, y: RealArray) -> ComplexArray:
    """Return `Z_s = sum_ij y_i C_sij v_sj v_sj^H`, (programs, S, n, n)."""
    return (vectors * (y[:, None, None] @ vector_weights)) @ adjoint(vectors)


def whitening_bases(links: ComplexArray, max_powers: RealArray) -> ComplexArray:
    """Return bases `T_s`, (programs, S, N, N), in which the programs are well scaled.

    They satisfy `T_s^H (I + sum_a a a^H / max_power_sa) T_s = I`, where a runs over the links. With
    `f_s f_s^H = T_s X_s T_s^H`, `tr X_s` is the stream's transmit power plus, for each link, its
    received power as a fraction of `max_power`. So X is of order 1, even where a link may receive
    only 1e-12 of the power that a beam aimed at it would deliver.

    Args:
        links: (programs, links, N), the channels.
        max_powers: (programs, S, links), the most power of each stream that each link may receive.
    """
    scaled_links = links.conj()[:, None] / np.sqrt(max_powers)[..., None]
    identity = np.tile(np.eye(links.shape[2]), (*max_powers.shape[:2], 1, 1))
    triangle = np.linalg.qr(np.concatenate([scaled_links, identity], axis=2), mode="r")
    return np.linalg.inv(triangle)


def constraint_vectors(links: ComplexArray, bases: ComplexArray) -> ComplexArray:
    """Return the vectors `v_sj = T_s^H a_j`, (programs, S, N, links + N).

    The `a_j` are the links (programs, links, N), then the N unit vectors. A link's vector measures
    the power that it receives, and a unit vector measures the power of one antenna.
    """
    count, _, antennas = links.shape
    unit_vectors = np.tile(np.eye(antennas), (count, 1, 1))
    vectors = np.concatenate([links, unit_vectors], axis=1)
    return (vectors[:, None] @ bases.conj()).swapaxes(2, 3)
