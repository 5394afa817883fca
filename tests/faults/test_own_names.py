"""A user's precoder keeps its name, and is never taken for the built-in one of that name."""

import numpy as np
import pytest
from matplotlib.text import Text

import fblsec
from fblsec.algorithms.catalogue import ALGORITHMS, as_algorithm
from fblsec.report.figures.line_styles import ALGORITHM_STYLES
from tests.workplace import table

HALF = "def half(problem):\n    return problem.project(problem.users.swapaxes(1, 2)) / 2**0.5\n"


def half(problem):
    return problem.project(problem.users.swapaxes(1, 2)) / 2**0.5


def texts_of(figure):
    return [text.get_text() for text in figure.findobj(Text)]


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_function_or_a_file_makes_any_name_the_users(name):
    assert type(as_algorithm({"name": name, "function": half})) is fblsec.Custom
    assert type(as_algorithm({"name": name, "path": "F.mat"})) is fblsec.Stored
    assert type(as_algorithm(name)) is ALGORITHMS[name]


def test_the_users_precoder_is_never_treated_as_the_built_in_one(place):
    grid = ["algorithm=secure_rzf,mrt", "threat=colluding", "draws=4", "system.power_dbm=0,10"]
    frame = fblsec.sweep(*grid, secure_rzf=half)
    own = frame[frame["algorithm"] == "secure_rzf"]
    np.testing.assert_allclose(own["power_used"], [0.5, 0.5])

    figure = fblsec.plot()
    assert "secure_rzf (own)" in texts_of(figure)
    colours = {line.get_color() for line in figure.axes[0].lines}
    assert ALGORITHM_STYLES["mrt"].colour in colours
    assert ALGORITHM_STYLES["secure_rzf"].colour not in colours
    named = {"baseline": "secure_rzf", "labels": {"secure_rzf": "Ours"}}
    figure = fblsec.plot(only={"algorithm": ["secure_rzf", "mrt"]}, **named)
    assert "Ours" in texts_of(figure)


def test_both_can_be_in_one_sweep(place):
    place.write("my/half.py", HALF)
    place.write("my/algorithm/mine.yaml", "name: secure_rzf\nfunction: half.py:half\n")
    both = ["--config-dir", "my", "algorithm=mine,secure_rzf", "system.power_dbm=0,10", "draws=4"]
    frame = fblsec.sweep(*both, "algorithm.noise_share=0.1")
    powers = frame.groupby("algorithm")["power_used"].mean().to_dict()
    assert powers == pytest.approx({"secure_rzf (own)": 0.5, "secure_rzf": 1})
    assert frame["name"].is_unique
    place.ok("report", "report.baseline=secure_rzf")
    (results,) = place.folder.glob("reports/*/results.csv")
    assert set(table(results)["algorithm.name"]) == powers.keys()


def test_a_swept_function_does_not_turn_the_built_in_one_into_the_users(place):
    place.write("half.py", HALF)
    grid = ["algorithm=custom,secure_rzf", "algorithm.function=half.py:half", "draws=4"]
    np.testing.assert_allclose(fblsec.sweep(*grid)["power_used"], [0.5, 1])
