"""Many small semidefinite programs at once, and their bounds by weak duality."""

from dataclasses import dataclass

import numpy as np

from fblsec.support.arrays import BoolArray, ComplexArray, RealArray, squared_modulus

_ROUNDING = 1e-13  # of a sum or an eigenvalue, as a share of the size of its terms


def adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Programs:
    """Maximise `offset + c x` over `0 <= x <= 1` and Hermitian matrices `X_s >= 0`, subject to

    ```
    sum_s sum_j C_sij v_sj^H X_s v_sj + (B x)_i <= b_i   for each row i
    ```

    The last row must be `sum_s tr X_s <= b`. Every array has the programs on its first axis.

    Attributes:
        vectors: (S, n, vectors), the `v_sj` as columns.
        weights: (S, rows, vectors), C.
        loads: (rows, scalars), B.
        limits: (rows,), b.
        gains: (scalars,), c.
        offset: the objective at `x = 0`.
    """

    vectors: ComplexArray
    weights: RealArray
    loads: RealArray
    limits: RealArray
    gains: RealArray
    offset: RealArray

    def bounds(self, y: RealArray) -> RealArray:
        """An upper bound on each optimum, from any multipliers y that `admissible` has passed.

        ```
        offset + b y + sum max(c - B^T y, 0) + shortfall(y)
        ```
        """
        terms = ((abs(self.limits) + abs(self.loads).sum(axis=2)) * y).sum(axis=1)
        return self.dual_values(y) + self.shortfall(y) + _ROUNDING * (terms + abs(self.offset))

    def shortfall(self, y: RealArray) -> RealArray:
        """How far under 0 `sum_s tr(Z_s X_s)` can be, for `Z_s = sum_ij y_i C_sij v_sj v_sj^H`.

        That is `b_last max(0, -min_s lambda_min(Z_s))`.
        """
        least = np.linalg.eigvalsh(combined(self.vectors, self.weights, y)).min(axis=(1, 2))
        lengths = squared_modulus(self.vectors).sum(axis=2)
        size = (np.matvec(abs(self.weights), lengths).sum(axis=1) * y).sum(axis=1)
        return self.limits[:, -1] * np.maximum(_ROUNDING * size - least, 0)

    def dual_values(self, y: RealArray) -> RealArray:
        """The bound without the shortfall."""
        unpaid = np.maximum(self.gains - np.vecmat(y, self.loads), 0)
        return self.offset + (self.limits * y).sum(axis=1) + unpaid.sum(axis=1)

    def take(self, chosen: BoolArray) -> "Programs":
        return Programs(**{name: values[chosen] for name, values in vars(self).items()})


def admissible(multipliers: RealArray) -> RealArray:
    """Whatever a solver gave (programs, rows), as finite `y >= 0`, with 0 for the trace's row."""
    y = np.where(np.isfinite(multipliers) & (multipliers > 0), multipliers, 0.0)
    y[:, -1] = 0
    return y


def combined(vectors: ComplexArray, weights: RealArray, y: RealArray) -> ComplexArray:
    """`sum_ij y_i C_sij v_sj v_sj^H`, (programs, S, n, n)."""
    return (vectors * (y[:, None, None] @ weights)) @ adjoint(vectors)


def whitening(links: ComplexArray, caps: RealArray) -> ComplexArray:
    """`T_s`, with `T^H (I + sum_a a a^H / cap) T = I`, for caps (programs, S, links) on powers.

    With `f_s f_s^H = T_s X_s T_s^H`, `tr X_s` is the stream's power plus its shares of its caps.
    So X is of order 1, even where a link is to hear a trillionth of what it could.
    """
    rows = links.conj()[:, None] / np.sqrt(caps)[..., None]
    unit = np.tile(np.eye(links.shape[2]), (*caps.shape[:2], 1, 1))
    return np.linalg.inv(np.linalg.qr(np.concatenate([rows, unit], axis=2), mode="r"))
