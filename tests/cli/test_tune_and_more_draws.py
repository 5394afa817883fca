"""`tune=true`, and `resume=true` with more draws, through the command line."""

import json

import numpy as np
import pytest

import fblsec
from tests.workplace import table

SMALL_BUDGET = ["tune=true", "tuning.trials=10", "tuning.draws=16", "draws=16"]
COUNTING = """
from fblsec.examples.wmmse import wmmse

def precode(problem):
    with open("solved.txt", "a") as file:
        print(*problem.draws, file=file)
    return wmmse(problem, 3, iterates=True)
"""


def test_tuned_values_are_shown_and_a_run_with_them_gives_the_same_rate(place):
    sweep = ["run", "-m", "algorithm=rzf,wmmse", "threat=cancelling", *SMALL_BUDGET]
    printed = place.ok(*sweep).out
    rzf, wmmse = (row for _, row in fblsec.load_results().iterrows())
    assert f"noise_share={rzf['tuned.noise_share']:.3g}" in printed
    assert f"iterations={wmmse['tuned.iterations']:.0f}" in printed

    typed = [f"algorithm.{key}={rzf[f'tuned.{key}']}" for key in ("noise_share", "normalisation")]
    plain = ["algorithm=rzf", "threat=cancelling", "draws=16"]
    assert place.summary(*plain, *typed)["sum_secrecy_rate"] == rzf["sum_secrecy_rate"]
    assert place.summary(*plain)["sum_secrecy_rate"] < rzf["sum_secrecy_rate"] - 5


def test_a_typed_value_stays_fixed_even_if_it_is_the_default(place):
    summary = place.summary("algorithm=rzf", "algorithm.noise_share=0", *SMALL_BUDGET)
    assert list(json.loads(summary["tuning.chosen"])) == ["algorithm.normalisation"]


def test_a_search_cannot_be_tuned(place):
    ended = place.call("run", "search=tune", "tune=true")
    assert ended.code == 2
    assert "tunes by itself" in ended.err


@pytest.mark.parametrize(
    "job",
    [
        ["algorithm=joint", "export=npz", "metrics=jain", "system.payload_bits=900"],
        ["algorithm=direct", "csi=estimated", "csi.user_error_db=-20", "csi.outage_target=0.1"],
        ["algorithm=gpi", *SMALL_BUDGET[:-1]],
    ],
)
def test_more_draws_give_the_same_files_as_one_long_run(place, job):
    place.job(*job, "draws=21")
    ended = place.ok("run", *job, "draws=50", "resume=true", "hydra.run.dir=continued")
    assert "the first 21 draws come from the store" in ended.err
    continued = place.folder / "continued"
    long_run = place.job(*job, "draws=50")

    assert (continued / "draws.csv").read_text() == (long_run / "draws.csv").read_text()
    for path in long_run.glob("*.npz"):
        np.testing.assert_equal(dict(np.load(continued / path.name)), dict(np.load(path)))
    summaries = [json.loads((path / "summary.json").read_text()) for path in (continued, long_run)]
    results = [
        {name: value for name, value in summary.items() if not name.startswith("seconds")}
        for summary in summaries
    ]
    assert results[0] == results[1]
    curves = [table(path / "convergence.csv").set_index("curve") for path in (continued, long_run)]
    np.testing.assert_allclose(curves[0], curves[1], rtol=1e-9, atol=1e-9)


def test_only_new_draws_are_solved_apart_from_a_check(place):
    place.write("mine.py", COUNTING)
    job = ["algorithm=custom", "algorithm.function=mine.py:precode", "resume=true"]
    place.job(*job, "draws=100")
    (place.folder / "solved.txt").unlink()
    assert place.summary(*job, "draws=130")["draws"] == 130
    solved = set(map(int, (place.folder / "solved.txt").read_text().split()))
    assert solved == {*range(8), *range(92, 130)}


def test_tuned_and_untuned_jobs_are_told_apart_and_compared(place):
    sweep = ["algorithm=rzf,gpi", "tune=false,true", "system.power_dbm=10,20"]
    place.ok("run", "-m", *sweep, *SMALL_BUDGET[1:])
    place.ok("report", "--out", "out")
    differences = table("out/differences.csv")
    assert set(differences["minus"]) == {"RZF, not tuned"}
    assert set(differences["algorithm"]) == {
        "RZF, tuned",
        "Algorithm 1, safeguarded, not tuned",
        "Algorithm 1, safeguarded, tuned",
    }


def test_a_budget_or_a_range_that_has_no_effect_gives_a_warning(place):
    job = ["run", "algorithm=rzf", "draws=2", "tuning.trials=2"]
    assert "nothing is tuned without tune=true" in place.ok(*job).err
    typo = "algorithm.tunable.noise_shar={low:0,high:1}"
    assert "rzf has no setting noise_shar" in place.ok(*job, "tune=true", typo).err
