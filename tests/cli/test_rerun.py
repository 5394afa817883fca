"""What a run and a report keep, so that a result can be traced and repeated."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import fblsec
from tests.latex import assert_fits_ieee
from tests.problems import channels
from tests.workplace import table

PRECODER = """
import numpy as np
from helper import SCALE

def precode(problem):
    beams = problem.users.swapaxes(1, 2)
    return SCALE * beams / np.linalg.norm(beams, axis=(1, 2), keepdims=True)
"""
OWN = ["run", "-m", "--config-dir", "my", "algorithm=mine,rzf", "draws=6"]


@pytest.fixture
def own_files(place):
    place.write("my/mine.py", PRECODER)
    place.write("my/helper.py", "SCALE = 1.0\n")
    place.write("my/algorithm/mine.yaml", "name: mine\nfunction: mine.py:precode\n")
    return place


def repeat_elsewhere(report, tmp_path_factory, data=()):
    """Move a report's `rerun/`, run its script, and return the folder of the new report."""
    folder = shutil.move(report / "rerun", tmp_path_factory.mktemp("elsewhere") / "moved")
    for path in folder.rglob("*"):
        assert not path.is_file() or str(report.parents[1]) not in path.read_text()
    for source in data:
        sha256, name = (folder / "data.sha256").read_text().split()
        assert sha256 == hashlib.sha256(source.read_bytes()).hexdigest()
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(source, folder / name)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", folder / "rerun.sh"], check=True, env=os.environ | {"PATH": path})
    return folder / "report"


def test_the_code_of_the_run_is_repeated_although_it_was_edited_since(own_files, tmp_path_factory):
    place = own_files
    data = tmp_path_factory.mktemp("data") / "h.npz"
    channels(6, 4, 2, 2).save(data)
    sweep = [word if word != "my" else str(place.folder / "my") for word in OWN]
    place.ok(*sweep, "channel=file", f"channel.path={data}", "system.power_dbm=0,20", "store=other")
    place.write("my/helper.py", "SCALE = 0.5\n")
    place.ok("report", "--store", "other", "report.baseline=rzf", "--out", "out")
    shutil.rmtree(place.folder / "my")

    again = repeat_elsewhere(place.folder / "out", tmp_path_factory, [data])
    for name in ("results.csv", "differences.csv"):
        assert (again / name).read_text() == (place.folder / "out" / name).read_text()


def test_joined_sweeps_keep_their_own_versions_of_a_file(own_files, tmp_path_factory):
    place = own_files
    place.ok(*OWN, "label=full")
    place.write("my/helper.py", "SCALE = 0.5\n")
    place.ok(*OWN[:4], "algorithm=mine", "algorithm.name=half", "draws=6", "label=half")
    place.ok("report", "full", "half", "--out", "out")
    again = repeat_elsewhere(place.folder / "out", tmp_path_factory)
    expected = table(place.folder / "out/results.csv")["sum_secrecy_rate"]
    assert expected.nunique() == 3
    assert table(again / "results.csv")["sum_secrecy_rate"].equals(expected)


def test_a_continued_search_is_repeated_and_its_tables_fit(place, tmp_path_factory):
    search = ["run", "search=pareto", "draws=6"]
    place.ok(*search, "search.trials=3")
    place.ok(*search, "search.trials=6")
    place.ok("report", "--out", "out")
    again = repeat_elsewhere(place.folder / "out", tmp_path_factory)
    assert (again / "front.tex").read_text() == (place.folder / "out/front.tex").read_text()
    assert_fits_ieee(place.folder / "out")


def test_a_run_stores_the_source_but_no_password(own_files):
    place = own_files
    secrets = 'API_KEY = "s3cret1"\nURL = "postgresql://me:s3cret2@127.0.0.1/db"\n'
    place.write("my/helper.py", f"SCALE = 1.0\n{secrets}")
    place.write(
        "my/algorithm/mine.yaml", "name: mine\nfunction: mine.py:precode\n# password: s3cret3"
    )
    folder = place.job("--config-dir", "my", "algorithm=mine", "draws=2")
    files = json.loads((folder / "sources.json").read_text())["files"]
    assert {Path(path).name for path in files} == {"mine.py", "helper.py", "mine.yaml"}
    assert files[str(place.folder / "my/mine.py")] == PRECODER

    assert "cannot be repeated by one command" in place.ok("report", "--out", "out").err
    for name in ("mlruns", "outputs", "out"):
        for path in (place.folder / name).rglob("*"):
            assert not path.is_file() or b"s3cret" not in path.read_bytes()


def test_figures_carry_the_sweeps_id_and_the_version(place):
    place.ok("run", "-m", "algorithm=rzf,mrt", "system.power_dbm=0,10", "draws=4")
    place.ok("report", "--out", "out")
    fblsec.plot().savefig("own.png")
    (sweep,) = place.runs("sweep")
    origin = f"sweep {sweep.info.run_id}, fblsec {sweep.data.tags['version.fblsec']}"
    assert origin.encode() in Path("out/figure.pdf").read_bytes()
    for name in ("out/figure.png", "own.png"):
        with Image.open(name) as image:
            assert image.info["Description"] == origin
