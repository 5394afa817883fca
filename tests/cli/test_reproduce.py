"""Which overrides mark the verdicts of `fblsec reproduce` as not being for the paper's setting."""

import pytest

from fblsec.cli.commands.reproduce import report_verdicts


def warnings_for(*overrides):
    line, section = report_verdicts({}, {}, list(overrides), sensitivity=False)
    assert all(warning in line for warning in section.warnings)
    return section.warnings


@pytest.mark.parametrize(
    "override",
    [
        "threat=cancelling",
        "threat.colluding=true",
        "objective=max_min",
        "++system.blocklength=50",
        "~channel.spread_deg",
        "+my_group=mine",
        "hydra.sweeper.variants=[algorithm=rzf]",
    ],
)
def test_an_override_that_may_change_the_setting_marks_the_verdicts(override):
    (warning,) = warnings_for("seed=3", override)
    assert override in warning
    assert "seed" not in warning


def test_overrides_of_sampling_execution_and_output_do_not_mark_the_verdicts():
    sampling = ["seed=3", "draws=2000"]
    execution = ["threads=1", "resume=true", "hydra/launcher=basic", "hydra.launcher.n_jobs=2"]
    output = ["export=npz", "report.size=3", "hydra.sweep.dir=out"]
    assert not warnings_for(*sampling, *execution, *output)
