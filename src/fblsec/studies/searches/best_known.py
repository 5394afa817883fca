"""The best known rate at the error and leakage probabilities of each point of a front.

It comes from `direct`. The best precoder hardly changes between nearby probabilities. So one design
serves a group of neighbouring points, and is scored at the probabilities of each.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fblsec.algorithms.direct import Direct
from fblsec.evaluation.metric_names import ERROR, LEAKAGE
from fblsec.model.rates import q_inverse
from fblsec.studies.shared_draws import operating_point
from fblsec.studies.simulation import Simulation

# Two points are neighbours if `Q^-1(p) / sqrt(L)` differs by at most this, for both probabilities.
_NEIGHBOUR_DISTANCE = 0.05


def best_known_settings(point: Simulation, summary: Mapping[str, float]) -> Simulation:
    """Return a point's settings with the best algorithm, and its probabilities as the caps.

    That algorithm has no Phase II. It uses artificial noise if the point's algorithm does.
    """
    algorithm = point.algorithm
    uses_noise = getattr(algorithm, "artificial_noise", 0) or getattr(algorithm, "noise_share", 0)
    values: dict[str, object] = {"system.error_caps": summary[ERROR]}
    if summary[LEAKAGE]:  # it is 0 without eavesdroppers
        values["system.leakage_caps"] = summary[LEAKAGE]
    values["algorithm"] = Direct(artificial_noise=bool(uses_noise))
    values["metrics"] = {}
    # No tied key may follow these changes, since all other conditions must stay the same.
    return Simulation.with_values(point, values)


def neighbour_groups(settings: Sequence[Simulation]) -> dict[int, list[int]]:
    """Divide some results of `best_known_settings` into groups that can share one design.

    Returns:
        The positions of each group's members, by the position of the one that is designed for.
    """
    kinds = [(operating_point(simulation), simulation.algorithm) for simulation in settings]
    distinct_kinds = []
    for kind in kinds:
        if kind not in distinct_kinds:
            distinct_kinds.append(kind)
    kind_numbers = np.array([distinct_kinds.index(kind) for kind in kinds])
    backoffs = np.array([_backoffs(simulation) for simulation in settings]).reshape(-1, 2)
    distances = np.abs(backoffs[:, None] - backoffs).max(axis=2)
    are_neighbours = (distances <= _NEIGHBOUR_DISTANCE) & (kind_numbers[:, None] == kind_numbers)

    groups = {}
    while are_neighbours.any():
        centre = int(are_neighbours.sum(axis=1).argmax())
        members = np.flatnonzero(are_neighbours[centre])
        groups[centre] = members.tolist()
        are_neighbours[:, members] = False
    return groups


def _backoffs(simulation: Simulation) -> tuple[float, float]:
    """Return `Q^-1(p) / sqrt(L)` for the error cap and for the leakage cap."""
    system = simulation.system
    root_length = math.sqrt(system.blocklength)
    error, leakage = q_inverse(np.array([system.error_caps[0], system.leakage_caps[0]]))
    return error / root_length, leakage / root_length
