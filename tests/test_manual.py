"""The manual's commands run as they are written, on a few draws.

A page whose example needs the reader's own files is followed step by step in a test of its subject.
"""

import re
import shlex

import pytest

from tests.workplace import ROOT

PAGES = "algorithms beyond model optimality packets planning proven running search tuning"
RUN_COMMAND = re.compile(r"(?:python run\.py|fblsec (run|plan))\b(.*)")
OWN_METRIC = "def weakest(solution, problem):\n    return solution.secrecy_rates.min(axis=1)\n"


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text("utf-8"), re.DOTALL)


def commands():
    """Yield the arguments of each command that runs jobs."""
    for path in [ROOT / "README.md", *(ROOT / f"docs/{page}.md" for page in PAGES.split())]:
        for line in "".join(blocks(path, "sh")).replace("\\\n", " ").splitlines():
            if match := RUN_COMMAND.match(line):
                arguments = [match[1] or "run", *shlex.split(match[2], comments=True)]
                yield pytest.param(arguments, id=f"{path.stem}: {' '.join(arguments)[:60]}")


def small_budget(arguments):
    text = " ".join(arguments)
    budget = ["draws=80" if "most_payload_outage" in text else "draws=2"]
    if "search=" in text:
        budget += ["search.trials=2", "search.workers=1"]
    if "tune=true" in text:
        budget += ["tuning.trials=2", "tuning.draws=2"]
    return budget


@pytest.mark.parametrize("arguments", list(commands()))
def test_a_command_runs_and_stores_its_results(place, arguments):
    place.write("own.py", OWN_METRIC)
    place.ok(*arguments, *small_budget(arguments))
    assert {run.info.status for run in place.runs()} == {"FINISHED"}


@pytest.mark.parametrize("page", ["README.md", "docs/running.md"])
def test_the_library_example_prints_a_solution(page, capsys):
    (example,) = blocks(ROOT / page, "python")
    exec(example, {})
    assert "sum secrecy rate" in capsys.readouterr().out
