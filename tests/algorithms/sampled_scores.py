"""Scores of a precoder on fresh samples, written from the definitions with no code of fblsec.

Channels are scaled to a noise power of 1. The error and leakage probabilities are at their default
caps, which rise evenly over the users and over the eavesdroppers.
"""

import numpy as np
from scipy.stats import norm

FIRST_CAP = 1e-6
LAST_CAP = 2e-6


def gaussian_channels(rng, means, covariances, samples):
    """Return samples (samples, J, N) of channels with these means (J, N) and covariances."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariances)
    roots = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None]
    shape = (*roots.shape[:2], samples)
    fading = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    return means + (roots @ fading).transpose(2, 0, 1)


def sampled_terms(precoder, users, eavesdroppers, threat, blocklength=200):
    """Return U and E, each (samples, K), for channels (samples, links, N)."""
    user_count = users.shape[1]
    streams = np.arange(precoder.shape[1])
    error_caps = np.linspace(FIRST_CAP, LAST_CAP, user_count)
    leakage_caps = np.linspace(FIRST_CAP, LAST_CAP, eavesdroppers.shape[1])

    def term(sinr, quantile):
        std = np.sqrt(2 * sinr / (1 + sinr) / blocklength)
        return (np.log1p(sinr) + quantile * std) / np.log(2)

    at_users = np.abs(users.conj() @ precoder) ** 2
    gains = eavesdroppers.conj() @ precoder
    decodable = []
    given_up = []
    for k in range(user_count):
        sinr = at_users[:, k, k] / (1 + at_users[:, k, streams != k].sum(axis=1))
        decodable.append(term(sinr, -norm.isf(error_caps[k])))
        interferes = streams >= user_count if threat in ("cancelling", "worst") else streams != k
        signal, others = gains[..., k], gains[..., interferes]
        if threat in ("colluding", "worst"):
            covariance = np.eye(gains.shape[1]) + others @ others.conj().swapaxes(1, 2)
            combiner = np.linalg.solve(covariance, signal[..., None])[..., 0]
            sinr = (signal.conj() * combiner).sum(axis=1).real
            given_up.append(term(sinr, norm.isf(FIRST_CAP)))
        else:
            sinr = np.abs(signal) ** 2 / (1 + (np.abs(others) ** 2).sum(axis=2))
            given_up.append(term(sinr, norm.isf(leakage_caps)).max(axis=1))
    return np.transpose(decodable), np.transpose(given_up)


def mean_rates(decodable, given_up):
    """Return each user's mean clipped rate (K,)."""
    return np.maximum(decodable - given_up, 0).mean(axis=0)


def promised_rates(decodable, given_up, target):
    """Return each user's clipped promised rate (K,), at the best of a grid of splits."""
    user_outages = np.zeros(1)
    if len(decodable) > 1:
        user_outages = target * np.linspace(0.1, 0.9, 9)
    codeword = np.quantile(decodable, user_outages, axis=0)
    redundancy = np.quantile(given_up, (1 - target) / (1 - user_outages), axis=0)
    return np.maximum(codeword - redundancy, 0).max(axis=0)


def reference_case_values(case, name, solve, draws, samples=10_000):
    """Return the value (draws,) of a design for one array of a `.uncertain.npz` file.

    Args:
        case: the arrays of the channel file, and "snr", by which its powers are scaled.
        name: that of the array, such as "best_outage_colluding".
        solve: is given the arrays of the first draws, the threat and the outage target or None.
            It returns the precoders.
    """
    _, measure, setting = name.split("_")
    threat = "paper" if setting == "estimated" else setting
    target = 0.05 if measure == "outage" else None
    names = ("users", "eavesdroppers", "eavesdropper_covariances")
    arrays = {name: case[name][:draws] for name in names}
    if setting == "estimated":
        antennas = arrays["users"].shape[2]
        variances = 0.01 * (np.abs(arrays["users"]) ** 2).mean(axis=2)
        arrays["user_estimates"] = arrays["users"]
        arrays["user_error_covariances"] = variances[..., None, None] * np.eye(antennas)

    rng = np.random.default_rng(0)
    values = []
    for draw, precoder in enumerate(solve(arrays, threat, target)):
        assert np.linalg.norm(precoder) <= 1 + 1e-9
        users = arrays["users"][draw][None]
        if setting == "estimated":
            users = gaussian_channels(
                rng, users[0], arrays["user_error_covariances"][draw], samples
            )
        eavesdroppers = gaussian_channels(rng, 0, arrays["eavesdropper_covariances"][draw], samples)
        terms = sampled_terms(np.sqrt(case["snr"]) * precoder, users, eavesdroppers, threat)
        rates = promised_rates(*terms, target) if target else mean_rates(*terms)
        values.append(rates.sum())
    return np.array(values)
