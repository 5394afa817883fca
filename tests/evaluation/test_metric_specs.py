"""A built-in metric takes one declaration, and a later one never displaces a user's."""

import numpy as np
import pytest

import fblsec
from fblsec.evaluation.metric_names import CI_SUFFIXES, is_reserved_name
from fblsec.evaluation.metric_specs import METRICS, MetricSpec, is_built_in, metric_spec
from fblsec.report.data.baselines import find_baselines
from fblsec.report.data.layout import find_layout
from fblsec.report.figures.sweep_figure import build_sweep_figures
from fblsec.report.settings import Request
from fblsec.report.tables.sweep_differences import differences_table
from fblsec.report.tables.sweep_results import results_table
from fblsec.studies.searches.search_objectives import resolve_objectives
from fblsec.studies.simulation import Simulation, simulate
from fblsec.support.errors import InputError
from tests.results.in_memory import simulated_sweep

NEW = "best_user_rate"


def best_user_rate(solution):
    return solution.secrecy_rates.max(axis=1)


def minus_draw_number(solution, problem):
    return -solution.draws


@pytest.fixture
def declare(monkeypatch):
    """A function that declares one more built-in metric, for the length of the test."""

    def declare(**fields):
        spec = MetricSpec(NEW, "Best rate", better="higher", per_draw=best_user_rate, **fields)
        monkeypatch.setitem(METRICS, NEW, spec)

    return declare


def test_one_declaration_reaches_the_draws_the_summary_and_searches(declare):
    simulation = Simulation(algorithm="rzf", draws=6)
    before = simulate(simulation)
    with pytest.raises(InputError, match=NEW):
        resolve_objectives([NEW], {}, [simulation])
    declare(unit="bit/s/Hz")
    solutions = []
    after = simulate(simulation, lambda _, solution: solutions.append(solution))
    expected = np.concatenate([best_user_rate(solution) for solution in solutions])
    assert list(after.table) == [*before.table, NEW]
    np.testing.assert_array_equal(after.table[NEW], expected)
    assert set(after.summary) - set(before.summary) == {NEW + end for end in CI_SUFFIXES}
    assert after.summary[NEW] == pytest.approx(expected.mean())
    assert resolve_objectives([NEW], {}, [simulation]) == {NEW: "maximize"}
    assert metric_spec(NEW).axis_label == "Best rate (bit/s/Hz)"
    assert is_built_in(f"{NEW}_ci_low")


def test_one_declaration_reaches_the_tables_and_figures_of_a_report(declare):
    declare(unit="bit/s/Hz")
    results = simulated_sweep({"algorithm": ["rzf", "mrt"]}, {"draws": 7, "seed": 22})
    expected = [job.arrays("secrecy_rates")["secrecy_rates"].max(1).mean() for job in results.jobs]
    assert list(results.frame()[NEW]) == pytest.approx(expected)
    assert list(results_table(find_layout(results.jobs)).data[NEW]) == pytest.approx(expected)

    layout = find_layout(results.jobs, Request.from_stored({}, {"metrics": [NEW]}))
    baselines = find_baselines(layout)
    assert list(differences_table(baselines).data["compared"]) == [NEW]
    figure = build_sweep_figures(baselines).single_figure()
    assert figure.axes[0].get_xlabel() == "Best rate (bit/s/Hz)"


def test_a_declaration_can_rename_its_column_and_limit_where_it_applies(declare):
    declare(
        column="best",
        has_interval=False,
        scale="log",
        applies=lambda conditions, algorithm: algorithm.name == "rzf",
    )
    simulation = Simulation(algorithm="rzf", draws=6)
    result = simulate(simulation)
    assert result.summary[NEW] == result.table["best"].mean()
    assert result.summary[f"log10_{NEW}"] == pytest.approx(np.log10(result.summary[NEW]))
    assert f"{NEW}_ci_low" not in result.summary
    assert resolve_objectives([NEW], {}, [simulation]) == {f"log10_{NEW}": "maximize"}
    with pytest.raises(InputError, match=NEW):
        resolve_objectives([NEW], {}, [Simulation(algorithm="mrt")])


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        (NEW, {"never_negative": True}),
        (NEW, {"has_interval": False, "scale": "log"}),
        (NEW, {"column": "best"}),
        ("best", {"column": "best"}),
        (f"log10_{NEW}", {"scale": "log"}),
    ],
)
def test_a_later_built_in_metric_leaves_a_users_metric_as_it_was(declare, name, fields):
    def outcome():
        metrics = {name: minus_draw_number}
        simulation = Simulation(algorithm="rzf", draws=6, metrics=metrics)
        summary = simulate(simulation).summary
        with pytest.raises(InputError, match=f"{name}:max"):
            resolve_objectives([name], {}, [simulation])
        return (
            {key: value for key, value in summary.items() if not key.startswith("seconds")},
            fblsec.solve(fblsec.OneRing().draw(6), "rzf", metrics=metrics).summary(),
            resolve_objectives([f"{name}:min"], {}, [simulation]),
            metric_spec(name, metrics).axis_label,
        )

    before = outcome()
    declare(**fields)
    assert outcome() == before
    assert before[0][name] == -2.5
    assert not is_reserved_name(name)


def test_counterparts_are_declared_and_columns_are_distinct():
    for spec in METRICS.values():
        assert {spec.at_caps, spec.promised, spec.worst} <= {None, *METRICS}
    assert len({spec.draws_column for spec in METRICS.values()}) == len(METRICS)


@pytest.mark.parametrize(
    ("name", "better"),
    [
        ("log10_max_error_probability", "lower"),
        ("sum_secrecy_rate_ci_low", "higher"),
        ("my_metric", None),
        ("my_metric_ci_high", None),
    ],
)
def test_a_name_that_is_not_declared_gets_a_spec(name, better):
    spec = metric_spec(name)
    assert (spec.name, spec.better, spec.scale, spec.is_rate) == (name, better, "linear", False)
