# ZF-EVE. Written by `make conf` from fblsec.Linear.
name: zf_eve
phase2: none  # none, paper, exact
normalisation: per_user  # per_user, matrix
noise_share: 0.0  # the fraction of the power for artificial noise
