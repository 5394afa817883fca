"""A kind of figure is one module, which is found by its name."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fblsec.evaluation.metric_names import ERROR, LEAKAGE, RATE
from fblsec.report.figures import kinds
from fblsec.report.figures.figure_kind import FigureKind, load_kind
from fblsec.report.settings import FigureSettings, Request
from fblsec.store.file_names import CURVES
from fblsec.support.errors import InputError
from tests.reporting.sweeps import draw_jobs, job_of, legend, notes, plot, sweep

BARS = '''
"""`report.figure=bars`: one bar for each job."""

from functools import partial

from fblsec.report.figures.figure_kind import FigureKind
from fblsec.report.figures.grid import FigureSet, Plot, PlotGroup


class Bars(FigureKind):
    """A bar chart of each metric."""

    def build(self, metrics):
        """Return one plot for each metric."""
        columns = [[Plot(partial(self._draw, metric), title=metric)] for metric in metrics]
        return FigureSet([PlotGroup(columns)], self.styles, self.settings)

    def _draw(self, metric, axes):
        """Draw a bar for each job that has the metric."""
        for index, point in enumerate(self.layout.points):
            if metric in point.scores:
                axes.bar(index, point.scores[metric], color=self.styles[point.series]["color"])
'''


def test_a_new_kind_needs_only_its_own_file(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"report\.figure: got 'bars'"):
        plot("power", figure="bars")
    (tmp_path / "bars.py").write_text(BARS)
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(tmp_path)])
    try:
        (axes,) = plot("power", figure="bars").axes
        heights = [bar.get_height() for bar in axes.patches]
        assert heights == [job.metrics[RATE] for job in sweep("power").jobs]
        assert len(plot("power", figure="bars", metrics=[RATE, "served_users"]).axes) == 2
        with pytest.raises(InputError, match=r"did you mean bars\?.*allowed: bars, convergence"):
            FigureSettings(figure="bar")
        with pytest.raises(InputError, match=r"report\.gain: .*figure=bars.*figure=curves"):
            plot("power", figure="bars", gain=True)
    finally:
        sys.modules.pop(f"{kinds.__name__}.bars", None)
        vars(kinds).pop("bars", None)


@pytest.mark.parametrize("name", kinds.kind_names())
def test_each_module_defines_one_kind(name):
    assert issubclass(load_kind(name), FigureKind)


def test_validating_the_settings_does_not_import_matplotlib():
    code = (
        "import sys; from fblsec.cli.hydra_app.command_config import CommandConfig; "
        "CommandConfig(report={'figure': 'table'}); "
        "assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_unsuitable_kind_is_an_error_if_given_and_becomes_curves_if_stored():
    with pytest.raises(InputError, match=r"report\.figure: got 'convergence'.*iterates"):
        plot("floor", figure="convergence")
    request = Request.from_stored({"figure": "convergence"})
    figure = draw_jobs(sweep("floor").jobs, request)
    assert figure.axes[0].get_ylabel() == "Sum secrecy rate (bit/s/Hz)"
    assert ["report.figure" in warning for warning in request.warnings] == [True]


def test_together_draws_the_rate_against_each_probability_and_takes_no_metrics():
    jobs = [job_of("floor", "rzf", "system.users", users) for users in (2, 5)]
    for axes, metric in zip(plot("floor", figure="together").axes, (ERROR, LEAKAGE), strict=True):
        assert list(axes.lines[0].get_xdata()) == [job.metrics[metric] for job in jobs]
        assert list(axes.lines[0].get_ydata()) == [job.metrics[RATE] for job in jobs]
    with pytest.raises(InputError, match=r"report\.metrics: .*together"):
        plot("floor", figure="together", metrics=RATE)


def test_a_table_shows_each_value_with_its_interval():
    (axes,) = plot("power", figure="table").axes
    cells = [text.get_text().split() for text in axes.texts]
    metrics = job_of("power", "zf", "system.power_dbm", 30).metrics
    mean, low, high = (metrics[RATE + suffix] for suffix in ("", "_ci_low", "_ci_high"))
    assert f"{mean:.2f} ({low:.2f} to {high:.2f})".split() in cells


def test_convergence_draws_the_stored_curves_and_names_the_series_that_have_none():
    gpi, rzf = (job_of("power", name, "system.power_dbm", 30) for name in ("gpi", "rzf"))
    curve = gpi.table(CURVES).query("curve == 'inner/log2_lambda'")["mean"].to_numpy()
    # A store also lists the last value of each curve among the metrics.
    gpi = replace(gpi, metrics=gpi.metrics | {"convergence/inner/log2_lambda": curve[-1]})
    figure = draw_jobs([gpi, rzf], Request.from_stored({}, {"figure": "convergence"}))
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), curve)
    assert legend(figure) == ["Algorithm 1, safeguarded"]
    assert "RZF" in notes(figure)
