"""A secrecy rate that a random code is proven to achieve. `docs/proven.md` has the proofs.

rates.py      each user's proven rate for a block of draws
kernels/      the compiled bounds
"""
