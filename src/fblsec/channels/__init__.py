"""Channels: random models, estimates, and the step from channels to a `Problem`.

`batch.py` defines a batch of draws, and `models.py` the built-in models. The role of a link is
"user" or "eavesdropper".
"""
