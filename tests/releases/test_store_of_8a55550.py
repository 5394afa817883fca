"""The store that release 8a55550 wrote opens whole, and gives the tables that it gave then."""

import json
from pathlib import Path

import pytest

from tests.releases import outputs
from tests.releases.stores import unpack_store

FOLDER = Path(__file__).with_name("8a55550")
LOADED = json.loads((FOLDER / "loaded.json").read_text("utf-8"))
REPORTS = json.loads((FOLDER / "reports.json").read_text("utf-8"))


@pytest.fixture
def old_store(place):
    unpack_store("8a55550", "old")
    return "old"


@pytest.mark.parametrize("label", LOADED)
def test_loading_gives_the_recorded_tables(old_store, label):
    outputs.assert_tables_kept(LOADED[label], outputs.loaded_tables(old_store, label))


@pytest.mark.parametrize("command", REPORTS)
def test_a_report_gives_the_recorded_tables(place, old_store, command):
    tables = outputs.report_tables(place, old_store, command, "out")
    outputs.assert_tables_kept(REPORTS[command], tables)


def test_the_list_shows_every_stored_result(place, old_store):
    assert set(LOADED) <= set(place.ok("list", "--store", old_store).out.split())


@pytest.mark.parametrize("label", ["sweep", "outage", "plan", "tuned"])
def test_a_draw_can_be_shown(place, old_store, label):
    run_id = LOADED[label]["load_results"]["run_id"][0]
    place.ok("show", run_id, "--store", old_store, "--out", "shown")
    assert list(Path("shown").glob("*.png"))
