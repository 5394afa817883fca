"""The code that runs is the user's current code, with the modules that lie next to it."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

import fblsec

# Each precoder scales one beam, so the power that it uses tells which module gave the share.
PRECODER = """
{top}
def precode(problem):
    {inside}
    return {share} ** 0.5 * problem.project(problem.users.swapaxes(1, 2))
"""
# Ways to reach the module `shares`: its file, the import at the top, that inside, and its use.
IMPORTS = {
    "at the top": ("shares.py", "import shares", "", "shares.SHARE"),
    "inside": ("shares.py", "", "from shares import SHARE", "SHARE"),
    "importlib": ("shares.py", "import importlib", "", "importlib.import_module('shares').SHARE"),
    "package": ("shares/__init__.py", "import shares", "", "shares.SHARE"),
    "plain folder": ("shares/deep/table.py", "", "from shares.deep import table", "table.SHARE"),
    "added folder": (
        "lib/shares.py",
        "import os, sys; sys.path.insert(0, os.path.dirname(__file__) + '/lib')",
        "import shares",
        "shares.SHARE",
    ),
}


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Work in an empty folder from which modules can be imported, and forget them afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    for name in ("shares", "mine"):
        sys.modules.pop(name, None)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    importlib.invalidate_caches()


def write_precoder(folder, share, how="at the top"):
    """Write `mine.py` and the module from which it takes its share of the power."""
    file_name, top, inside, use = IMPORTS[how]
    write(folder / file_name, f"SHARE = {share}\n")
    write(folder / "mine.py", PRECODER.format(top=top, inside=inside, share=use))


def power_used(reference):
    solution = fblsec.solve(fblsec.Rayleigh().draw(2), fblsec.Custom(function=reference))
    return round(solution.summary()["power_used"], 9)


@pytest.mark.parametrize("how", IMPORTS)
def test_each_file_gets_the_modules_next_to_it_and_their_edits(tmp_path, how):
    write_precoder(tmp_path / "a", 0.25, how)
    write_precoder(tmp_path / "b", 0.5, how)
    path = sys.path[:]
    assert [power_used(f"{folder}/mine.py:precode") for folder in "aba"] == [0.25, 0.5, 0.25]
    write(tmp_path / "a" / IMPORTS[how][0], "SHARE = 0.125\n")
    assert power_used("a/mine.py:precode") == 0.125
    assert sys.path == path
    assert "shares" not in sys.modules


def test_a_module_of_the_caller_neither_replaces_a_sibling_nor_is_replaced(tmp_path):
    write(tmp_path / "shares.py", "SHARE = 0.75\n")
    write_precoder(tmp_path / "a", 0.25, "inside")
    callers = importlib.import_module("shares")
    assert power_used("a/mine.py:precode") == 0.25
    assert sys.modules["shares"] is callers


@pytest.mark.parametrize("reference", ["mine:precode", "mine.py:precode"])
def test_a_module_of_the_caller_is_used_until_its_file_is_edited(tmp_path, reference):
    write_precoder(tmp_path, 0.25)
    importlib.import_module("mine").shares.SHARE = 0.5
    assert power_used(reference) == 0.5
    write(tmp_path / "shares.py", "SHARE = 0.125\n")
    assert power_used(reference) == 0.125


def test_a_file_that_was_edited_before_the_first_call_is_read_again(tmp_path):
    write(tmp_path / "mine.py", PRECODER.format(top="", inside="", share=0.25))
    importlib.import_module("mine")
    write(tmp_path / "mine.py", PRECODER.format(top="", inside="", share=0.125))
    assert power_used("mine:precode") == 0.125


def test_files_in_two_folders_share_a_module_that_both_import(tmp_path):
    write(tmp_path / "shares.py", "SEEN = []\n")
    record = "shares.SEEN.append(7)"
    write(tmp_path / "a/mine.py", PRECODER.format(top="import shares", inside=record, share=1))
    metric = "import shares\ndef seen(_, problem):\n    return shares.SEEN[-1:] * len(problem)\n"
    write(tmp_path / "b/metric.py", metric)
    precoder = fblsec.Custom(function="a/mine.py:precode")
    metrics = {"seen": "b/metric.py:seen"}
    solution = fblsec.solve(fblsec.Rayleigh().draw(2), precoder, metrics=metrics)
    assert solution.metrics["seen"].tolist() == [7, 7]


def test_threads_never_see_the_modules_of_another_folder(tmp_path):
    metric = """
