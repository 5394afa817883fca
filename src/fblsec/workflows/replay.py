"""Checking that stored results are what the code gives now.

No hash covers all that a user's function reads, or what a newer library does.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from fblsec.evaluation.statistics import HEADLINE, RATE
from fblsec.workflows.simulation import Simulation

_DRAWS = 8  # at each end of a run
_TOLERANCE = 1e-5  # in bit/s/Hz or decades; wide enough for another processor's rounding


def first_change(
    stored: Mapping[str, Any], now: Mapping[str, Any], own: Collection[str] = ()
) -> str:
    """The first of the new values that is not the stored one, in words; or nothing.

    The user's `own` metrics may be of any size, so they are compared relative to it.
    """
    for name, values in now.items():
        old, new = np.atleast_1d(stored.get(name, np.nan), values)
        scale = np.nanmax(np.abs([0, *old])) if name in own else 1
        differs = ~np.isclose(old, new, rtol=0, atol=_TOLERANCE * scale, equal_nan=True)
        if differs.any():
            return f"{name} was {old[differs.argmax()]:.7g}, now {new[differs.argmax()]:.7g}"
    return ""


def replay_draws(simulation: Simulation, stored: Any) -> str:
    """Solve the first and last few draws again. Returns how they differ from the stored table."""
    size, source = simulation.blocks().size, simulation.open_channels()
    draws = source.sizes.draws

    def change(start: int, stop: int) -> str:
        block = simulation.block(source.read(start, stop))
        now = block.solve(simulation.algorithm, simulation.tradeoff, curves=False).table()
        old, new = (_compared(table, simulation) for table in (stored[start:stop], now))
        return first_change(old, new, simulation.metrics)

    last = (draws - 1) // size * size  # where the last block starts
    ends = {
        (0, min(_DRAWS, size)): (0, size),
        (max(draws - _DRAWS, last), draws): (last, draws),
    }
    for few, whole in ends.items():
        # A function that draws its random numbers for a whole block repeats only on that block.
        if (found := change(*few)) and (few == whole or change(*whole)):
            return found
    return ""


def _compared(table: Any, simulation: Simulation) -> dict[str, np.ndarray]:
    levels = {f"log10_{name}": np.log10(np.maximum(table[name], 1e-300)) for name in HEADLINE[1:]}
    rates = {name: table[name] for name in (RATE, f"{RATE}_unclipped", *simulation.metrics)}
    return {name: np.asarray(values, float) for name, values in (rates | levels).items()}
