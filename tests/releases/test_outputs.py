"""The commands of release 05cae71 still write its files, columns, metrics and numbers."""

import shutil

import pandas as pd
import pytest

import fblsec
from tests.releases import outputs
from tests.releases.commands import JOB_LABELS
from tests.releases.records import read_record
from tests.workplace import Workplace


@pytest.fixture(scope="module")
def repeated(tmp_path_factory, empty_store):
    """Return a working folder in which this version has run all the recorded commands."""
    place = Workplace(tmp_path_factory.mktemp("repeated"))
    shutil.copytree(empty_store, place.folder / "mlruns")
    outputs.run_all_jobs(place)
    return place


@pytest.mark.parametrize("label", JOB_LABELS)
def test_output_files_keep_their_names_and_columns(repeated, label):
    current = outputs.describe_files(repeated.folder / "out" / label)
    for path, names in read_record("files")[label].items():
        assert path in current
        outputs.assert_columns_kept(names, current[path], path)


def test_runs_keep_their_params_metrics_and_tags(repeated):
    current = outputs.describe_runs(repeated)
    for group, names in read_record("runs").items():
        assert not set(names) - set(current[group]), group


@pytest.mark.parametrize("label", JOB_LABELS)
def test_the_same_command_gives_the_same_metrics(repeated, label):
    recorded = read_record("loaded")[label]["load_results"]
    current = fblsec.load_results(label, store=str(repeated.folder / "mlruns"))
    assert not set(recorded) - set(current)
    if label == "threats":  # the repair of `direct` at high power may raise its rates
        for row in current.index[current["algorithm"] == "direct"]:
            assert current["sum_secrecy_rate"][row] > (1 - 1e-5) * recorded["sum_secrecy_rate"][row]
            current.loc[row, "sum_secrecy_rate"] = recorded["sum_secrecy_rate"][row]
    for metric in ("sum_secrecy_rate", "max_error_probability", "max_information_leakage"):
        expected = list(pd.Series(recorded[metric], dtype=float))
        # Iterative solvers amplify the differences in rounding between processors.
        assert list(current[metric]) == pytest.approx(expected, rel=1e-5, abs=0, nan_ok=True)


def test_reproduce_keeps_the_columns_of_its_tables(place):
    options = ["--quick", "--sensitivity", "--out", "paper", "draws=2", "hydra/launcher=basic"]
    place.call("reproduce", *options)
    for name, columns in read_record("reproduce").items():
        outputs.assert_columns_kept(columns, list(pd.read_csv(f"paper/{name}")), name)
