"""Rules that must hold for any combination of features. Each seed draws one combination.

Add every new feature to `CHOICES`.
"""

import random
import re
import shlex

import numpy as np
import pytest

import fblsec
from fblsec.evaluation.metric_specs import metric_spec
from tests.latex import headings
from tests.workplace import table

SEEDS = range(8)
PARALLEL = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]

PLUGINS = """
import numpy as np

def precode(problem, loading=1.0):
    users = problem.users.conj()
    gram = users @ users.conj().swapaxes(1, 2) + loading * np.eye(users.shape[1])
    beams = users.conj().swapaxes(1, 2) @ np.linalg.inv(gram)
    return beams / np.linalg.norm(beams, axis=(1, 2), keepdims=True)

def strongest(solution, problem):
    return solution.secrecy_rates.max(axis=1)
"""
CHOICES = {
    "csi": [
        [],
        ["csi=partial"],
        ["csi=partial", "csi.outage_target=0.1"],
        ["csi=estimated", "csi.user_error_db=-20", "csi.outage_target=0.1"],
        [
            "csi=estimated",
            "csi.user_error_db=-25",
            "csi.eavesdropper_error_db=-5",
            "csi.outage_target=0.2",
        ],
    ],
    "threat": [[], ["threat=colluding"], ["threat=cancelling", "threat.assumed=paper"]],
    "objective": [[], ["objective=max_min"], [], ["objective.weights=[1,3]"]],
    "ties": [
        [],
        ["system.eavesdroppers=${system.users}"],
        ["system.noise_figure_db=${system.power_dbm}"],
    ],
    "plug-ins": [
        [],
        ["metrics.strongest=plugins.py:strongest"],
        ["metrics.strongest=plugins.py:strongest", "primary_metric=strongest"],
        ["channel=rician"],
    ],
    "algorithms": [["rzf", "mine"], ["mine", "joint"], ["mrt", "gpi"], ["direct", "robust"]],
    "scores": [[], ["system.payload_bits=64"], ["metrics=proven"]],
    "tuning": [[], [], ["tune=true", "tuning.trials=3", "tuning.draws=4"]],
    "launcher": [[], PARALLEL],
}


def draw_overrides(seed):
    """Return one option of each feature. The seeds together cover every option."""
    combination = {}
    for feature, options in CHOICES.items():
        order = random.Random(feature).sample(range(len(SEEDS)), len(SEEDS))
        combination[feature] = options[order[seed % len(SEEDS)] % len(options)]
    return combination


@pytest.fixture(params=SEEDS)
def case(request, place):
    """A combination of features, in a folder that has the plug-ins."""
    place.write("plugins.py", PLUGINS)
    place.write("my/algorithm/mine.yaml", "name: mine\nfunction: plugins.py:precode\n")
    case = draw_overrides(request.param)
    features = ("csi", "threat", "objective", "ties", "plug-ins", "scores")
    case["common"] = ["--config-dir", "my", "draws=12", "system.antennas=4", "system.users=2"]
    case["common"] += [override for feature in features for override in case[feature]]
    case["sweep"] = [f"algorithm={','.join(case['algorithms'])}", "system.power_dbm=10,25"]
    case["sweep"] += case["tuning"]
    return case


def results_of(metrics):
    """Return the metrics that a rerun must reproduce."""
    pattern = r"(promised_|max_|sum_|min_|objective_|strongest|secrecy_|payload_|proven_).*"
    return {name: value for name, value in metrics.items() if re.fullmatch(pattern, name)}


def rerun(place, command):
    """Run a command that fblsec printed or stored, in another project, and return its results."""
    words = shlex.split(command)
    return results_of(place.summary(*words[words.index("run") + 1 :], "project=again"))


def assert_reproduces(place, command, metrics):
    again = rerun(place, command)
    shared = again.keys() & results_of(metrics).keys()
    assert "sum_secrecy_rate" in shared
    for name in shared:
        assert again[name] == pytest.approx(metrics[name], rel=1e-9), (name, command)


