"""The names of version 0.1 that now have a clearer name still give the same results."""

import numpy as np
import pytest
from numpy.testing import assert_equal

import fblsec
from fblsec.channels.geometry import FixedPlaces
from tests.problems import channels, problem, wider_problem


def test_as_in_the_paper_is_with_paper_assumptions():
    objective = fblsec.Objective(name="max_min")
    original = wider_problem(channels(), "worst", objective=objective)
    for changed in (
        original.as_in_the_paper(but=["objective"]),
        original.with_paper_assumptions(keep=["objective"]),
    ):
        assert changed.objective == objective
        assert changed.eavesdropping == fblsec.Eavesdropping()
    paper_problem = original.as_in_the_paper()
    assert paper_problem.objective == fblsec.Objective()
    assert paper_problem.as_in_the_paper() is paper_problem


@pytest.mark.parametrize(
    ("make_object", "old_name", "new_name"),
    [
        (problem, "at_levels", "with_probabilities"),
        (problem, "in_span", "reduce_to_span"),
        (lambda: problem().user_links, "fixed", "is_read_only"),
        (lambda: problem().user_links, "dominant", "dominant_vectors"),
        (lambda: problem().power_set, "load", "used_fraction"),
        (fblsec.Eavesdropping, "strictest", "strictest_leakages"),
        (fblsec.Objective, "plain", "is_unweighted_sum"),
        (fblsec.Objective, "of", "combine"),
        (fblsec.Objective, "clipped", "combine_clipped"),
        (lambda: fblsec.Channels(np.eye(2)), "places", "positions"),
        (FixedPlaces, "over", "apply_to"),
        (lambda: fblsec.Linear().design(problem()), "carrying", "served_mask"),
    ],
)
def test_an_old_name_is_the_same_method_or_property(make_object, old_name, new_name):
    instance = make_object()
    assert_equal(getattr(instance, old_name), getattr(instance, new_name))
