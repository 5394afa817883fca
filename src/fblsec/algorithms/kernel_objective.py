"""The objective in the form that the kernels of both ascents take, exact and sampled."""

from typing import assert_never

import numpy as np

from fblsec.model.objective import Objective
from fblsec.support.arrays import RealArray


def has_soft_minimum(objective: Objective) -> bool:
    """Return whether the kernel takes a soft minimum over the users, instead of their sum."""
    match objective.name:
        case "sum":
            return False
        case "max_min":
            return True
        case _:
            assert_never(objective.name)


def scaled_weights(objective: Objective) -> RealArray:
    """Return the users' weights, scaled so that a tolerance in bit/s/Hz keeps its meaning."""
    weights = np.array(objective.weights or 1.0)
    return weights / objective.kind.weight_scale(weights)
