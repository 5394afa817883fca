"""Algorithm 1 as the paper writes it, with NK x NK matrices, in plain NumPy.

Read this file first to understand the algorithm. It shares no code with the package. The tests use
it as their reference, and the benchmarks as their baseline for speed. To be a fair baseline it
avoids obvious waste: the matrices that do not depend on f are built once for a draw, the quadratic
forms are computed once for a step, and a step solves a linear system instead of inverting a matrix.

The symbols are the paper's. There are N antennas, K users and M eavesdroppers. The precoder F is
(N, K), and f is its columns stacked into one vector of norm 1. Channels are scaled so that the
noise power is 1. An eavesdropper is given by its covariance R, which with perfect CSI is g g^H.

Each 1 + SINR is a ratio of quadratic forms in f:

    user k:                          (f^H A_k f) / (f^H B_k f)
    eavesdropper m, for stream k:    (f^H C_m f) / (f^H D_mk f)

The algorithm maximises log2 lambda(f), a lower bound of the sum secrecy rate. At a stationary
point, A_KKT(f) f is parallel to B_KKT(f) f. The algorithm looks for one by the power iteration
f <- B_KKT^-1 A_KKT f, normalised after each step.
"""

import numpy as np
from scipy.special import ndtri


def q(x):
    """Return the slope of the tangent bound sqrt(2 rho / (1 + rho)) <= q ln(1 + rho) + r.

    The bound is tight at the SINR rho = x.
    """
    return 1 / np.sqrt(2 * x * (1 + x))


def r(x):
    """Return the intercept of the tangent bound whose slope is `q(x)`."""
    return np.sqrt(2 * x / (1 + x)) - q(x) * np.log(1 + x)


def outer_products(channels):
    """Return the matrix h h^H for each row h of `channels` (links, N)."""
    return [np.outer(h, h.conj()) for h in channels]


def quadratic_forms(matrices, f):
    """Return f^H X f for each Hermitian matrix X."""
    return np.array([np.vdot(f, X @ f).real for X in matrices])


class Transcription:
    """Algorithm 1 for one draw.

    Args:
        users: The users' channels, (K, N).
        covariances: The eavesdroppers' covariances, (M, N, N).
        errors: The users' error probabilities, (K,).
        leakages: The leakage of each stream to each eavesdropper, (M, K).
        blocklength: The blocklength L.
        alpha: The sharpness of the smooth maximum over eavesdroppers, which is
            ln(sum_m exp(alpha x_m)) / alpha.
        streams: The number of columns of F, by default K. Further columns are artificial noise.
    """

    def __init__(self, users, covariances, errors, leakages, blocklength, alpha, streams=None):
        self.K = len(users)
        self.M = len(covariances)
        self.alpha = alpha
        streams = streams or self.K
        identity = np.eye(users.shape[1] * streams)  # the noise, since f^H f = 1

        def for_all_streams(block):
            """Return the block-diagonal matrix that has `block` for every stream."""
            return np.kron(np.eye(streams), block)

        def for_stream(k, block):
            """Return the block-diagonal matrix that has `block` for stream k, and else zeros."""
            return np.kron(np.diag(np.arange(streams) == k), block)

        # A and C give all the power that a receiver gets. B and D leave out that of stream k.
        user_products = outer_products(users)
        self.A = [for_all_streams(product) + identity for product in user_products]
        self.B = [self.A[k] - for_stream(k, user_products[k]) for k in range(self.K)]
        self.C = [for_all_streams(R) + identity for R in covariances]
        self.D = []
        for C, R in zip(self.C, covariances, strict=True):
            self.D.append([C - for_stream(k, R) for k in range(self.K)])

        # The back-off factors Q^-1(probability) / sqrt(L).
        self.user_backoff = -ndtri(errors) / np.sqrt(blocklength)
        self.eve_backoff = -ndtri(leakages) / np.sqrt(blocklength)
        self.linearise(1.0, 1.0)

    def linearise(self, user_point, eve_point):
        """Set omega (K,), omega_e (M, K) and beta (M, K) from the tangent bounds at these SINRs."""
        self.omega = 1 - self.user_backoff * q(user_point)
        self.omega_e = self.alpha / np.log(2) * (1 + self.eve_backoff * q(eve_point))
        self.beta = np.exp(self.alpha * self.eve_backoff * np.log2(np.e) * r(eve_point))

    def forms(self, f):
        """Return the quadratic forms of A (K,), B (K,), C (M,) and D (M, K) at f."""
        a = quadratic_forms(self.A, f)
        b = quadratic_forms(self.B, f)
        c = quadratic_forms(self.C, f)
        d = np.array([quadratic_forms(row, f) for row in self.D])
        return a, b, c, d.reshape(self.M, self.K)

    def wiretap_terms(self, c, d):
        """Return the terms beta_mk (c_m / d_mk)^omega_e_mk of the smooth maximum, (M, K)."""
        return self.beta * (c[:, None] / d) ** self.omega_e

    def log2_lambda(self, f):
        """Return the objective, sum_k [omega_k log2(a_k / b_k) - ln(sum_m term_mk) / alpha]."""
        a, b, c, d = self.forms(f)
        wiretap = np.log(self.wiretap_terms(c, d).sum(axis=0)) if self.M else 0
        return np.sum(self.omega * np.log2(a / b) - wiretap / self.alpha)

    def kkt_matrices(self, f):
        """Return A_KKT and B_KKT, without the scalars lambda_num and lambda_den, which cancel."""
        a, b, c, d = self.forms(f)
        terms = self.wiretap_terms(c, d)
        weights = self.omega_e * terms / terms.sum(axis=0) / self.alpha
        A_kkt = np.zeros_like(self.A[0])
        B_kkt = np.zeros_like(self.A[0])
        for k in range(self.K):
            A_kkt += self.omega[k] / np.log(2) / a[k] * self.A[k]
            B_kkt += self.omega[k] / np.log(2) / b[k] * self.B[k]
            for m in range(self.M):
                A_kkt += weights[m, k] / d[m, k] * self.D[m][k]
                B_kkt += weights[m, k] / c[m] * self.C[m]
        return A_kkt, B_kkt

    def step(self, f):
        """Return the next f: B_KKT^-1 A_KKT f, scaled to norm 1."""
        A_kkt, B_kkt = self.kkt_matrices(f)
        direction = np.linalg.solve(B_kkt, A_kkt @ f)
        return direction / np.linalg.norm(direction)

    def run(self, start, tolerance=0.01, max_iterations=15):
        """Iterate from the precoder `start` (N, streams) until f moves by at most `tolerance`.

        Returns:
            The precoder (N, streams), and the number of steps taken.
        """
        f = start.T.ravel()
        steps = 0
        while steps < max_iterations:
            previous = f
            f = self.step(f)
            steps += 1
            if np.linalg.norm(f - previous) <= tolerance:
                break
        return f.reshape(start.T.shape).T, steps


