"""Monte Carlo runs, searches and planning."""
