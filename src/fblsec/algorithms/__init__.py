"""Algorithms that design precoders, and Phase II, which sets the error and leakage probabilities.

`base.py` defines what an algorithm is, and `catalogue.py` lists the built-in ones. The paper's
Algorithms 1 and 2 are in `gpi.py`.
"""
