"""The rule that chooses the metric by which jobs are compared."""

from types import SimpleNamespace

import pytest

from fblsec import Objective
from fblsec.evaluation.primary_metric import primary_metric, search_metric, sendable_rate
from fblsec.studies.simulation import Simulation

SUM = Simulation(algorithm="rzf")
WITH_PHASE2 = Simulation(algorithm="joint")
MAX_MIN = SUM.replace(objective=Objective(name="max_min"))
MAX_MIN_WITH_PHASE2 = WITH_PHASE2.replace(objective=MAX_MIN.objective)
WEIGHTED = SUM.replace(objective=Objective(weights=[1, 2, 1, 1]))
OUTAGE = SUM.with_values({"csi.mode": "partial", "csi.outage_target": 0.1})
NO_TARGET = OUTAGE.with_values({"csi.outage_target": None})
NAMED = OUTAGE.replace(primary_metric="promised_sum_secrecy_rate")
WRONG_THREAT = SUM.with_values({"threat.assumed": "worst"})
PLAN = SimpleNamespace(objective=Objective(), phase2="paper", outage_target=None, is_plan=True)


@pytest.mark.parametrize(
    ("jobs", "options", "expected"),
    [
        ([], {}, "sum_secrecy_rate"),
        ([SUM, OUTAGE], {}, "promised_sum_secrecy_rate"),
        ([WITH_PHASE2, OUTAGE], {}, "promised_sum_secrecy_rate_at_caps"),
        ([OUTAGE.replace(objective=MAX_MIN.objective)], {}, "promised_objective_value"),
        ([OUTAGE.replace(primary_metric="min_secrecy_rate")], {}, "min_secrecy_rate"),
        ([SUM], {"requested": "draws"}, "sum_secrecy_rate"),
        ([SUM, WITH_PHASE2], {}, "sum_secrecy_rate_at_caps"),
        ([SUM, WITH_PHASE2], {"at_caps": False}, "sum_secrecy_rate"),
        ([SUM], {"at_caps": True}, "sum_secrecy_rate_at_caps"),
        ([MAX_MIN, MAX_MIN], {}, "objective_value"),
        ([MAX_MIN, MAX_MIN_WITH_PHASE2], {}, "objective_value_at_caps"),
        ([MAX_MIN, WEIGHTED], {}, "sum_secrecy_rate"),
        ([SUM, WITH_PHASE2], {"requested": "min_secrecy_rate"}, "min_secrecy_rate"),
        ([SUM, WITH_PHASE2], {"requested": "sum_secrecy_rate"}, "sum_secrecy_rate_at_caps"),
        ([NAMED, WITH_PHASE2], {}, "promised_sum_secrecy_rate_at_caps"),
        ([NAMED, WITH_PHASE2], {"at_caps": False}, "promised_sum_secrecy_rate"),
        ([NO_TARGET], {}, "sum_secrecy_rate"),
        ([SUM], {"requested": "max_error_probability"}, "max_error_probability"),
        ([PLAN, SUM], {"requested": "min_secrecy_rate"}, "planned_value"),
    ],
)
def test_the_primary_metric(jobs, options, expected):
    assert primary_metric(jobs, **options) == expected


def test_a_search_scores_each_trial_by_its_own_objective():
    assert search_metric([SUM, WITH_PHASE2]) == "sum_secrecy_rate"
    assert search_metric([NAMED, WITH_PHASE2]) == "promised_sum_secrecy_rate"
    assert search_metric([SUM, WEIGHTED]) == "objective_value"


def test_a_job_with_a_promise_sends_at_the_promised_rate():
    assert sendable_rate("min_secrecy_rate", NO_TARGET) == "min_secrecy_rate"
    assert sendable_rate("min_secrecy_rate", WRONG_THREAT) == "promised_min_secrecy_rate"
    assert sendable_rate("min_secrecy_rate", SUM) == "min_secrecy_rate"
    assert sendable_rate("min_secrecy_rate", OUTAGE) == "promised_min_secrecy_rate"
    assert sendable_rate("max_error_probability", OUTAGE) == "max_error_probability"
