"""The names of a job's output files. They are part of the store's format."""

RECORD = "run.json"
SOURCES = "sources.json"
SUMMARY = "summary.json"
DRAWS = "draws.csv"
CONVERGENCE_PLOT = "convergence.png"
CURVES = "convergence.csv"
SOLUTION = "solution.npz"

# The tables of a search.
TRIALS = "trials.csv"
FRONT = "front.csv"
IMPORTANCES = "importances.csv"

# Columns of `front.csv`, and entries of a search's summary.
BEST_KNOWN_ALGORITHM = "best_known_algorithm"
BEST_KNOWN = "best_known_rate"
GAP = "rate_gap"
GAIN = "gain_over_default"
