"""Algorithm 1 as the paper writes it, with NK x NK matrices, in plain NumPy.

It shares no code with the package, and is both the tests' oracle and the speed baseline. It is
written as a careful reader would: the matrices that do not depend on f are built once for a draw,
each quadratic form is computed once for a step, and the step is a solve, not an inverse.
Channels are scaled so that the noise is 1; an eavesdropper is given by its covariance, which with
perfect CSI is g g^H.
"""

import numpy as np
from scipy.special import ndtri


def q(x):
    return 1 / np.sqrt(2 * x * (1 + x))


def r(x):
    return np.sqrt(2 * x / (1 + x)) - q(x) * np.log(1 + x)


def outer_products(channels):
    return [np.outer(h, h.conj()) for h in channels]


class Transcription:
    """One draw: users (K, N), covariances (M, N, N), errors (K,) and leakages (M, K)."""

    def __init__(self, users, covariances, errors, leakages, blocklength, alpha, streams=None):
        self.K, self.M, self.alpha = len(users), len(covariances), alpha
        streams = streams or self.K
        identity = np.eye(users.shape[1] * streams)

        def everywhere(block):
            return np.kron(np.eye(streams), block)

        def only_at(k, block):
            return np.kron(np.diag(np.arange(streams) == k), block)

        grams = outer_products(users)
        self.A = [everywhere(gram) + identity for gram in grams]
        self.B = [self.A[k] - only_at(k, grams[k]) for k in range(self.K)]
        self.C = [everywhere(R) + identity for R in covariances]
        self.D = [
            [C - only_at(k, R) for k in range(self.K)]
            for C, R in zip(self.C, covariances, strict=True)
        ]
        self.user_backoff = -ndtri(errors) / np.sqrt(blocklength)
        self.eve_backoff = -ndtri(leakages) / np.sqrt(blocklength)
        self.linearise(1.0, 1.0)

    def linearise(self, user_point, eve_point):
        self.omega = 1 - self.user_backoff * q(user_point)
        self.omega_e = self.alpha / np.log(2) * (1 + self.eve_backoff * q(eve_point))
        self.beta = np.exp(self.alpha * self.eve_backoff * np.log2(np.e) * r(eve_point))

    def forms(self, f):
        """The quadratic forms of A_k, B_k, C_m and D_mk."""
        a, b, c = (
            np.array([np.vdot(f, X @ f).real for X in each]) for each in (self.A, self.B, self.C)
        )
        d = np.array([[np.vdot(f, X @ f).real for X in row] for row in self.D])
        return a, b, c, d.reshape(self.M, self.K)

    def log2_lambda(self, f):
        a, b, c, d = self.forms(f)
        wiretap = np.log((self.beta * (c[:, None] / d) ** self.omega_e).sum(0)) if self.M else 0
        return np.sum(self.omega * np.log2(a / b) - wiretap / self.alpha)

    def kkt_matrices(self, f):
        """A_KKT and B_KKT, without the scalars lambda_num and lambda_den, which cancel."""
        a, b, c, d = self.forms(f)
        terms = self.beta * (c[:, None] / d) ** self.omega_e
        weights = self.omega_e * terms / terms.sum(0) / self.alpha
        A_kkt, B_kkt = np.zeros_like(self.A[0]), np.zeros_like(self.A[0])
        for k in range(self.K):
            A_kkt += self.omega[k] / np.log(2) / a[k] * self.A[k]
            B_kkt += self.omega[k] / np.log(2) / b[k] * self.B[k]
            for m in range(self.M):
                A_kkt += weights[m, k] / d[m, k] * self.D[m][k]
                B_kkt += weights[m, k] / c[m] * self.C[m]
        return A_kkt, B_kkt

    def step(self, f):
        A_kkt, B_kkt = self.kkt_matrices(f)
        g = np.linalg.solve(B_kkt, A_kkt @ f)
        return g / np.linalg.norm(g)

    def run(self, start, tolerance=0.01, max_iterations=15):
        """From precoders (N, streams) to precoders and the number of steps."""
        f, steps = start.T.ravel(), 0
        while steps < max_iterations:
            f, previous, steps = self.step(f), f, steps + 1
            if np.linalg.norm(f - previous) <= tolerance:
                break
        return f.reshape(start.T.shape).T, steps


def rzf(users):
    X = users.T
    F = X @ np.linalg.inv(X.conj().T @ X + len(users) * np.eye(len(users)))
    return F / np.linalg.norm(F, axis=0) / np.sqrt(len(users))


def algorithm_1(users, eavesdroppers, errors, leakages, blocklength=200, alpha=1.0):
    """One draw with perfect CSI, from the RZF start."""
    covariances = outer_products(eavesdroppers)
    return Transcription(users, covariances, errors, leakages, blocklength, alpha).run(rzf(users))


def secrecy_rates(users, eavesdroppers, precoders, errors, leakages, blocklength):
    """The paper's definition of each user's secrecy rate, term by term."""

    def sinr(h, k):
        powers = np.abs(h.conj() @ precoders) ** 2
        return powers[k] / (np.delete(powers, k).sum() + 1)

    def backoff(rho, level):
        return np.sqrt(2 * rho / (1 + rho) * np.log2(np.e) ** 2 / blocklength) * -ndtri(level)

    rates = []
    for k, h in enumerate(users):
        rho = sinr(h, k)
        leaks = [
            np.log2(1 + sinr(g, k)) + backoff(sinr(g, k), leakages[m, k])
            for m, g in enumerate(eavesdroppers)
        ]
        rates.append(np.log2(1 + rho) - backoff(rho, errors[k]) - max(leaks, default=0))
    return np.array(rates)
