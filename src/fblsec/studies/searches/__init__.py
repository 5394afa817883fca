"""Searches: their space and objectives, their trials, and their front."""
