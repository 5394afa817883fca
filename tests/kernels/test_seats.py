"""A draw's result does not depend on the draws beside it, nor on the one whose lane it takes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fblsec
from fblsec.algorithms.linear import linear_precoders
from tests.problems import channels, problem, wider_problem


@pytest.mark.parametrize("threat", ["paper", "worst"])
@pytest.mark.parametrize(
    "algorithm",
    [fblsec.Gpi(), fblsec.Gpi(safeguard=False, linearisation="current"), fblsec.Direct()],
    ids=["safeguarded", "printed", "direct"],
)
def test_each_draw_is_as_it_is_alone_among_very_different_ones(algorithm, threat):
    rng, batch = np.random.default_rng(0), channels(19)
    gains = rng.choice([0, 1e-4, 1, 1, 1e4], (19, 1, 1))
    posed = wider_problem(fblsec.Channels(gains * batch.users, gains * batch.eavesdroppers), threat)
    posed = posed.at_levels(10 ** rng.uniform(-12, -2, (19, 4)), posed.leakages)
    known = posed.as_in_the_paper(but=algorithm.designs_for)
    together = algorithm.design(known, posed)
    for draw in np.arange(19)[:, None]:
        alone = algorithm.design(known.take(draw), posed.take(draw))
        for name in ("precoders", "iterations", "converged"):
            assert_array_equal(getattr(alone, name), getattr(together, name)[draw])
        for name, curve in alone.curves.items():
            assert_array_equal(curve, together.curves[name][draw])


def test_a_draw_with_no_value_spoils_no_later_one():
    posed, served = problem(draws=16), np.ones((16, 4), bool)
    start, users = linear_precoders("rzf", posed), posed.users.copy()
    users[:8] = np.nan
    clean, spoiled = (
        fblsec.Direct()._coarse_ascent(each, start, served).precoders
        for each in (posed, replace(posed, user_links=fblsec.Links(users)))
    )
    assert_array_equal(clean[8:], spoiled[8:])
