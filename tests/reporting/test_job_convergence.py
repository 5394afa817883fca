"""The image of one job's convergence curves."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from fblsec.report.figures.job_convergence import convergence_figure, plot_run_curves
from fblsec.store.file_names import CURVES
from tests.results.in_memory import simulated_job


def test_each_curve_has_a_plot_with_its_mean_and_its_band():
    curves = simulated_job({"algorithm": "joint"}).table(CURVES)
    figure = convergence_figure(curves)
    assert [axes.get_xlabel() for axes in figure.axes] == 3 * ["inner step"] + 2 * ["outer step"]
    first = curves.query("curve == 'inner/log2_lambda'")
    assert list(figure.axes[0].lines[0].get_ydata()) == list(first["mean"])
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (first["ci_low"].min(), first["ci_high"].max())


@pytest.mark.parametrize("values", [[0, 0, 0], [5]])
def test_a_flat_curve_of_one_draw_is_visible(tmp_path, values):
    curve = {"curve": "inner/step_size", "step": range(len(values)), "mean": values}
    plot_run_curves(pd.DataFrame(curve | {"ci_low": np.nan, "ci_high": np.nan}), tmp_path / "a.png")
    pixels = np.asarray(Image.open(tmp_path / "a.png"), int)
    assert (pixels[..., 2] - pixels[..., 0] > 100).any()
