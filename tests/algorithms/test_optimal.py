"""`optimal`: its bounds hold, whatever precoder is design, and for one user they are tight."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.optimize import minimize

import fblsec
from fblsec.algorithms.catalogue import ALGORITHMS
from fblsec.algorithms.optimal import one_user, two_users
from fblsec.algorithms.optimal.boxes import Boxes
from fblsec.algorithms.optimal.branch_and_bound import BranchAndBound
from fblsec.channels.problem_builder import build_problem
from fblsec.model.rates import wiretap_rates
from tests.problems import channels, gaussian, power_of, problem, wider_problem

QUICK = fblsec.Optimal(max_boxes=40)
# N, M, and the operating point.
SYSTEMS = [
    (4, 2, {}),
    (3, 5, {"power_dbm": 80, "dispersion": "awgn"}),
    (4, 4, {"power_dbm": -10, "blocklength": np.inf}),
    (4, 3, {"blocklength": 20, "error_caps": (1e-9, 0.3), "leakage_caps": (0.4, 1e-12, 1e-3)}),
    (2, 0, {"power_dbm": 0}),
]


def boxes_around(posed, precoders, rng):
    """Return a box of random width around links draw's precoder, and the precoders' sum rates."""
    sinrs, rates = posed.sinrs(precoders), posed.rates(precoders)
    leaked = wiretap_rates(sinrs.eavesdroppers, posed.leakages, posed.blocklength, posed.dispersion)
    inside, served = np.stack([np.log1p(sinrs.users), leaked], axis=1), rates > 0
    below, above = 10 ** rng.uniform(-6, 0.5, (len(posed), 1, 1)) * rng.random((2, *inside.shape))
    low, high = np.maximum(inside - below, 0) * served[:, None], (inside + above) * served[:, None]
    rows = np.arange(len(posed))
    boxes = Boxes(rows, served, low, high, np.full(len(rows), np.inf), 0 * rows)
    return boxes.take(served.any(axis=1)), posed.value(precoders)


@pytest.mark.parametrize("perturbed", [False, True], ids=["solved", "with wrong multipliers"])
@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize(("n", "m", "scenario"), SYSTEMS)
def test_a_box_is_bounded_over_the_precoders_in_it(n, m, scenario, users, perturbed, monkeypatch):
    module, rng = (one_user, two_users)[users - 1], np.random.default_rng(0)
    solve = module.solve

    def solve_with_wrong_multipliers(*arguments):
        result = solve(*arguments)
        noise = rng.normal(size=result.multipliers.shape)
        noise *= 10 ** rng.uniform(-4, 0.3, (len(noise), 1))
        return result._replace(multipliers=result.multipliers * (1 + noise))

    if perturbed:
        monkeypatch.setattr(module, "solve", solve_with_wrong_multipliers)
    posed = problem(48, n, users, m, **scenario)
    best = fblsec.Direct().design(posed).precoders
    moves = 10 ** rng.uniform(-7, 0, (len(posed), 1, 1)) * gaussian(rng, *best.shape)
    boxes, rates = boxes_around(posed, posed.project(best + moves), rng)
    kept = boxes.tighten(posed, rates * (1 - 1e-9))
    assert len(kept) == len(boxes) > 10
    rates = rates[kept.draws]
    excess = module.relax(posed, kept, rates * (1 - 1e-3)).bounds - rates
    assert excess.min() > -1e-9
    assert perturbed or (excess / rates).min() < 1e-3  # so that a fault would show


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize(("n", "m", "scenario"), SYSTEMS)
def test_the_bound_holds_without_a_good_starting_precoder(n, m, scenario, users):
    posed = problem(4, n, users, m, **scenario)
    best = fblsec.Direct().design(posed).precoders
    for budget in (3, 30):
        bounds = (
            BranchAndBound(posed, 0 * best, 1e-4, lambda _, beams: beams).run(budget).upper_bounds
        )
        assert (bounds >= posed.value(best)).all()


@pytest.mark.parametrize("users", [1, 2])
def test_no_algorithm_exceeds_the_bound(users):
    batch = channels(2, 3, users, 2)
    for scenario in (fblsec.Scenario(power_dbm=0), fblsec.Scenario(power_dbm=40)):
        best = fblsec.solve(batch, QUICK, scenario)
        assert (power_of(best.precoders) <= 1 + 1e-12).all()
        for name in ALGORITHMS.keys() - {"optimal"}:
            # The bound does not cover artificial noise, which only `robust` sends by default.
            algorithm = fblsec.Robust(artificial_noise=False) if name == "robust" else name
            rival = fblsec.solve(batch, algorithm, scenario).table()
            assert (rival["sum_secrecy_rate_at_caps"] <= best.upper_bounds).all(), name
            assert (rival["sum_secrecy_rate"] <= best.upper_bounds).all(), name
        direct = fblsec.solve(batch, fblsec.Direct(), scenario)
        assert (best.sum_secrecy_rates >= direct.sum_secrecy_rates - 1e-9).all()


@pytest.mark.parametrize("users", [1, 2])
def test_brute_force_and_a_generic_solver_come_up_to_the_bound_and_not_past_it(users):
    posed, rng = problem(2, 2, users, 2, power_dbm=10), np.random.default_rng(0)
    design = fblsec.Optimal(max_boxes=300).design(posed)
    for draw, bound in enumerate(design.upper_bounds):
        one = posed.take(np.array([draw]))
        many = posed.take(np.full(20_000, draw))
        tries = many.project(gaussian(rng, len(many), 2, users))

        def loss(x, one=one):
            return -one.value(one.project(x.view(complex).reshape(2, users)))[0]

        start = tries[many.value(tries).argmax()].ravel().view(float)
        reached = -minimize(loss, start, method="Nelder-Mead", options={"adaptive": True}).fun
        assert 0.98 * bound <= reached <= bound


@pytest.mark.parametrize(("n", "m", "scenario"), [*SYSTEMS, (1, 1, {"power_dbm": 80}), (8, 8, {})])
def test_for_one_user_the_gap_is_under_a_thousandth(n, m, scenario):
    table = fblsec.solve(channels(12, n, 1, m), "optimal", fblsec.Scenario(**scenario)).table()
    assert table["sum_secrecy_rate"].max() > 0.1
    assert table["converged"].all()
    assert table["rate_gap_to_bound"].min() >= 0
    assert table["relative_gap_to_bound"].max() < 1e-3


@pytest.mark.parametrize(("n", "power_dbm"), [(1, 20), (4, -10), (4, 20), (2, 40)])
def test_one_eavesdropper_at_infinite_blocklength_gives_the_secrecy_capacity(n, power_dbm):
    """That is log2 of the largest eigenvalue of the pencil `(I + h h^H, I + g g^H)`, or 0."""
    batch, scenario = channels(8, n, 1, 1), fblsec.Scenario(power_dbm=power_dbm, blocklength=np.inf)
    posed = build_problem(batch, scenario)
    pencils = (
        np.eye(n) + links.second_moments[:, 0]
        for links in (posed.user_links, posed.eavesdropper_links)
    )
    largest = [eigh(a, b, eigvals_only=True)[-1] for a, b in zip(*pencils, strict=True)]
    capacities = np.maximum(np.log2(largest), 0)
    best = fblsec.solve(batch, fblsec.Optimal(tolerance=1e-6), scenario)
    assert (best.upper_bounds >= capacities - 1e-9).all()
    assert best.upper_bounds == pytest.approx(capacities, rel=2e-6, abs=1e-9)
    assert best.sum_secrecy_rates == pytest.approx(capacities, rel=2e-6, abs=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("users", [1, 2])
def test_the_bound_holds_for_zero_or_identical_channels(users):
    posed = problem(4, 3, users, 2)
    h, g = posed.users.copy(), posed.eavesdroppers.copy()
    h[0], g[1], g[2, 1], g[3, :users] = 0, 0, g[2, 0], h[3]
    posed = replace(posed, user_links=fblsec.Links(h), eavesdropper_links=fblsec.Links(g))
    design = QUICK.design(posed)
    rates = posed.value(design.precoders)
    assert np.isfinite(design.upper_bounds).all()
    assert (design.upper_bounds >= rates).all()
    assert design.upper_bounds[0] == rates[0] == rates[3] == 0
    assert design.upper_bounds[1:3] == pytest.approx(rates[1:3], rel=0.1)


def test_a_draw_does_not_depend_on_the_others_and_keeps_to_its_budget():
    posed = problem(3, 4, 2, 3)
    together, alone = QUICK.design(posed), QUICK.design(posed.take(np.array([2])))
    assert together.upper_bounds[2] == pytest.approx(alone.upper_bounds[0], rel=1e-9)
    assert together.iterations.max() <= QUICK.max_boxes
    assert not together.converged.all()


def test_after_phase_2_the_gap_is_still_that_at_the_caps():
    plain, lowered = (
        fblsec.solve(channels(4, 4, 1, 2), fblsec.Optimal(phase2=phase2)).table()
        for phase2 in ("none", "exact")
    )
    assert (lowered["sum_secrecy_rate"] < plain["sum_secrecy_rate"]).all()
    assert lowered["rate_gap_to_bound"] == pytest.approx(plain["rate_gap_to_bound"], abs=1e-12)


@pytest.mark.parametrize(
    ("named", "given"),
    [
        ("threat=colluding", {"threat": "colluding"}),
        ("threat=cancelling", {"threat": fblsec.Threat(cancelling=True, assumed="paper")}),
        ("threat.assumed=worst", {"threat": fblsec.Threat(assumed="worst")}),
        ("eavesdropper_antennas=2", {"scenario": fblsec.Scenario(eavesdropper_antennas=2)}),
        ("per_antenna", {"scenario": fblsec.Scenario(power_constraint="per_antenna")}),
        ("objective=max_min", {"objective": "max_min"}),
        ("objective.weights", {"objective": fblsec.Objective(weights=[1, 2])}),
        ("csi=partial", {"csi": "partial"}),
        ("csi=estimated", {"csi": fblsec.Csi(mode="estimated", pilots=4)}),
    ],
)
def test_an_unsupported_setting_raises_an_error_that_names_it(named, given):
    with pytest.raises(fblsec.InputError, match=f"optimal .*{named}"):
        fblsec.solve(channels(k=2), "optimal", **given)


def test_three_users_or_an_unsupported_problem_raise_an_error():
    with pytest.raises(fblsec.InputError, match=r"K=3.*1 or 2"):
        fblsec.solve(channels(k=3), "optimal")
    with pytest.raises(fblsec.InputError, match=r"optimal .*allowed: the paper"):
        QUICK.design(wider_problem(channels(k=2), threat="cancelling"))
