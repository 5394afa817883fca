"""The claims of the paper, tested against the results of the sweeps in `experiments/`."""
