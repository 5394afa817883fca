"""A user's precoder that returns its iterates."""

import numpy as np
import pytest

import fblsec
from fblsec.examples.wmmse import wmmse
from fblsec.studies.simulation import Simulation, simulate

CURVE = "inner/sum_secrecy_rate"


def as_list(problem):
    return [wmmse(problem, steps) for steps in range(4)]


def as_array(problem):
    return wmmse(problem, 3, iterates=True)


def in_place(problem):
    precoders = wmmse(problem, 0)
    for steps in range(4):
        precoders[:] = wmmse(problem, steps)
        yield precoders


def until_the_block_is_done(problem):
    return [wmmse(problem, steps) for steps in range(2 + problem.draws[0] // 4)]


def mean_curve(function, **settings):
    algorithm = fblsec.Custom(name="mine", function=function)
    result = simulate(Simulation(algorithm=algorithm, draws=12, **settings))
    return result.curves.query("curve == @CURVE")["mean"].to_numpy(), result.summary


def rate_after(steps):
    algorithm = fblsec.Custom(name="plain", function=wmmse, options={"iterations": steps})
    return simulate(Simulation(algorithm=algorithm, draws=12)).summary["sum_secrecy_rate"]


@pytest.mark.parametrize("function", [as_list, as_array, in_place])
def test_the_curve_has_the_rate_of_each_iterate(function):
    curve, summary = mean_curve(function)
    assert curve == pytest.approx([rate_after(steps) for steps in range(4)])
    assert summary["sum_secrecy_rate"] == pytest.approx(curve[-1])
    assert summary["iterations"] == 3


def test_blocks_may_stop_after_different_numbers_of_steps():
    curve, summary = mean_curve(until_the_block_is_done, chunk=4)
    assert len(curve) == 4
    assert curve[-1] == pytest.approx(summary["sum_secrecy_rate"])


def test_a_bad_iterate_is_named():
    def broken(problem):
        good = wmmse(problem, 0)
        return [good, np.nan * good, good]

    with pytest.raises(fblsec.InputError, match="step 1 of precoder mine gave NaN"):
        mean_curve(broken)
