"""Intervals for draws that are not independent, and for rates that are rarely above 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import beta, t

import fblsec
from fblsec.evaluation.statistics import paired_difference, summarise
from fblsec.studies.shared_draws import SharedDraws
from fblsec.studies.simulation import Simulation, simulate
from tests.problems import gaussian

RATE = "sum_secrecy_rate"
REPEATS = 200


def unit_gains(rng, *shape):
    """Return CN(0, 1) numbers."""
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def path_losses(rng, *shape):
    return 1e-5 * 10 ** (rng.normal(0, 8, (*shape, 1)) / 20)


def independent(rng, draws=300):
    """Return the channels (draws, 4, 4) of two users and then two eavesdroppers."""
    return unit_gains(rng, draws, 4, 4) * path_losses(rng, draws, 4)


def subcarriers(rng, drops=20, count=15):
    """Return (drops, count, 4, 4), where neighbouring subcarriers have a correlation of 0.98."""
    fading = unit_gains(rng, drops, count, 4, 4)
    for index in range(1, count):
        fading[:, index] = 0.98 * fading[:, index - 1] + (1 - 0.98**2) ** 0.5 * fading[:, index]
    return fading * path_losses(rng, drops, 1, 4)


def reused_users(rng):
    links = independent(rng)
    links[:, :2] = links[np.arange(len(links)) % 12, :2]
    return links


def from_a_pool(rng):
    return independent(rng, 40)[:, 0][rng.random((300, 40)).argsort(axis=1)[:, :4]]


DATA = {
    "independent": independent,
    "drop by drop": lambda rng: subcarriers(rng).reshape(-1, 4, 4),
    "subcarrier by subcarrier": lambda rng: subcarriers(rng).swapaxes(0, 1).reshape(-1, 4, 4),
    "unequal drops": lambda rng: np.vstack([d[: rng.integers(3, 16)] for d in subcarriers(rng)]),
    "reused users": reused_users,
    "pool": from_a_pool,
}


def solve(links, algorithm="rzf", **scenario):
    channels = fblsec.Channels(links[:, :2], links[:, 2:])
    return fblsec.solve(channels, algorithm, fblsec.Scenario(**scenario), threads=1)


def interval(summary, metric):
    return summary[f"{metric}_ci_low"], summary[f"{metric}_ci_high"]


def student(values):
    half = t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / len(values) ** 0.5
    return values.mean() - half, values.mean() + half


def saved(folder, links, **settings):
    np.savez(folder / "h.npz", users=links[..., :2, :], eavesdroppers=links[..., 2:, :])
    return fblsec.ChannelFile(path=folder / "h.npz", **settings)


@pytest.fixture(scope="module")
def true_means():
    links = independent(np.random.default_rng(REPEATS), 100_000)
    means = solve(links, payload_bits=400).summary()
    return means | {"gain": means[RATE] - solve(links, "mrt").summary()[RATE]}


@pytest.mark.parametrize("kind", DATA)
def test_intervals_cover_the_true_mean(kind, true_means):
    metrics = (RATE, "payload_outage", "gain")
    intervals = []
    for seed in range(REPEATS):
        links = DATA[kind](np.random.default_rng(seed))
        table = solve(links, payload_bits=400).table()
        summary = summarise(table)
        gain = paired_difference(table, solve(links, "mrt").table(), RATE)
        intervals.append([interval(summary, RATE), interval(summary, metrics[1]), gain[1:]])
    low, high = np.array(intervals).T
    means = np.array([[true_means[name]] for name in metrics])
    coverage = ((low <= means) & (means <= high)).mean(axis=1)
    print(kind, dict(zip(metrics, coverage.tolist(), strict=True)))
    assert coverage.min() >= 0.9
    ideal_width = 2 * 1.96 * np.std((low[0] + high[0]) / 2)
    assert np.median(high[0] - low[0]) < 1.5 * ideal_width


def test_independent_draws_keep_students_interval():
    for seed in range(50):
        rng = np.random.default_rng(seed)
        links = independent(rng, 10 + 7 * seed)
        links[rng.random(len(links)) < 0.3, 3] = 0  # blocked links are not repeats
        links[:, 2] = links[0, 2]  # and nor is a link that never changes
        solution = solve(links)
        assert solution.clusters is None
        assert_allclose(interval(solution.summary(), RATE), student(solution.sum_secrecy_rates))


def test_copies_of_draws_change_no_interval(tmp_path):
    links = independent(np.random.default_rng(0), 30)
    shuffled_copies = np.random.default_rng(1).permutation(links.repeat(7, axis=0))
    once, copied = (
        simulate(Simulation(channel=saved(tmp_path, each), system={"payload_bits": 400}, chunk=16))
        for each in (links, shuffled_copies)
    )
    for metric in (RATE, "max_error_probability", "payload_outage", "secrecy_throughput"):
        assert_allclose(interval(copied.summary, metric), interval(once.summary, metric), rtol=1e-6)
    columns = ["mean", "ci_low", "ci_high"]
    assert_allclose(copied.curves[columns], once.curves[columns], rtol=1e-6, atol=1e-9)


def test_identical_draws_have_no_interval():
    summary = solve(independent(np.random.default_rng(0), 1).repeat(30, axis=0)).summary()
    assert summary[RATE] > 0
    assert f"{RATE}_ci_high" not in summary


def test_an_outage_of_zero_counts_each_cluster_once():
    table = {"users_promised": np.full(200, 2), "users_in_outage": np.zeros(200, int)}
    summary = summarise(table | {"draw.cluster.0": np.arange(200) % 20})
    assert summary["secrecy_outage_ci_high"] == pytest.approx(beta.ppf(0.975, 1, 20))


def test_the_interval_of_the_outage_covers_it_if_clusters_fail_together():
    rng = np.random.default_rng(0)
    clusters = np.arange(600) % 30
    covered = []
    for _ in range(REPEATS):
        failures = rng.binomial(2, rng.beta(0.2, 1.8, 30)[clusters])
        table = {"users_promised": np.full(600, 2), "users_in_outage": failures}
        low, high = interval(summarise(table | {"draw.cluster.0": clusters}), "secrecy_outage")
        covered.append(low <= 0.1 <= high)
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_jobs_trials_and_the_library_take_the_drops_of_a_file_as_clusters(tmp_path, order):
    rng = np.random.default_rng(0)
    links = independent(rng, 20)[:, None] * (1 + 0.05 * gaussian(rng, 20, 25, 4, 4))
    file = saved(tmp_path, links.transpose(*order, 2, 3), axes=["draw", "draw", "link", "antenna"])
    job = Simulation(channel=file, algorithm="rzf", chunk=64)
    by_drop = solve(links.reshape(-1, 4, 4)).sum_secrecy_rates.reshape(20, 25).mean(axis=1)
    library = fblsec.solve(file.load(), "rzf").summary()
    for summary in (simulate(job).summary, SharedDraws(job).run(job).summary, library):
        assert_allclose(interval(summary, RATE), student(by_drop))


def test_unreported_draws_share_no_drop_with_the_reported_ones(tmp_path):
    links = independent(np.random.default_rng(0), 20).repeat(10, axis=0)
    file = saved(tmp_path, links)
    assert Simulation(channel=file.with_draws(170)).first_unreported_draw(25) == 175
    with pytest.raises(fblsec.InputError, match=r"channel.draws=170"):
        Simulation(channel=file.with_draws(171)).first_unreported_draw(25)
    interleaved = saved(tmp_path, np.tile(links[::10], (10, 1, 1)), draws=50)
    with pytest.raises(fblsec.InputError, match="repeat or resemble"):
        Simulation(channel=interleaved).first_unreported_draw(25)


def test_unreported_draws_have_other_users_than_reused_ones(tmp_path):
    users = independent(np.random.default_rng(0), 10)[:, :2]
    np.savez(tmp_path / "h.npz", users=users, eavesdropper_covariances=1e-10 * np.eye(4)[None])
    file = fblsec.ChannelFile(path=tmp_path / "h.npz", eavesdroppers="drawn", draws=20)
    with pytest.raises(fblsec.InputError, match=r"other users.*channel.draws=6"):
        Simulation(channel=file).first_unreported_draw(4)
    assert Simulation(channel=file.with_draws(6)).first_unreported_draw(4) == 6


def test_unreported_draws_of_a_pool_have_other_receivers(tmp_path):
    np.save(tmp_path / "pool.npy", independent(np.random.default_rng(0), 200)[:, 0])
    split = {"users": 2, "eavesdroppers": 2, "each_draw": True}
    file = fblsec.ChannelFile(path=tmp_path / "pool.npy", axes=["link", "antenna"], split=split)
    with pytest.raises(fblsec.InputError, match=r"channel.draws=34 leaves about half"):
        Simulation(channel=file.with_draws(1000)).first_unreported_draw(50)
    job = Simulation(channel=file.with_draws(34))
    first = job.first_unreported_draw(50)
    reported, others = (job.open_channels().read(*span) for span in ((0, 34), (first, first + 50)))
    for links in (others.users, others.eavesdroppers):
        assert not np.isin(links, [reported.users, reported.eavesdroppers]).any()


@pytest.mark.parametrize("power_dbm", [-10, 0])
def test_the_interval_of_a_rate_that_is_mostly_zero_allows_for_rare_draws(power_dbm):
    scenario = fblsec.Scenario(power_dbm=power_dbm)
    table = fblsec.solve(fblsec.OneRing().draw(20_000, covariances=False), "rzf", scenario).table()
    true_mean = table["min_secrecy_rate"].mean()
    assert true_mean > 0
    covered = []
    for start in range(0, 20_000, 100):
        summary = summarise({name: column[start : start + 100] for name, column in table.items()})
        low, high = interval(summary, "min_secrecy_rate")
        covered.append(low <= true_mean <= high)
    assert np.mean(covered) >= 0.93
