"""Compiled fast paths for the model. Each works on a block of draws and releases the GIL.

Read `benchmarks/transcription.py` first: it is Algorithm 1 just as the paper writes it, and the
tests hold these kernels to it and to `model/problem.py`. Then `lanes.py` and `seats.py`, on how
eight draws share one instruction, and `reception.py`. `objective.py` adds what lies beyond the
paper. Each name means one thing in all of them:

    j, k, l, m   any receiver; a user, or its stream; any stream; an eavesdropper
    h            the links' rows: for each h_k and g_m its mean, and the factors of its uncertainty
    f            the precoder, a row f_l for each stream, with |f| = 1
    rho          an SINR: rho_k or rho_mk
    fAf          all that a receiver hears: f^H A_k f or f^H C_m f
    fBf          the same without stream k: f^H B_k f or f^H D_mk f
    R            ln(1 + rho) = ln(fAf / fBf); rates are in nats until they are returned
    backoff      Q^-1(level) / sqrt(L)
    term         a receiver's R, less (for a user) or plus its back-off
    omega        d term / d R: on the surrogate, omega_k or omega_mk ln 2 / alpha
    psi          what else the surrogate's term holds: psi_k or psi_mk, in nats
    weight       d objective / d R
    alpha        the sharpness of the LogSumExp
    value        the objective, in bit/s/Hz
    gradient     its derivative in conj(f), in nats
"""
