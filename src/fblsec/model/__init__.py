"""The system model in plain NumPy: links, eavesdroppers, rates, objective and power limit.

Equation numbers refer to the paper, and the symbols are the paper's too: N antennas, K users,
M eavesdroppers, the precoder F, the blocklength L, the SINR `rho`, the error probability `eps` and
the information leakage `delta`. Start with `problem.py`.
"""