def rzf(users):
    """Return the regularised zero-forcing precoder (N, K), with equal power for each user.

    Before scaling it is H (H^H H + K I)^-1, where H (N, K) has the users' channels as columns.
    """
    H = users.T
    F = H @ np.linalg.inv(H.conj().T @ H + len(users) * np.eye(len(users)))
    return F / np.linalg.norm(F, axis=0) / np.sqrt(len(users))


def algorithm_1(users, eavesdroppers, errors, leakages, blocklength=200, alpha=1.0):
    """Run Algorithm 1 from RZF on one draw with perfect CSI. `eavesdroppers` is (M, N).

    Returns:
        The precoder (N, K), and the number of steps taken.
    """
    covariances = outer_products(eavesdroppers)
    return Transcription(users, covariances, errors, leakages, blocklength, alpha).run(rzf(users))


def secrecy_rates(users, eavesdroppers, precoders, errors, leakages, blocklength):
    """Return each user's secrecy rate (K,) by the paper's definition, not clipped at 0.

    With rho the SINR, and the dispersion V(rho) = 2 rho / (1 + rho) (log2 e)^2:

        R_k = log2(1 + rho_k) - sqrt(V(rho_k) / L) Q^-1(eps_k)
              - max_m [log2(1 + rho_mk) + sqrt(V(rho_mk) / L) Q^-1(delta_mk)]
    """

    def sinr(channel, k):
        """Return the SINR of stream k at the receiver with this channel."""
        powers = np.abs(channel.conj() @ precoders) ** 2
        return powers[k] / (np.delete(powers, k).sum() + 1)

    def backoff(rho, probability):
        """Return sqrt(V(rho) / L) Q^-1(probability)."""
        dispersion = 2 * rho / (1 + rho) * np.log2(np.e) ** 2
        return np.sqrt(dispersion / blocklength) * -ndtri(probability)

    rates = []
    for k, h in enumerate(users):
        rho = sinr(h, k)
        wiretap_rates = [
            np.log2(1 + sinr(g, k)) + backoff(sinr(g, k), leakages[m, k])
            for m, g in enumerate(eavesdroppers)
        ]
        rates.append(np.log2(1 + rho) - backoff(rho, errors[k]) - max(wiretap_rates, default=0))
    return np.array(rates)
