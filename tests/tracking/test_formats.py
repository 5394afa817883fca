"""What a release stored opens in every later one. `store_v1.zip` is never to be made again.

It holds a store of format version 1, the databases as SQL, without figures: a sweep called `old`
and a study called `old_front`.
"""

import json
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import optuna
import pytest

import fblsec
from tests.workplace import table

SMALL = ["system.antennas=2", "system.users=2", "system.eavesdroppers=1", "draws=4"]
RATES = [1.4747590868196474, 5.257143598455247, 1.5211779621308223, 5.2117271964733725]


@pytest.fixture
def old(place):
    with zipfile.ZipFile(Path(__file__).with_name("store_v1.zip")) as archive:
        archive.extractall("old")
    for name in ("mlflow", "optuna"):
        with closing(sqlite3.connect(f"old/{name}.db")) as database:
            database.executescript(Path(f"old/{name}.sql").read_text())
    return place


def test_a_sweep_of_version_1_opens_whole(old):
    frame = fblsec.load_results("old", store="old")
    assert list(frame["sum_secrecy_rate"]) == RATES
    old.ok("report", "old", "--store", "old", "--out", "out")
    differences = table("out/differences.csv")["sum_secrecy_rate_difference"]
    assert list(differences) == pytest.approx([RATES[2] - RATES[0], RATES[3] - RATES[1]])
    assert (set(frame["threat"]), set(frame["objective"])) == ({"paper"}, {"sum"})
    assert fblsec.plot("old", store="old", figure="distribution").axes
    old.ok("show", frame["run_id"][1], "--store", "old", "--out", "out")
    rates = fblsec.load_solution(frame.iloc[1], store="old").secrecy_rates[0].clip(0)
    assert list(table("out/streams.csv")["secrecy_rate"]) == pytest.approx(rates)

    # Its solution file still reads, and its seed still means the same channels.
    folder = Path("old/artifacts", frame["run_id"][1], "artifacts")
    stored = ["algorithm=file", f"algorithm.path={folder}/solution.npz", "algorithm.phase2=paper"]
    assert old.summary(*SMALL, *stored)["sum_secrecy_rate"] == pytest.approx(RATES[1], abs=1e-9)
    assert "logged 1 of 1" in old.ok("log", Path("old/artifacts", frame["run_id"][2])).out


def test_a_study_of_version_1_is_reported_and_continued(old):
    before = list(fblsec.load_results("old_front", store="old")["sum_secrecy_rate"])
    assert before == [5.257143598455247, 4.964828775843306, 5.968486984749745]
    old.ok("report", "old_front", "--store", "old")
    old.ok("run", "search=paper", "search.name=old_front", "search.trials=5", "store=old", *SMALL)
    after = list(fblsec.load_results("old_front", store="old")["sum_secrecy_rate"])
    assert (after[:3], len(after)) == (before, 5)


def test_a_study_of_version_1_that_was_named_after_its_problem_is_found_again(old):
    name, url = "front joint perfect N=2 K=2 M=1 20dBm L=200 344716", "sqlite:///old/optuna.db"
    optuna.copy_study(
        from_study_name="old_front", from_storage=url, to_storage=url, to_study_name=name
    )
    old.ok("run", "search=paper", "search.trials=4", "store=old", *SMALL)
    assert optuna.get_all_study_names(url) == ["old_front", name]
    assert len(old.study(name, url).trials) == 4


def test_every_output_is_stamped(place):
    folder = place.job("draws=2")
    for path in [*folder.glob("*.json"), Path("mlruns/store.json")]:
        assert json.loads(path.read_text())["format_version"] == 1
    for path in folder.glob("*.csv"):
        assert set(table(path)["format_version"]) == {1}
    assert np.load(folder / "solution.npz")["format_version"] == 1


def test_a_newer_format_is_refused(place):
    folder = place.job("draws=2", "algorithm=rzf")

    def assert_refused(*arguments):
        ended = place.call(*arguments)
        assert ended.code == 2
        assert "has format version 2, and this fblsec reads up to 1; upgrade" in ended.err

    (folder / "summary.json").write_text('{"format_version": 2}')
    assert_refused("log", folder)
    place.client().set_experiment_tag(
        place.runs()[0].info.experiment_id, "fblsec.format_version", 2
    )
    assert_refused("report")
    place.write("later/store.json", '{"format_version": 2}')
    assert_refused("run", "-m", "store=later", "draws=2")
    assert [path.name for path in Path("later").iterdir()] == ["store.json"]
