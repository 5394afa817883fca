"""Stored results as one typed table, which knows nothing of MLflow.

`tracking.reading` reads runs into a `ResultsTable`. Figures, tables and verdicts are functions of
that table, so their tests can build one without a store.
"""
