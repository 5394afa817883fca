"""`fblsec delete`."""

import io

import optuna
import pytest

import fblsec

SWEEP = ["run", "-m", "algorithm=rzf,mrt", "draws=4", "resume=true"]


@pytest.mark.parametrize("answer", ["", "\n", "no\n"])
def test_nothing_is_deleted_without_a_yes(place, monkeypatch, answer):
    place.ok(*SWEEP, "label=old")
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    ended = place.call("delete", "old")
    assert ended.code == 1
    assert "with 2 jobs" in ended.out
    assert len(place.runs()) == 3


def test_jobs_stay_while_another_sweep_uses_them(place, monkeypatch):
    place.ok(*SWEEP, "system.power_dbm=0,10", "label=old")
    place.ok(*SWEEP, "system.power_dbm=10,20", "label=new")
    shared_job = fblsec.load_results("new")["run_id"][0]
    assert "delete that sweep first" in place.call("delete", shared_job, "--yes").err

    monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
    printed = place.ok("delete", "old").out
    assert "with 2 jobs" in printed
    assert "It keeps 2 jobs for the sweep new" in printed
    assert "old" not in place.ok("list").out.split()
    assert list(fblsec.load_results("new")["status"]) == ["finished"] * 4

    place.ok("delete", "new", "--yes")
    assert place.runs() == []


def test_a_deleted_search_starts_again(place, undrawn):
    search = ["run", "search=tune", "search.trials=3", "search.name=alpha", "draws=4"]
    place.ok(*search)
    assert "with 3 trials" in place.ok("delete", "alpha", "--yes").out
    assert place.runs() == []
    assert optuna.get_all_study_names(f"sqlite:///{place.folder}/mlruns/optuna.db") == []
    place.ok(*search)
    assert len(place.runs("trial")) == 3


def test_an_ambiguous_name_deletes_nothing(place):
    place.ok(*SWEEP, "label=twice")
    place.ok(*SWEEP, "label=twice", "seed=1")
    ended = place.call("delete", "twice", "--yes")
    assert ended.code == 2
    assert "Nothing was deleted" in ended.err
    assert len(place.runs()) == 6


def test_a_report_warns_of_jobs_that_were_deleted_in_mlflow(place):
    place.ok(*SWEEP, "system.power_dbm=0,10", "label=power")
    place.client().delete_run(place.runs("run")[0].info.run_id)
    assert "warning: 1 of the 4 jobs of power have no result" in place.ok("report").err


def delete_while(place, monkeypatch, name, *other_command):
    """Run `fblsec delete`, and another command between its question and the answer."""

    def answer(_):
        place.ok(*other_command)
        return "y"

    monkeypatch.setattr("builtins.input", answer)
    return place.call("delete", name)


def test_jobs_that_a_sweep_reuses_before_the_answer_are_kept(place, monkeypatch):
    place.ok(*SWEEP, "system.power_dbm=0,10", "label=old")
    ended = delete_while(place, monkeypatch, "old", *SWEEP, "system.power_dbm=10", "label=new")
    assert "It keeps 2 jobs for the sweep new" in ended.out
    assert list(fblsec.load_results("new")["status"]) == ["finished"] * 2
    assert len(place.runs()) == 3


def test_a_job_that_a_single_run_reuses_before_the_answer_is_kept(place, monkeypatch):
    place.ok(*SWEEP, "label=old")
    ended = delete_while(place, monkeypatch, "old", "run", "algorithm=rzf", *SWEEP[3:])
    assert ended.code == 0
    assert [run.data.params["algorithm.name"] for run in place.runs()] == ["rzf"]


def test_a_sweep_that_is_resumed_before_the_answer_is_kept(place, monkeypatch):
    place.ok(*SWEEP, "label=old")
    ended = delete_while(place, monkeypatch, "old", *SWEEP, "label=old")
    assert "nothing was deleted" in ended.err
    assert len(place.runs()) == 3
