"""One short test of each main use, from the command line to the store and the report.

These are the only tests with a store that `make test` runs, so keep them few and fast.
"""

import json

import numpy as np
import pytest

import fblsec
from tests.releases import outputs
from tests.releases.stores import read_record, unpack_store
from tests.workplace import table

DRAWS = 8
RATE = "sum_secrecy_rate"


def library_rate(algorithm, **scenario):
    """Return the mean rate that the library gives on the draws of the commands below."""
    channels = fblsec.OneRing().draw(DRAWS)
    return fblsec.solve(channels, algorithm, fblsec.Scenario(**scenario)).summary()[RATE]


def test_a_run_writes_and_logs_the_result_of_the_library(place):
    folder = place.job(f"draws={DRAWS}")
    rate = json.loads((folder / "summary.json").read_text())[RATE]
    assert rate == pytest.approx(library_rate("joint"))
    assert table(folder / "draws.csv")[RATE].mean() == pytest.approx(rate)
    (run,) = place.runs("run", "FINISHED")
    assert run.data.metrics[RATE] == rate


def test_a_sweep_and_its_report(place):
    place.ok("run", "-m", "algorithm=rzf,gpi", "system.power_dbm=10,30", f"draws={DRAWS}")
    place.ok("report", "--out", "out")
    rates = table("out/results.csv").set_index(["algorithm.name", "power_dbm"])[RATE]
    assert len(rates) == 4
    for (algorithm, power), rate in rates.items():
        assert rate == pytest.approx(library_rate(algorithm, power_dbm=power))
    gains = table("out/differences.csv")[f"{RATE}_difference"]
    assert list(gains) == pytest.approx(list(rates["gpi"] - rates["rzf"]))
    assert (place.folder / "out/figure.pdf").read_bytes().startswith(b"%PDF")
    assert (place.folder / "out/index.html").is_file()


def test_a_resumed_sweep_runs_only_the_missing_jobs(place):
    sweep = ["run", "-m", "algorithm=rzf", f"draws={DRAWS}", "resume=true"]
    place.ok(*sweep, "system.power_dbm=0,10")
    first_ids = list(fblsec.load_results()["run_id"])
    place.ok(*sweep, "system.power_dbm=0,10,20")
    assert list(fblsec.load_results()["run_id"])[:2] == first_ids
    assert len(place.runs("run")) == 3


def test_a_job_that_fails_does_not_stop_its_sweep(place):
    ended = place.call("run", "-m", "algorithm=zf,rzf", "system.antennas=2", f"draws={DRAWS}")
    assert ended.code == 1
    assert list(fblsec.load_results()["status"]) == ["failed", "finished"]


def test_an_invalid_value_stops_the_command_before_any_job(place):
    ended = place.call("run", "-m", "tradeoff.w=0.5,2")
    assert ended.code == 2
    assert "tradeoff.w" in ended.err
    assert not place.runs()


def test_a_search_finds_a_front_and_can_be_continued(place):
    search = ["search=pareto", "search.name=front", "search.gap=false", f"draws={DRAWS}"]
    place.job(*search, "search.trials=3")
    folder = place.job(*search, "search.trials=5")
    trials = table(folder / "trials.csv")
    assert len(trials) == len(place.study("front").trials) == 5
    assert table(folder / "front.csv")[RATE].max() == trials[RATE].max()


def test_a_plan_finds_the_least_power_for_a_rate(place):
    requirement = ["plan.least_rate=10", "plan.resolution=1"]
    place.ok("plan", *requirement, "algorithm=rzf", f"draws={DRAWS}")
    (power,) = fblsec.load_results()["planned_value"]
    algorithm = fblsec.Linear(name="rzf")
    assert library_rate(algorithm, power_dbm=power) >= 10
    assert library_rate(algorithm, power_dbm=power - 1) < 10


def test_a_user_defined_precoder_runs_on_a_channel_file(place):
    channels = fblsec.OneRing().draw(DRAWS)
    channels.save("channels.npz")
    place.write(
        "matched.py",
        "def precode(problem):\n    return problem.project(problem.users.swapaxes(1, 2))\n",
    )
    from_file = ["channel=file", "channel.path=channels.npz"]
    folder = place.job(*from_file, "algorithm=custom", "algorithm.function=matched.py:precode")
    expected = fblsec.solve(channels, lambda problem: problem.project(problem.users.swapaxes(1, 2)))
    with np.load(folder / "solution.npz") as solution:
        assert solution["secrecy_rates"] == pytest.approx(expected.secrecy_rates)


def test_a_sweep_from_python_is_loaded_and_plotted(place):
    results = fblsec.sweep("algorithm=rzf,mrt", f"draws={DRAWS}", "label=python")
    assert list(results[RATE]) == pytest.approx([library_rate("rzf"), library_rate("mrt")])
    assert fblsec.load_draws(results.iloc[1])[RATE].mean() == pytest.approx(results[RATE][1])
    assert fblsec.plot("python").axes


def test_a_store_of_the_last_release_gives_the_same_report(place):
    unpack_store("8a55550", "old")
    tables = outputs.report_tables(place, "old", "report sweep", "out")
    outputs.assert_tables_kept(read_record("8a55550", "reports")["report sweep"], tables)
