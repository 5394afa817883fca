"""Compiled loops for channels: sums over rays, factors of covariances, and scaling."""
