"""Threats, estimates and objectives through the commands: files, sweeps, searches and plans."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import fblsec
from fblsec.channels.estimation import with_estimates
from fblsec.model.conditions import Conditions
from tests.problems import ESTIMATED, channels
from tests.workplace import table

RATE = "sum_secrecy_rate"
ERRORS = ("csi=estimated", "csi.user_error_db=-15", "csi.eavesdropper_error_db=-10")


def test_a_sweep_gives_the_librarys_numbers_and_says_who_did_not_design_for_what(place):
    point = ("draws=8", "system.eavesdroppers=2", "system.eavesdropper_antennas=2", *ERRORS)
    point += ("system.power_constraint=per_antenna", "objective=max_min", "algorithm.phase2=none")
    ended = place.ok("run", "-m", "threat=paper,worst", "algorithm=direct,gpi,wmmse", *point)
    for key in ("system.eavesdropper_antennas=2", "objective=max_min", "system.power_constraint"):
        assert f"note: gpi did not design for {key}" in ended.out
    batch = fblsec.OneRing().draw(8, eavesdroppers=2, eavesdropper_antennas=2)
    scenario = fblsec.Scenario(eavesdropper_antennas=2, power_constraint="per_antenna")
    frame = fblsec.load_results()
    assert list(frame["eavesdroppers"]) == list(frame["system.eavesdroppers"]) == [2] * 6
    for _, row in frame.query("algorithm == 'direct'").iterrows():
        options = {"csi": ESTIMATED, "objective": "max_min", "threat": row["threat"]}
        expected = fblsec.solve(batch, fblsec.Direct(phase2="none"), scenario, **options).summary()
        for name in (RATE, "objective_value", "min_secrecy_rate", f"promised_{RATE}"):
            assert row[name] == pytest.approx(expected[name])
    place.ok("report", "--out", "out")
    assert "gpi did not design for" in Path("out/index.html").read_text()


def test_the_estimation_error_is_left_out_of_the_other_csi_modes(place):
    place.ok(
        "run", "-m", "draws=4", "algorithm=rzf", "csi=perfect,estimated", "csi.user_error_db=-9,-30"
    )
    assert list(fblsec.load_results()["csi"]) == ["perfect", "estimated", "estimated"]


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_an_export_holds_the_estimates_and_gives_the_same_again(place, kind):
    point = ("algorithm=gpi", "system.eavesdropper_antennas=2", *ERRORS)
    first = place.summary("draws=8", *point, f"export={kind}", "hydra.run.dir=first")
    reading = ("channel=file", f"channel.path=first/channels.{kind}", "seed=5")
    place.ok("run", *point, *reading, "hydra.run.dir=again")
    assert table("again/draws.csv")[RATE].mean() == pytest.approx(first[RATE])
    drawn_anew = place.summary(*point, *reading, "channel.user_estimates=none")
    assert drawn_anew[RATE] != pytest.approx(first[RATE])


@pytest.mark.parametrize("pooled", [False, True])
def test_estimates_and_error_covariances_from_matlab(place, pooled):
    batch = with_estimates(channels(), Conditions(csi=ESTIMATED), seed=0)
    roles = {
        "H": (batch.users, batch.eavesdroppers),
        "Hhat": (batch.user_estimates, batch.eavesdropper_estimates),
        "C": (10**-1.5 * batch.user_covariances, 0.1 * batch.eavesdropper_covariances),
    }
    ends, keys = ("u", "e"), ["channel.users=Hu", "channel.eavesdroppers=He"]
    arrays = {
        name + end: a for name, pair in roles.items() for end, a in zip(ends, pair, strict=True)
    }
    if pooled:
        ends, arrays = ("", ""), {name: np.hstack(pair) for name, pair in roles.items()}
        keys = ["channel.variable=H", "channel.user_links=[0,1,2,3]"]
        keys.append("channel.eavesdropper_links=[4,5,6,7]")
    for role, end in zip(("user", "eavesdropper"), ends, strict=True):
        keys += [f"channel.{role}_estimates=Hhat{end}", f"channel.{role}_error_covariances=C{end}"]
    in_matlab = {
        n: 10 * (a.T.conj() if a.ndim == 3 else 10 * a.T.conj()) for n, a in arrays.items()
    }
    savemat("h.mat", in_matlab)
    keys += ["channel=file", "channel.path=h.mat", "channel.axes=[antenna,link,draw]"]
    keys += [
        "channel.conjugate=true",
        "channel.gain_offset_db=-20",
        "csi=estimated",
        "algorithm=gpi",
    ]
    expected = fblsec.solve(batch, "gpi", csi=ESTIMATED).summary()
    found = place.summary(*keys)
    assert found[RATE] == pytest.approx(expected[RATE])
    # A promise comes from samples, which depend on how a covariance is factored.
    assert found[f"promised_{RATE}"] == pytest.approx(expected[f"promised_{RATE}"], rel=0.02)
    refused = place.call("run", *keys, "csi.user_error_db=-10")
    assert (refused.code, "come with user_error_covariances" in refused.err) == (2, True)


def test_a_file_with_no_covariances_says_so_in_the_terminal_and_the_report(place):
    fblsec.OneRing().draw(100, covariances=False).save("h.npz")
    point = ("run", "channel=file", "channel.path=h.npz", "algorithm=rzf", *ERRORS)
    assert "users have no covariances" in place.ok(*point).err
    place.ok("report", "--out", "out")
    assert "eavesdroppers have no covariances" in Path("out/index.html").read_text()
    estimated = place.ok(*point, "channel.estimate_covariances=true", "csi.outage_target=null")
    assert "covariances" not in estimated.err


def test_a_bound_beside_artificial_noise_says_that_it_does_not_hold_there(place):
    sweep = ("run", "-m", "algorithm=optimal,rzf", "system.users=1", "draws=2")
    assert "without noise" in place.ok(*sweep, "algorithm.noise_share=0.2").out
    assert "without noise" not in place.ok(*sweep).out


def test_both_baselines_can_be_searched(place):
    point = (
        "draws=32",
        "threat=cancelling",
        "algorithm=secure_rzf",
        "search=tune",
        "search.trials=6",
    )
    found = place.summary(*point, "search.space.noise_share={low:0,high:0.9}")
    assert {"eavesdropper_weight", "noise_share"} <= {
        *found["best_setting"].replace("=", " ").split()
    }
    assert found["gain_over_default"] >= 0


def test_a_search_follows_the_objective_and_holds_each_user_to_a_rate(place):
    point = ("draws=16", "objective=max_min", "algorithm=gpi", "search=pareto", "search.trials=6")
    found = place.summary(
        *point, "search.least_user_rate=3.7", "search.share_of_draws=null", "hydra.run.dir=s"
    )
    assert found["reference_objective_value"] == 0
    assert found["mean_rate_gap"] > 0.3
    trials = table("s/trials.csv")
    assert set(trials["feasible"]) == {0, 1}
    assert list(trials["feasible"] == 1) == list(trials["min_secrecy_rate"] >= 3.7)


def test_the_least_power_at_which_the_worst_user_gets_two_bits(place):
    point = ("draws=16", "algorithm=direct", "objective=max_min", "algorithm.phase2=none")
    asked = ("plan.least_user_rate=2", "plan.resolution=1", "plan.phase2=none", "hydra.sweep.dir=p")
    ended = place.ok("plan", *point, *asked, "plan.share_of_draws=null")
    power = table("p/0/plan.csv").query("meets == 1")["power_dbm"].min()
    below, at = (
        fblsec.solve(
            fblsec.OneRing().draw(16),
            fblsec.Direct(phase2="none"),
            fblsec.Scenario(power_dbm=each),
            objective="max_min",
        ).table()["min_secrecy_rate"]
        for each in (power - 1, power)
    )
    assert below.mean() < 2 <= at.mean()
    assert "least_user_rate" in ended.out
    assert f"{100 * (at >= 2).mean():.3g}%" in ended.out


def test_a_plan_skips_blocklengths_that_the_pilots_would_fill(place):
    point = ("draws=8", "algorithm=rzf", "csi=estimated", "csi.pilots=30", "plan=blocklength")
    assert place.summary(*point, "plan.least_rate=5")["planned_value"] > 30


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("threat=both", "allowed: cancelling, colluding, paper, worst"),
        ("threat.assumed=none", "threat.assumed: got 'none'; allowed: paper"),
        ("csi.user_error_db=-20", "applies to csi=estimated only"),
        ("csi=estimated csi.pilots=2", "csi.pilots: got 2"),
        ("objective.weights=[1,2]", "got 2 weights for 4 users"),
        ("algorithm=rzf algorithm.noise_share=0.5 system.users=8", "leave no null space"),
        ("channel=file channel.path=h.npz system.eavesdropper_antennas=3", "a divisor of the 4"),
        (
            "channel=file channel.path=h.npz channel.variable=users channel.split.users=2 "
            "system.eavesdropper_antennas=2",
            "would join unrelated links",
        ),
        (
            "channel=file channel.path=h.npz csi=estimated channel.user_estimates=array_positions",
            "channel.user_estimates",
        ),
    ],
)
def test_an_invalid_setting_is_named_before_any_work(place, overrides, message):
    channels().save("h.npz")
    ended = place.call("run", *overrides.split())
    assert ended.code == 2
    assert message in ended.err
    assert not place.runs()
