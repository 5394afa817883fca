"""The stores of earlier releases open whole, and give the tables that they gave then."""

from pathlib import Path

import pytest

import fblsec
from tests.releases import outputs
from tests.releases.stores import read_record, unpack_store
from tests.workplace import HEADLINE

RELEASES = ["05cae71", "8a55550"]
LABELS = [(release, label) for release in RELEASES for label in read_record(release, "loaded")]
REPORTS = [
    (release, command) for release in RELEASES for command in read_record(release, "reports")
]

# 05cae71 gave these verdicts on the sum rate, and not on the primary metric named here.
CORRECTED_VERDICTS = {
    "report outage": "promised_sum_secrecy_rate",
    "report power outage": "promised_sum_secrecy_rate",
    "report power report.metrics=[min_secrecy_rate,served_users]": "min_secrecy_rate",
}


def fill_promises_of_perfect_csi(results):
    """Give a job with perfect CSI its true rate as its promise. 05cae71 left it empty."""
    for suffix in ("", "_ci_low", "_ci_high"):
        promised = results[f"promised_sum_secrecy_rate{suffix}"]
        for row, true_value in enumerate(results[f"sum_secrecy_rate{suffix}"]):
            if promised[row] is None:
                promised[row] = true_value


@pytest.mark.parametrize(("release", "command"), REPORTS)
def test_a_report_gives_the_recorded_tables(place, release, command):
    # 05cae71 also recorded its reports of the store of e79d015, whose labels begin with "old".
    unpack_store("e79d015" if command.startswith("report old") else release, "old")
    tables = outputs.report_tables(place, "old", command, "out")
    recorded = read_record(release, "reports")[command]
    if release == "05cae71" and command in CORRECTED_VERDICTS:
        assert set(tables["differences.csv"]["compared"]) == {CORRECTED_VERDICTS[command]}
        del recorded["differences.csv"]["compared"], recorded["differences.csv"]["verdict"]
    if command == "report power outage":
        fill_promises_of_perfect_csi(recorded["results.csv"])
    outputs.assert_tables_kept(recorded, tables)


@pytest.mark.parametrize(("release", "label"), LABELS)
def test_loading_gives_the_recorded_tables(place, release, label):
    unpack_store(release, "old")
    recorded = read_record(release, "loaded")[label]
    outputs.assert_tables_kept(recorded, outputs.loaded_tables("old", label))


@pytest.mark.parametrize("release", RELEASES)
def test_the_list_shows_every_stored_result(place, release):
    unpack_store(release, "old")
    words = place.ok("list", "--store", "old").out.split()
    assert set(read_record(release, "loaded")) <= set(words)


@pytest.mark.parametrize("label", ["sweep", "outage", "plan", "tuned"])
def test_a_draw_can_be_shown(place, label):
    unpack_store("8a55550", "old")
    run_id = read_record("8a55550", "loaded")[label]["load_results"]["run_id"][0]
    place.ok("show", run_id, "--store", "old", "--out", "shown")
    assert list(Path("shown").glob("*.png"))


@pytest.mark.filterwarnings("ignore:.*outage:UserWarning")  # two sweeps now have this label
def test_resuming_an_old_sweep_runs_its_jobs_again_and_keeps_the_old_runs(place):
    """The code version is part of a job's fingerprint, so no old run counts as done."""
    unpack_store("8a55550", "old")
    before = fblsec.load_results("outage", store="old")
    place.ok(*read_record("8a55550", "commands")["outage"].split()[1:], "resume=true", "store=old")
    after = fblsec.load_results("outage", store="old")
    assert set(after["run_id"]).isdisjoint(before["run_id"])
    finished = {run.info.run_id for run in place.runs("run", "FINISHED", store="old")}
    assert finished >= {*before["run_id"], *after["run_id"]}


@pytest.mark.parametrize(
    ("label", "rows", "overrides"),
    [
        ("sweep", [0], "algorithm=direct csi=perfect algorithm.phase2=exact"),
        (
            "sweep",
            [2, 3, 4, 5],
            "algorithm=secure_rzf,rzf algorithm.eavesdropper_weight=1 csi.outage_target=null",
        ),
        ("plan", [0, 1], "plan.share_of_draws=null plan.phase2=paper"),
    ],
)
def test_the_overrides_of_the_changelog_restore_the_numbers_of_0_2(place, label, rows, overrides):
    place.ok(*read_record("8a55550", "commands")[label].split()[1:], *overrides.split())
    current = fblsec.load_results(label)
    recorded = read_record("8a55550", "loaded")[label]["load_results"]
    for metric in HEADLINE:
        expected = [recorded[metric][row] for row in rows]
        # Iterative solvers amplify the differences in rounding between processors.
        assert list(current[metric]) == pytest.approx(expected, rel=1e-5, abs=0)
