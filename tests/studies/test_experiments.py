from pathlib import Path

import pytest

import fblsec
from fblsec.cli.reproduce import STUDIES
from fblsec.reporting.claims import CLAIMS, claims_table
from fblsec.reporting.evidence import Evidence, above, always, mostly
from tests.workplace import ROOT, table


def test_reproduce_covers_every_experiment():
    assert set(STUDIES) == {path.stem for path in (ROOT / "experiments").glob("*.yaml")}


def test_the_quick_mode_runs_draws_and_judges_every_study(place):
    ended = place.process("reproduce", "--quick", "draws=8", "--out", "paper")
    assert ended.code == 0, ended.err
    for name in STUDIES:
        assert Path(f"paper/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (table(f"paper/{name}_results.csv")["status"] == "finished").all()
    assert {run.info.run_name for run in place.runs("sweep", "FINISHED")} == set(STUDIES)
    claims = table("paper/claims.csv").set_index("claim")
    assert len(claims) == len(CLAIMS)
    assert "not checked" not in set(claims["verdict"])

    batch, scenario = fblsec.OneRing().draw(8, eavesdroppers=8), fblsec.Scenario(power_dbm=33.3)
    leakage = fblsec.solve(batch, "joint", scenario).summary()["max_information_leakage"]
    claim = claims.loc["At 33.3 dBm its leakage is under 4e-11"]
    assert (claim["value"], claim["verdict"]) == (leakage, "does not hold")
    assert "adds up all M eavesdroppers" in claim["likely_cause"]

    batch, leads = fblsec.OneRing().draw(8), []
    for length in (50, 500):
        rates = {
            name: fblsec.solve(batch, name, fblsec.Scenario(blocklength=length)).sum_secrecy_rates
            for name in ("gpi", "fbl_se_max", "rzf", "zf")
        }
        leads += [(rates["gpi"] - rates[name]).mean() for name in list(rates)[1:]]
    assert claims["value"]["Algorithm 1 has the highest rate at every L"] == pytest.approx(
        min(leads)
    )


def test_the_command_line_wins_over_an_experiment(place):
    place.ok(
        "run", "-m", "experiment=joint_vs_users", "system.users=3", "algorithm=wmmse,mrt", "draws=2"
    )
    frame = fblsec.load_results("joint_vs_users")
    cells = {(name, csi) for name in ("wmmse", "mrt") for csi in ("perfect", "partial")}
    assert sorted(zip(frame["algorithm"], frame["csi"], strict=True)) == sorted(cells)
    assert set(frame["algorithm.phase2"]) == {"paper"}
    command = place.runs("run")[0].data.tags["fblsec.command"].split()[2:]
    assert place.summary(*command)["sum_secrecy_rate"] == frame["sum_secrecy_rate"][0]


def test_a_verdict_needs_the_whole_interval():
    sure, unsure, wrong = Evidence(2, 1, 3), Evidence(1, -1, 3), Evidence(-2, -3, -1)
    assert [above(e).verdict for e in (sure, unsure, wrong)] == [
        "holds",
        "not resolved",
        "does not hold",
    ]
    assert always([sure, unsure]).evidence == unsure
    assert always([sure, wrong, unsure]).verdict == "does not hold"
    assert mostly([above(e) for e in (sure, sure, wrong)]).verdict == "holds"
    assert mostly([above(e) for e in (sure, unsure, wrong)]).verdict == "not resolved"
    assert set(claims_table({}).data["verdict"]) == {"not checked"}
