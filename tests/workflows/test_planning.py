"""Plans: the least power, antennas or blocklength that meets requirements."""

import pytest

import fblsec
from fblsec.workflows.simulation import Simulation, simulate
from tests.workplace import table

REQUIREMENTS = [
    "plan.least_rate=22",
    "plan.most_error=1e-10",
    "plan.most_leakage=1.5e-10",
    "draws=24",
]


def meets(algorithm, **system):
    summary = simulate(
        Simulation(algorithm={"name": algorithm, "phase2": "paper"}, system=system, draws=24)
    ).summary
    rate, error, leakage = (
        summary[n] for n in ("sum_secrecy_rate", "max_error_probability", "max_information_leakage")
    )
    return rate >= 22 and error <= 1e-10 and leakage <= 1.5e-10


def test_the_planned_power_meets_the_requirements_and_a_fifth_of_a_db_less_does_not(place):
    printed = place.ok("plan", *REQUIREMENTS, "algorithm=joint,rzf,mrt").out
    rows = fblsec.load_results().set_index("algorithm")
    for name in ("joint", "rzf"):
        power = rows["planned_value"][name]
        assert meets(name, power_dbm=power)
        assert not meets(name, power_dbm=power - 0.2)
        assert rows["planned_value_ci_low"][name] < power < rows["planned_value_ci_high"][name]
        assert f"{power:g} dBm" in printed
    assert rows["feasible"]["mrt"] == 0
    assert "none in range" in printed
    assert [run.data.tags["fblsec.binding"] for run in place.runs("plan", "FINISHED")][2] == "rate"
    place.ok("report", "--out", "report")
    assert table("report/results.csv")["binds"].notna().all()


@pytest.mark.parametrize(
    ("variable", "algorithm"), [("antennas", "zf"), ("antennas", "joint"), ("blocklength", "joint")]
)
def test_least_antennas_and_blocklength(place, variable, algorithm):
    place.ok("plan", f"plan={variable}", *REQUIREMENTS, f"algorithm={algorithm}")
    least = fblsec.load_results()["planned_value"][0]
    assert meets(algorithm, **{variable: least})
    assert not meets(algorithm, **{variable: least - 1})


def test_the_requirement_that_binds_is_named(place):
    def plan(*requirements):
        return place.summary("plan=power", "draws=8", "algorithm=rzf", *requirements)

    assert plan("plan.least_rate=1", "plan.most_error=5e-11")["binding"] == "error"
    impossible = plan("plan.least_rate=1", "plan.most_leakage=1e-15")
    assert (impossible["feasible"], impossible["binding"]) == (0, "leakage")
    assert "planned_value" not in impossible
    easy = plan("plan.most_error=1e-6")
    assert (easy["planned_value"], easy["binding"]) == (0, "nothing")
