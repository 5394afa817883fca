"""Users' channel files, config files and precoders, through the command line."""

import hashlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import fblsec
from tests.problems import channels
from tests.workplace import HEADLINE, ROOT, table

SYSTEM = "# @package _global_\n# r\u00e9glage\nsystem:\n  power_dbm: 7\n  users: 2\n"
MINE = """
from fblsec.algorithms.linear import linear_precoders

def precode(problem, scale=1.0):
    return scale * linear_precoders("rzf", problem)
"""


def headline(summary):
    return [summary[name] for name in HEADLINE]


@pytest.mark.parametrize(
    "saved",
    [
        SYSTEM.encode("utf-8-sig"),
        SYSTEM.encode("utf-16"),
        SYSTEM.encode("cp1252"),
        SYSTEM.replace("\n", "\r\n").encode(),
        f"\n# My settings\n\n{SYSTEM}\n\n".encode(),
        f"---\n{SYSTEM}".encode(),
    ],
    ids=["bom", "utf-16", "cp1252", "crlf", "title", "document mark"],
)
def test_yaml_is_read_in_every_common_encoding_and_layout(place, saved):
    place.write("my/system/mine.yaml", "").write_bytes(saved)
    place.ok("run", "--config-dir", "my", "system=mine", "algorithm=mrt", "draws=2")
    assert place.runs()[0].info.run_name == "mrt perfect N=8 K=2 M=4 7dBm L=200"


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (
            "name: file\npath: donn\u00e9es.npz".encode("cp1252"),
            "mine.yaml, line 2: a character",
        ),
        (b"name: file\npath: [a\nb: 1", "mine.yaml, line 3: not valid YAML"),
        (b"name: file\nname: file", "mine.yaml, line 2: not valid YAML: found duplicate key"),
        ("name: file".encode("utf-16-be"), "save it as UTF-8"),
        (b"- 1", "holds a list"),
        (b"# @package\nname: one_ring", "mine.yaml: `# @package` needs one name"),
        (b"name: one_ring\nspread_deg: 7,5", "channel.spread_deg: got '7,5'; allowed: a number"),
    ],
)
def test_yaml_errors_name_the_file_and_line(place, saved, message):
    place.write("my/channel/mine.yaml", "").write_bytes(saved)
    ended = place.call("run", "--config-dir", "my", "channel=mine")
    assert (ended.code, len(ended.err.splitlines())) == (2, 1)
    assert message in ended.err


