"""The compiled bounds on error and leakage. Logarithms are natural unless a name says "bits".

density.py    the distribution of the information density of a Gaussian code
bounds.py     the largest codebook for an error probability, and the least randomness for a leakage
masking.py    the choice of the other users' streams that mask a stream
"""
