"""Helpers that every layer uses: errors, settings, limits, file writing and user-defined code."""
