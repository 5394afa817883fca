"""`sca` and `optimal` through the command line, to the files and the store."""

import pytest

import fblsec


def test_a_sweep_keeps_each_draws_bound_and_says_what_sca_did_not_design_for(place):
    small = ("system.antennas=3", "system.users=1", "system.eavesdroppers=3", "draws=3")
    place.ok("run", "-m", "algorithm=sca,optimal", *small)
    runs = {run.data.params.get("algorithm.name"): run for run in place.runs()}
    sca, best = (fblsec.load_draws(runs[name].info.run_id) for name in ("sca", "optimal"))
    assert (sca["sum_secrecy_rate"] <= best["rate_bound"]).all()
    assert (sca["sum_secrecy_rate"] >= 0.99 * best["rate_bound"]).all()
    for name in ("rate_bound", "rate_gap_to_bound", "relative_gap_to_bound"):
        assert runs["optimal"].data.metrics[name] == pytest.approx(best[name].mean())
    assert "rate_bound" not in runs["sca"].data.metrics

    ended = place.ok("run", "algorithm=sca", "threat=colluding", *small)
    assert "sca did not design for threat=colluding" in " ".join((ended.out + ended.err).split())
    refused = place.call("run", "algorithm=optimal")
    assert refused.code
    assert "K=4 users; allowed: 1 or 2" in refused.err
