"""The jobs of one command have the same Phase II, unless the user makes them differ."""

import shlex

import pytest

import fblsec

PLAN = ["plan", "plan.least_rate=10", "plan.resolution=5"]


def phase2_of(place, *arguments):
    """Run a command, and return the Phase II of each of its jobs."""
    place.ok(*arguments, "draws=4")
    run_ids = fblsec.load_results()["run_id"]
    return [place.client().get_run(run_id).data.params["algorithm.phase2"] for run_id in run_ids]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "-m", "algorithm=gpi,direct,robust,rzf"], "none none none none"),
        (["run", "-m", "algorithm=rzf,joint,direct,wmmse"], "paper paper paper paper"),
        (["run", "-m", "algorithm=joint,rzf", "algorithm.phase2=none"], "none none"),
        (["run", "-m", "algorithm=rzf", "algorithm.phase2=none,exact"], "none exact"),
        ([*PLAN, "algorithm=direct,rzf"], "none none"),
        ([*PLAN, "algorithm=joint,rzf"], "paper paper"),
        ([*PLAN, "algorithm=joint,rzf", "plan.most_error=1e-9"], "exact exact"),
        ([*PLAN, "algorithm=joint,rzf", "plan.most_leakage=null,1e-9"], "exact " * 4),
        ([*PLAN, "algorithm=joint,rzf", "plan.most_error=1e-9", "plan.phase2=paper"], "paper " * 2),
        ([*PLAN, "algorithm=rzf", "plan.most_error=1e-9", "algorithm.phase2=paper"], "paper"),
    ],
)
def test_which_phase2_the_jobs_get(place, arguments, expected):
    assert phase2_of(place, *arguments) == expected.split()


def test_a_job_with_its_own_phase2_keeps_it_and_the_others_share_it(place):
    grid = (
        "[algorithm=gpi algorithm.phase2=exact, algorithm=rzf, algorithm=zf algorithm.phase2=none]"
    )
    header = "# @package _global_\nhydra:\n  sweeper:\n"
    place.write("my/experiment/mixed.yaml", f"{header}    variants: {grid}\n")
    sweep = ["run", "-m", "--config-dir", "my", "experiment=mixed"]
    assert phase2_of(place, *sweep) == ["exact", "exact", "none"]


def test_the_phase2_of_a_users_algorithm_replaces_the_default_of_joint(place):
    settings = "name: mine\nfunction: fblsec.examples.wmmse:wmmse\nphase2: exact\n"
    place.write("my/algorithm/mine.yaml", settings)
    sweep = ["run", "-m", "--config-dir", "my", "algorithm=joint,mine,rzf"]
    assert phase2_of(place, *sweep) == ["exact"] * 3


def test_the_stored_command_has_the_shared_phase2_and_the_names_do_not(place):
    ended = place.ok("run", "-m", "algorithm=joint,rzf", "tradeoff.w=0.1", "draws=4")
    assert "warning" not in ended.err
    run = place.runs("run")[-1]
    assert "phase2" not in run.info.run_name
    arguments = shlex.split(run.data.tags["fblsec.command"])[2:]
    assert "algorithm.phase2=paper" in arguments
    for metric in ("sum_secrecy_rate", "max_information_leakage"):
        assert place.summary(*arguments)[metric] == run.data.metrics[metric]


def test_the_saved_config_of_a_plan_keeps_its_phase2(place):
    plan = ["plan=power", *PLAN[1:], "plan.most_error=1e-9", "algorithm.phase2=paper", "draws=4"]
    first = place.summary(*plan, "hydra.run.dir=first")
    again = place.summary("--config-dir", "first/.hydra", "--config-name", "config")
    assert again["max_information_leakage"] == first["max_information_leakage"]