@pytest.mark.parametrize("name", ["mes donn\u00e9es/salle (1).npz", "it's a=b.mat", "100%.npz"])
def test_a_file_with_an_awkward_path_is_read_and_described(place, name):
    batch, path = channels(5, 6, 3, 2), place.write(name, "")
    batch.save(path)
    store = "r\u00e9sultats #1 100%"
    ended = place.ok("run", "channel=file", f"channel.path={name}", f"store={store}")
    snr = 119 + 10 * np.log10(np.median((np.abs(batch.users) ** 2).mean(axis=2)))
    assert "5 draws, N=6 antennas, K=3 users, M=2 eavesdroppers" in ended.err
    assert f"{snr:.1f} dB for users" in ended.err
    assert "warning" not in ended.err
    (row,) = fblsec.load_results(store=store).to_dict("records")
    assert headline(row) == headline(fblsec.solve(batch).summary())
    assert row["channel.sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert (row["system.antennas"], row["draws"]) == (6, 5)


def test_normalised_channels_are_refused_until_they_have_an_offset(place):
    np.savez("unit.npz", users=np.exp(1j * np.arange(16.0) ** 2).reshape(2, 2, 4))
    source = ["run", "channel=file", "channel.path=unit.npz", "algorithm=mrt"]
    source.append("channel.eavesdroppers=none")
    refused = place.call(*source)
    assert refused.code == 2
    assert "channel.gain_offset_db" in refused.err
    assert "119.0 dB for users" in place.ok(*source, "channel.confirm=[scale]").err
    assert "29.0 dB for users" in place.ok(*source, "channel.gain_offset_db=-90").err


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_exports_read_back_to_the_same_result(place, kind):
    folder = place.job("draws=20", f"export={kind}", "chunk=8")
    source = ["channel=file", f"channel.path={folder}/channels.{kind}"]
    for csi in ("csi=perfect", "csi=partial"):
        assert headline(place.summary(*source, csi)) == headline(place.summary("draws=20", csi))
    stored = [
        "algorithm=file",
        f"algorithm.path={folder}/solution.{kind}",
        "algorithm.phase2=paper",
    ]
    expected = pytest.approx(headline(place.summary("draws=20")), rel=1e-9, abs=0)
    assert headline(place.summary(*source, *stored, "chunk=7")) == expected


def test_a_users_precoder_is_swept_searched_and_reported(place):
    place.write("my/precoders.py", MINE)
    config = "name: mine\nfunction: precoders.py:precode\noptions:\n  scale: 1.0\n"
    place.write("my/algorithm/mine.yaml", config)
    own = ["--config-dir", "my", "draws=8", "algorithm.phase2=exact"]
    place.ok("run", "-m", *own, "algorithm=mine,rzf,wmmse", "system.power_dbm=0,20")
    frame = fblsec.load_results().set_index(["algorithm", "system.power_dbm"])[HEADLINE]
    assert frame.loc["mine"].equals(frame.loc["rzf"])
    place.ok("report", "--out", "report")
    assert "<td>mine</td>" in Path("report/index.html").read_text()

    place.ok(
        "run",
        *own,
        "algorithm=mine",
        "search=pareto",
        "search.trials=3",
        "search.space.scale.choices=[0.5,1.0]",
    )
    assert set(place.study().trials[1].params) == {"logit_w", "leakage_weight", "scale"}


def test_a_users_variant_of_a_built_in_algorithm_is_told_apart(place):
    place.write("my/algorithm/printed.yaml", "name: gpi\nsafeguard: false\nalpha: 1\n")
    place.ok("run", "-m", "--config-dir", "my", "algorithm=gpi,printed", "draws=4")
    plain = "gpi perfect N=8 K=4 M=4 20dBm L=200"
    assert list(fblsec.load_results()["name"]) == [plain, f"algorithm=printed {plain}"]
    place.ok("report", "--out", "report")
    labels = ["Algorithm 1, safeguarded", "Algorithm 1 as printed, alpha = 1"]
    assert list(table("report/results.csv")["algorithm"]) == labels


def test_a_changed_precoder_or_channel_file_is_not_resumed(place):
    module = place.write("mine.py", MINE)
    channels(4).save("h.npz")
    job = [
        "run",
        "algorithm=custom",
        "algorithm.function=mine.py:precode",
        "channel=file",
        "channel.path=h.npz",
        "resume=true",
    ]
    assert "resumed" not in place.ok(*job).out
    assert "resumed" in place.ok(*job).out
    module.write_text(MINE.replace("1.0", "0.25"))
    assert "resumed" not in place.ok(*job).out
    channels(4, seed=2).save("h.npz")
    assert "resumed" not in place.ok(*job).out
    assert len({run.data.metrics["sum_secrecy_rate"] for run in place.runs()}) == 3


def test_excess_power_is_one_line_and_no_finished_run(place):
    place.write("mine.py", MINE)
    ended = place.call(
        "run", "algorithm=custom", "algorithm.function=mine.py:precode", "algorithm.options.scale=2"
    )
    assert (ended.code, len(ended.err.splitlines())) == (1, 1)
    assert "precoder custom exceeds the power budget at draw 0" in ended.err
    assert [run.info.status for run in place.runs()] == ["FAILED"]
    assert not list(place.folder.rglob("summary.json"))


def test_the_guide_runs_as_it_is_written(place):
    """Its files are written, and its commands run, from the page itself."""
    batch = channels(30, 8, 3, 3)
    receivers = np.concatenate([batch.users, batch.eavesdroppers], axis=1)
    scipy.io.savemat("room.mat", {"H": receivers.transpose(2, 1, 0), "fc": 5.2e9})
    guide = (ROOT / "docs/own-precoder.md").read_text("utf-8").split("\n## Reference")[0]
    for name, text in re.findall(r"```(?:python|yaml)\n# (\S+)\n(.*?)```", guide, re.DOTALL):
        place.write(name, text)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for commands in re.findall(r"```sh\n(.*?)```", guide, re.DOTALL):
        subprocess.run(["sh", "-ec", commands], check=True, env=os.environ | {"PATH": path})
    assert Path("comparison/figure.pdf").read_bytes().startswith(b"%PDF")
    frame = fblsec.load_results().set_index(["algorithm", "system.power_dbm"])["sum_secrecy_rate"]
    assert frame["gpi", 20] == fblsec.solve(batch, "gpi").summary()["sum_secrecy_rate"]
    assert frame["slnr", 20] > 10


def test_precoders_for_the_other_convention_are_noticed_and_their_axes_hinted(place):
    batch = channels(5, 6, 2, 2)
    batch.save("h.npz")
    expected = fblsec.solve(batch, "rzf")
    beams = expected.precoders.conj().transpose(1, 2, 0)
    scipy.io.savemat("f.mat", {"W_re": beams.real, "W_im": beams.imag})
    job = ["channel=file", "channel.path=h.npz", "algorithm=file", "algorithm.path=f.mat"]
    hint = ["algorithm.variable=W_re+1j*W_im", "algorithm.axes=[antenna,link,draw]"]
    assert f"sizes fit {shlex.join(hint)}" in place.call("run", *job).err
    assert "are real" in place.call("run", *job, "algorithm.variable=W_re", hint[1]).err
    said = place.call("run", *job, *hint).err
    assert f"score {expected.summary()['sum_secrecy_rate']:.2f} bit/s/Hz against" in said
    assert "algorithm.conjugate=true" in said
    assert "warning" not in place.ok("run", *job, *hint, "algorithm.conjugate=true").err


def test_one_draw_from_a_pool_prints_the_overrides_for_many(place):
    np.save("pool.npy", channels(1, 4, 40).users[0])
    job = ["channel=file", "channel.path=pool.npy", "channel.axes=[link,antenna]", "algorithm=mrt"]
    job += ["channel.split.users=2", "channel.split.eavesdroppers=1"]
    hint = re.search(r"(channel\.split\.each_draw=.*)", place.ok("run", *job).err)[1].split()
    said = place.ok("run", *job, *hint).err
    assert "1,000 draws, N=4 antennas, K=2 users, M=1" in said
    assert "note: all draws are picked from one pool of 40 receivers" in said
