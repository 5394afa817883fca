"""Each user's proven secrecy rate, at the error and leakage probabilities of a problem.

User k has T_k random Gaussian codewords, and J of them for each message. Its rate is

```
max(0, floor(log2 T_k) - ceil(max_m log2 J_mk)) / L
```
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from fblsec.model.problem import Problem
from fblsec.model.proven.kernels.bounds import code_bits, covering_bits
from fblsec.model.proven.kernels.masking import MAX_MASKING_STREAMS, masked_covering_bits
from fblsec.support.arrays import BoolArray, ComplexArray, RealArray, squared_modulus


def log_factorial_table(blocklength: float) -> RealArray:
    """Return the argument `log_factorials` of the kernels, for the whole symbols of a block."""
    return gammaln(1.0 + np.arange(2 * math.floor(blocklength)))


def proven_rates(problem: Problem, precoders: ComplexArray) -> RealArray:
    """Return the proven rates (draws, K) of precoders (draws, N, streams) on a true problem."""
    log_factorials = log_factorial_table(problem.blocklength)
    sinrs = problem.sinrs(precoders)
    is_coded = problem.rates_at(sinrs) > 0

    codeword_bits = np.zeros(is_coded.shape)
    for draw, user in np.argwhere(is_coded):
        error = problem.error_probabilities[draw, user]
        bits = code_bits(sinrs.users[draw, user], error, log_factorials)
        codeword_bits[draw, user] = math.floor(bits)

    eavesdropping = problem.eavesdropping
    has_single_antennas = eavesdropping.receiver_size(problem.leakages.shape[1]) == 1
    if has_single_antennas and not eavesdropping.cancelling:
        random_bits = _random_bits_with_masking(
            problem, precoders, is_coded, codeword_bits, log_factorials
        )
    else:
        random_bits = _random_bits_without_masking(problem, precoders, is_coded, log_factorials)
    message_bits = np.maximum(codeword_bits - np.ceil(random_bits), 0)
    return problem.data_share * message_bits / problem.blocklength


def _random_bits_without_masking(
    problem: Problem, precoders: ComplexArray, is_coded: BoolArray, log_factorials: RealArray
) -> RealArray:
    """Return `max_m log2 J_mk`, (draws, K), against receivers that cancel the other streams."""
    cancelling = replace(problem, eavesdropping=replace(problem.eavesdropping, cancelling=True))
    sinrs = cancelling.sinrs(precoders).eavesdroppers
    links = sinrs.shape[1]
    receiver_size = problem.eavesdropping.receiver_size(links)
    leakages = problem.eavesdropping.strictest_leakages(problem.leakages)
    random_bits = np.zeros(is_coded.shape)
    for draw, user in np.argwhere(is_coded):
        for link in range(0, links, receiver_size):
            sinr = np.array([sinrs[draw, link, user]])
            bits = covering_bits(sinr, np.zeros(1), leakages[draw, link, user], log_factorials)
            random_bits[draw, user] = max(random_bits[draw, user], bits)
    return random_bits


def _random_bits_with_masking(
    problem: Problem,
    precoders: ComplexArray,
    is_coded: BoolArray,
    codeword_bits: RealArray,
    log_factorials: RealArray,
) -> RealArray:
    """Return `max_m log2 J_mk`, (draws, K), against the paper's single-antenna eavesdroppers.

    Args:
        is_coded: (draws, K). The columns of the other users send fresh noise.
        codeword_bits: (draws, K), `log2 T` of each coded stream.
    """
    powers = squared_modulus(problem.wiretaps[:, :, 0].conj() @ precoders)
    noise_columns = precoders.shape[2] - is_coded.shape[1]
    sends_noise = np.pad(~is_coded, ((0, 0), (0, noise_columns)), constant_values=True)
    noise = 1 + (powers * sends_noise[:, None]).sum(axis=2, keepdims=True)
    powers = powers / noise

    random_bits = np.zeros(is_coded.shape)
    for draw, user in np.argwhere(is_coded):
        others = np.flatnonzero(is_coded[draw])
        others = others[others != user]
        signals = powers[draw, :, user]
        interference = powers[draw][:, others]
        # The most dangerous eavesdropper comes first. The others then need only a quick check.
        for link in np.argsort(-signals / (1 + interference.sum(axis=1))):
            strongest = np.argsort(-interference[link])[:MAX_MASKING_STREAMS]
            bits = masked_covering_bits(
                signals[link],
                interference[link, strongest],
                codeword_bits[draw, others[strongest]],
                problem.leakages[draw, link, user],
                random_bits[draw, user],
                log_factorials,
            )
            random_bits[draw, user] = max(random_bits[draw, user], bits)
    return random_bits
