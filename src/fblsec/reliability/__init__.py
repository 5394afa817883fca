"""Phase II, which sets the error and leakage levels, and its alternation with a precoder."""
