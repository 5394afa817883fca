"""Channels from a user's files: the settings, their reading, and hints towards it."""
