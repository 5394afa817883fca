"""Stores that earlier releases wrote give the same tables as they did in 05cae71, and can go on."""

import copy

import pytest

import fblsec
from tests.releases import outputs
from tests.releases.commands import JOB_LABELS, REPORTS, SEARCH_LABELS, run_arguments
from tests.releases.records import read_record
from tests.releases.stores import unpack_store

ALL_REPORTS = [(release, command) for release in REPORTS for command in REPORTS[release]]

# The release gave these verdicts on the sum rate, and not on the primary metric named here.
CORRECTED_VERDICTS = {
    "report outage": "promised_sum_secrecy_rate",
    "report power outage": "promised_sum_secrecy_rate",
    "report power report.metrics=[min_secrecy_rate,served_users]": "min_secrecy_rate",
}


@pytest.fixture
def old_store(place):
    """Unpack the store of 05cae71 into the working folder, and return its name."""
    unpack_store("05cae71", "old")
    return "old"


def fill_promises_of_perfect_csi(results):
    """Give a job with perfect CSI its true rate as its promise. The release left it empty."""
    for suffix in ("", "_ci_low", "_ci_high"):
        promised = results[f"promised_sum_secrecy_rate{suffix}"]
        for row, true_value in enumerate(results[f"sum_secrecy_rate{suffix}"]):
            if promised[row] is None:
                promised[row] = true_value


@pytest.mark.parametrize(("release", "command"), ALL_REPORTS)
def test_a_report_gives_the_recorded_tables(place, release, command):
    unpack_store(release, "old")
    tables = outputs.report_tables(place, "old", command, "out")
    recorded = copy.deepcopy(read_record("reports")[command])
    if command in CORRECTED_VERDICTS:
        assert set(tables["differences.csv"]["compared"]) == {CORRECTED_VERDICTS[command]}
        del recorded["differences.csv"]["compared"], recorded["differences.csv"]["verdict"]
    if command == "report power outage":
        fill_promises_of_perfect_csi(recorded["results.csv"])
    outputs.assert_tables_kept(recorded, tables)


@pytest.mark.parametrize("label", JOB_LABELS)
def test_loading_gives_the_recorded_tables(old_store, label):
    tables = outputs.loaded_tables(old_store, label)
    outputs.assert_tables_kept(read_record("loaded")[label], tables)


def test_the_list_shows_every_stored_result(place, old_store):
    words = place.ok("list", "--store", old_store).out.split()
    assert set(JOB_LABELS) <= set(words)


@pytest.mark.filterwarnings("ignore:.*power:UserWarning")  # two sweeps now have this label
def test_resuming_an_old_sweep_runs_its_jobs_again_and_keeps_the_old_runs(place, old_store):
    """The code version is part of a job's fingerprint, so no old run counts as done."""
    before = fblsec.load_results("power", store=old_store)
    place.ok(*run_arguments("power", "resume=true", f"store={old_store}"))
    after = fblsec.load_results("power", store=old_store)
    assert list(after["sum_secrecy_rate"]) == pytest.approx(list(before["sum_secrecy_rate"]))
    assert set(after["run_id"]).isdisjoint(before["run_id"])
    finished = {run.info.run_id for run in place.runs("run", "FINISHED", store=old_store)}
    assert finished >= {*before["run_id"], *after["run_id"]}


@pytest.mark.parametrize("label", SEARCH_LABELS)
def test_an_old_study_is_continued(place, old_store, label):
    before = list(fblsec.load_results(label, store=old_store)["run_id"])
    total = len(before) + 2
    place.ok(*run_arguments(label, f"search.trials={total}", f"store={old_store}"))
    after = list(fblsec.load_results(label, store=old_store)["run_id"])
    assert len(after) == total
    assert after[: len(before)] == before