def assert_reports_agree(place, printed):
    """The figure, both tables, the verdict and the closing table have one metric and one sign."""
    place.ok("report", "--out", "out")
    differences = table("out/differences.csv")
    (metric,) = set(differences["compared"])
    spec = metric_spec(metric)
    difference = differences[f"{metric}_difference"].to_numpy()

    results = table("out/results.csv")
    by_series = results[metric].to_numpy().reshape(2, 2).T  # baseline and rival, at two powers
    assert by_series[1] - by_series[0] == pytest.approx(difference, abs=1e-9)
    for verdict, value in zip(differences["verdict"], difference, strict=True):
        assert verdict in ("not resolved", "higher" if value > 0 else "lower")
    assert spec.label.lower() in " ".join(headings(place.folder / "out/differences.tex")).lower()

    curves = [line.get_ydata() for line in fblsec.plot().axes[0].lines[:2]]
    assert np.array(curves) == pytest.approx(by_series)

    heading, _, *rows = printed[printed.index("\njob ") + 1 :].splitlines()[:6]
    cells = [re.split(r"\s{3,}", line.strip()) for line in (heading, *rows)]
    column = 2 if cells[0][1] == "Phase II" else 1
    assert cells[0][column].partition(",")[0] == spec.heading
    shown = [float(row[column].split()[0]) for row in cells[1:]]
    assert shown == pytest.approx(by_series.ravel(), abs=0.006)


def test_a_sweep_agrees_with_itself_and_its_commands_reproduce_it(place, case):
    printed = place.ok("run", "-m", *case["common"], *case["sweep"], *case["launcher"]).out
    assert_reports_agree(place, "\n" + printed)
    runs = place.runs("run")
    for run in (runs[0], runs[-1]):
        assert_reproduces(place, run.data.tags["fblsec.command"], run.data.metrics)


def test_a_serial_sweep_and_a_parallel_one_in_two_parts_give_the_same_draws(place, case):
    sweep = ["run", "-m", *case["common"], *case["sweep"]]
    parallel_sweep = [*sweep, *case["launcher"], "threads=2", "chunk=5", "resume=true"]
    place.ok(*parallel_sweep, "draws=7")
    place.ok(*parallel_sweep, "label=parallel")
    place.ok(*sweep, "threads=1", "label=serial")
    serial, parallel = (fblsec.load_results(label) for label in ("serial", "parallel"))
    assert list(serial["status"]) == ["finished"] * 4
    for first, second in zip(serial["run_id"], parallel["run_id"], strict=True):
        assert fblsec.load_draws(first).equals(fblsec.load_draws(second))


def test_the_commands_of_a_search_reproduce_its_trials(place, case, undrawn):
    search = ["search=tune", "search.space.power_dbm={low:5,high:30}", "search.trials=3"]
    search += ["search.gap=false", f"search.workers={2 if case['launcher'] else 1}"]
    printed = place.ok("run", *case["common"], f"algorithm={case['algorithms'][0]}", *search).out
    (study,) = place.runs("study")
    command = next(line for line in printed.splitlines() if line.startswith("run it: "))
    assert_reproduces(place, command.removeprefix("run it: "), study.data.metrics)
    trial = place.runs("trial")[-1]
    assert_reproduces(place, trial.data.tags["fblsec.command"], trial.data.metrics)


def test_a_run_at_a_plans_answer_gives_the_plans_numbers(place, case):
    job = [*case["common"], f"algorithm={case['algorithms'][0]}", "algorithm.phase2=paper"]
    job += case["tuning"]
    plan = ["plan=power", "plan.least_rate=1", "plan.low=0", "plan.high=30", "plan.resolution=2"]
    summary = place.summary(*job, *plan)
    power = summary["planned_value" if summary["feasible"] else "closest_value"]
    assert_reproduces(place, shlex.join(["run", *job, f"system.power_dbm={power}"]), summary)
