"""Each objective's name has a class that holds its rules and labels."""

from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fblsec
from fblsec.model.objective import OBJECTIVE_KINDS, ObjectiveName


def test_every_name_has_a_kind():
    assert set(OBJECTIVE_KINDS) == set(get_args(ObjectiveName))


@pytest.mark.parametrize(("name", "value", "clipped_value"), [("sum", 1, 3), ("max_min", -2, 0)])
def test_weighted_rates_are_combined_with_and_without_clipping(name, value, clipped_value):
    objective = fblsec.Objective(name=name, weights=[1, 2])
    rates = np.array([[3.0, -1.0]])
    assert_array_equal(objective.combine(rates), [value])
    assert_array_equal(objective.combine_clipped(rates), [clipped_value])


@pytest.mark.parametrize("name", OBJECTIVE_KINDS)
@pytest.mark.parametrize("weights", [(0, 0), (0, 1), (1, 2)])
def test_is_always_zero_agrees_with_the_value_at_positive_rates(name, weights):
    objective = fblsec.Objective(name=name, weights=weights)
    assert objective.kind.is_always_zero(weights) == (objective.combine(np.ones(2)) == 0)


def test_labels_differ_between_objectives_and_with_weights():
    labels = {
        fblsec.Objective(name=name, weights=weights).label
        for name in OBJECTIVE_KINDS
        for weights in (None, [1, 2])
    }
    assert len(labels) == 2 * len(OBJECTIVE_KINDS)
