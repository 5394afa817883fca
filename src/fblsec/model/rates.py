"""The terms of the secrecy rate, in its normal approximation. Every rate here is in bit/s/Hz."""

from typing import Literal

import numpy as np
from scipy.special import ndtri

from fblsec.support.arrays import ComplexArray, RealArray, squared_modulus

LOG2_E = 1 / np.log(2)
Dispersion = Literal["iid", "awgn"]


def q_inverse(probabilities: RealArray | float) -> RealArray:
    """The inverse of `Q(x) = P(standard normal > x)`."""
    levels = np.asarray(probabilities)
    if levels.ndim < 2 or not levels.size:
        return -ndtri(levels)
    if (levels == levels[:1]).all():  # the caps: the same in every draw
        return np.repeat(-ndtri(levels[:1]), len(levels), axis=0)
    rows = levels.reshape(len(levels), -1)  # Phase II mostly sets one level for a whole draw
    found, others = np.repeat(-ndtri(rows[:, :1]), rows.shape[1], axis=1), rows != rows[:, :1]
    found[others] = -ndtri(rows[others])
    return found.reshape(levels.shape)


def stream_sinrs(amplitudes: ComplexArray, users: int, cancelling: bool = False) -> RealArray:
    """`rho_k = p_k / (1 + sum over l != k of p_l)`, (..., K), of a receiver with one antenna.

    `p_l` is the power of stream l, summed over the rows of `amplitudes` (..., rows, streams). The
    other streams are added up, not found by subtraction, which would cancel at high SNR. A receiver
    that is `cancelling` is left with the columns after the K-th alone.
    """
    powers = squared_modulus(amplitudes)
    powers = powers[..., 0, :] if powers.shape[-2] == 1 else powers.sum(axis=-2)
    others = 1 - np.eye(powers.shape[-1], users)
    others[: users * cancelling] = 0
    return powers[..., :users] / (1 + powers @ others)


def combined_sinrs(
    means: ComplexArray, errors: RealArray | None, users: int, cancelling: bool
) -> RealArray:
    """`rho_k = a_k^H (I + sum over l in J of a_l a_l^H)^-1 a_k`, (receivers, K).

    That is the SINR of the best linear combiner. `means` (receivers, antennas, streams) holds the
    `a_l` as columns, and J is as in `stream_sinrs`. `errors` are the variances of their entries.
    With them `rho_k = tr((I + sum S_l)^-1 S_k)` for `S_l = E[a_l a_l^H]`, which at one antenna is
    the ratio of mean powers.
    """
    a = np.ascontiguousarray(np.moveaxis(means, 0, -1))  # receivers last, for long inner loops
    (antennas, streams, count), unit = a.shape, np.eye(len(a))[..., None]
    variances = np.zeros(a.shape) if errors is None else np.moveaxis(errors, 0, -1)
    found = np.empty((count, users))
    for k in range(users):
        others = [at for at in range(users * cancelling, streams) if at != k]
        floor = unit * np.sqrt(1 + variances[:, others].sum(axis=1))
        wanted = [a[:, k, None]] + ([] if errors is None else [unit * np.sqrt(variances[:, k])])
        both = np.concatenate([a[:, others], floor, *wanted], axis=1, dtype=complex)
        found[:, k] = _whitened_power(both, len(others) + antennas)
    return found


def _whitened_power(rows: ComplexArray, width: int) -> RealArray:
    """`tr(X^H (B B^H)^-1 X)` for `rows = [B, X]`, of which B takes `width` columns.

    Gram-Schmidt on the rows never forms `B B^H`, in which the noise would round away at high SNR.
    """
    total = np.zeros(rows.shape[-1])
    for done, row in enumerate(rows, 1):
        powers = squared_modulus(row)
        norm = powers[:width].sum(axis=0)
        total += powers[width:].sum(axis=0) / norm
        shares = (rows[done:, :width] * row[:width].conj()).sum(axis=1) / norm
        rows[done:] -= shares[:, None] * row
    return total


def capacity(sinr: RealArray) -> RealArray:
    """`R = log2(1 + rho)`."""
    return LOG2_E * np.log1p(sinr)


def rate_std(sinr: RealArray, blocklength: float, dispersion: Dispersion = "iid") -> RealArray:
    """`sqrt(V / L)`, with `V / (log2 e)^2 = 2 rho / (1 + rho)`, or `1 - (1 + rho)^-2` for awgn."""
    factor = 2 if dispersion == "iid" else (2 + sinr) / (1 + sinr)
    return LOG2_E * np.sqrt(factor / blocklength * sinr / (1 + sinr))


def user_rates(
    sinr: RealArray, levels: RealArray, blocklength: float, dispersion: Dispersion = "iid"
) -> RealArray:
    """`R_k - sqrt(V_k / L) Q^-1(eps_k)`."""
    return capacity(sinr) - rate_std(sinr, blocklength, dispersion) * q_inverse(levels)


def wiretap_rates(
    sinr: RealArray, levels: RealArray, blocklength: float, dispersion: Dispersion = "iid"
) -> RealArray:
    """`max_m (R_mk + sqrt(V_mk / L) Q^-1(delta_mk))`, from (..., M, K) to (..., K)."""
    terms = capacity(sinr) + rate_std(sinr, blocklength, dispersion) * q_inverse(levels)
    return terms.max(axis=-2, initial=0.0)
