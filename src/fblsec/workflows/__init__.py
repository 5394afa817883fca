"""The three kinds of job: Monte Carlo simulations, searches and plans."""