import time
def share(solution, problem):
    time.sleep(0.02)
    import shares
    return [shares.SHARE] * len(problem)
"""
    for folder, share in zip("ab", (1, 2), strict=True):
        write(tmp_path / folder / "shares.py", f"SHARE = {share}\n")
        write(tmp_path / folder / "metric.py", metric)
    metrics = {folder: f"{folder}/metric.py:share" for folder in "ab"}
    channels = fblsec.Rayleigh().draw(256)
    solution = fblsec.solve(channels, "mrt", metrics=metrics, threads=4)
    assert (set(solution.metrics["a"]), set(solution.metrics["b"])) == ({1}, {2})


def test_precoders_a_channel_and_a_metric_from_four_folders_in_one_sweep(place):
    write_precoder(place.folder / "a", 0.25)
    write_precoder(place.folder / "b", 0.5, "inside")
    place.write("c/shares.py", "GAIN = 1e-5")
    model = """
import fblsec, numpy as np, shares
def flat(scene):
    links = np.full((32, 4, scene.antennas), shares.GAIN, complex)
    return fblsec.Channels(links, links / 2)
"""
    place.write("c/model.py", model)
    place.write("d/shares.py", "VALUE = 3")
    place.write("d/m.py", "import shares\ndef f(_, problem): return [shares.VALUE] * len(problem)")
    precoders = ["algorithm=custom", "algorithm.function=a/mine.py:precode,b/mine.py:precode"]
    others = ["channel=custom", "channel.function=c/model.py:flat", "metrics.v=d/m.py:f"]
    frame = fblsec.sweep(*precoders, *others, "draws=4")
    np.testing.assert_allclose(frame[["power_used", "v"]], [[0.25, 3], [0.5, 3]])


def test_workers_run_what_the_caller_has_in_memory(place):
    write_precoder(place.folder, 0.25)
    script = """
import importlib, pathlib, fblsec, mine, shares

def sweep(*algorithm):
    parallel = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "resume=true"]
    frame = fblsec.sweep(*algorithm, "draws=2", "seed=0,1", *parallel, own=mine.precode)
    print("power", *frame["power_used"].round(9))

sweep("algorithm=own")
pathlib.Path("shares.py").write_text("SHARE = 0.5")
importlib.reload(shares)
sweep("algorithm=own")
shares.SHARE = 0.125
sweep("algorithm=custom", "algorithm.function=mine:precode")
"""
    done = subprocess.run(
        [sys.executable, place.write("s.py", script)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    lines = [line for line in done.stdout.splitlines() if line.startswith("power ")]
    assert lines == ["power 0.25 0.25", "power 0.5 0.5", "power 0.125 0.125"]


def test_the_hash_is_that_of_the_code_that_ran(place):
    def sweep():
        frame = fblsec.sweep("algorithm=own", "draws=2", "resume=true", own=module.precode)
        return round(frame["power_used"][0], 9), frame["algorithm.sha256"][0]

    write(place.folder / "mine.py", PRECODER.format(top="", inside="", share=0.25))
    module = importlib.import_module("mine")
    write(place.folder / "mine.py", PRECODER.format(top="", inside="", share=0.5))
    old_power, old_hash = sweep()
    importlib.reload(module)
    new_power, new_hash = sweep()
    assert (old_power, new_power) == (0.25, 0.5)
    assert old_hash != new_hash
