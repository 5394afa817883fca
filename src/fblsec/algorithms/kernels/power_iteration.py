"""Algorithm 1: generalised power iteration on the paper's surrogate."""

from typing import NamedTuple

from fblsec.algorithms.kernels.b_kkt import (
    factor_root,
    find_coefficients,
    new_tree,
    solve_from_root,
)
from fblsec.algorithms.kernels.covariance_sum import find_covariances, new_covariances
from fblsec.algorithms.kernels.lane_queue import Seats, exchange, load, new_seats, store
from fblsec.algorithms.kernels.lanes import (
    LANES,
    Mask,
    Pack,
    Packs,
    any_lane,
    complex_zeros,
    maximum,
    numbers_of,
    real_zeros,
    splat,
    sqrt,
    where,
)
from fblsec.algorithms.kernels.mmse import Combiners, new_combiners, overhear
from fblsec.algorithms.kernels.sinr import (
    Reception,
    Shape,
    find_gradient,
    largest_wiretap,
    listen,
    new_reception,
    score_terms,
    smooth_secrecy_rate,
    streams_for,
)
from fblsec.algorithms.kernels.smooth_maximum import antenna_load
from fblsec.algorithms.kernels.vector_math import LN2, combine, copy, dot, log, move
from fblsec.support.arrays import RealArray
from fblsec.support.compilation import inner_step, kernel, step

CURVES = ("log2_lambda", "surrogate", "sum_secrecy_rate", "step_size")
LEAST_OMEGA = 0.05
LEAST_RHO = 1e-8  # for rho_tilde: q grows without bound as it nears 0
MOST_HALVINGS = 20


class Options(NamedTuple):
    alpha: float
    rho_tilde: float  # where Lemma 1 is tight; 0 stands for the current SINR
    safeguard: bool
    tolerance: float
    max_iterations: int


class Tangents(NamedTuple):
    """Lemma 1 makes each term `omega R -+ psi`, minus for a user; all are (receivers, K)."""

    backoff: Packs
    omega: Packs
    psi: Packs
    served: Packs  # (K,) ones: the paper serves every user
    rates: Packs  # (K,): each user's part of the surrogate


class Judge(NamedTuple):
    """The true links under the true threat, which only the curves are scored on."""

    heard: Reception
    combiners: Combiners
    backoff: Packs


@step
def _linearise(tangents: Tangents, heard: Reception, fixed_rho: float) -> None:
    """Lemma 1: `sqrt(V) <= q ln(1 + rho) + r`, with equality at `rho_tilde`.

    Where a user's `omega = 1 - backoff q` would be under LEAST_OMEGA, `rho_tilde` moves up to
    where it equals that. The bound holds at any point, and B_KKT stays positive definite. The
    awgn dispersion is half of the paper's at the SINR `(1 + rho)^2 - 1`, so it has a tangent too.
    """
    users, awgn = heard.shape.users, heard.shape.awgn
    for j in range(len(heard.fAf)):
        sign = -1.0 if j < users else 1.0
        for k in streams_for(j, users):
            backoff = tangents.backoff[j, k]
            rho_tilde = splat(fixed_rho) if fixed_rho > 0 else maximum(heard.rho[j, k], LEAST_RHO)
            stretch = 1.0
            if awgn:  # R doubles
                rho_tilde, backoff, stretch = rho_tilde * (2.0 + rho_tilde), backoff * 2**0.5, 0.5
            if j < users:
                over_q = backoff * (1 / (1 - LEAST_OMEGA))
                rho_tilde = maximum(rho_tilde, 0.5 * (sqrt(1.0 + 2.0 * over_q * over_q) - 1.0))
            q = 1.0 / sqrt(2.0 * rho_tilde * (1.0 + rho_tilde))
            r_over_q = 2.0 * rho_tilde - log(1.0 + rho_tilde)
            tangents.omega[j, k] = 1.0 + sign * backoff * q
            tangents.psi[j, k] = backoff * q * r_over_q * stretch


@inner_step
def _surrogate(heard: Reception, tangents: Tangents, alpha: float) -> Pack:
    """The lower bound `sum_k R_k^{sec,lb}` that follows Lemma 1: `log2 lambda - sum_k psi_k`."""
    for j in range(len(heard.fAf)):
        for k in streams_for(j, heard.shape.users):
            omega, psi = tangents.omega[j, k], tangents.psi[j, k]
            heard.term[j, k] = omega * heard.R[j, k] + (-psi if j < heard.shape.users else psi)
            heard.omega[j, k] = omega
    return smooth_secrecy_rate(heard, alpha, tangents.served, tangents.rates)


@inner_step
def _take_step(
    f_next: Packs,
    f: Packs,
    direction: Packs,
    value: Pack,
    running: Mask,
    heard: Reception,
    tangents: Tangents,
    options: Options,
) -> Pack:
    """Move the whole way, or with the safeguard halve the way until the surrogate does not fall.

    A lane that finds no such length stays where it is. Returns the surrogate at `f_next`.
    """
    length, halvings = splat(1.0), 0
    while True:
        move(f_next, f, length, direction, running)
        listen(heard, f_next, splat(1.0))
        reached = _surrogate(heard, tangents, options.alpha)
        fell = running & ~(reached >= value)
        if not (options.safeguard and any_lane(fell)):
            return reached
        length = where(fell, 0.5 * length, length)
        halvings += 1
        if halvings > MOST_HALVINGS:
            running = running & ~fell


@step
def _record(
    entry: Packs, value: Pack, step_size: Pack, f: Packs, judge: Judge, tangents: Tangents
) -> None:
    """One entry of each of CURVES. The rate is the score: clipped, and on the true channels."""
    truth, noise = judge.heard, splat(1.0)
    for n in range(f.shape[1] if truth.shape.per_antenna else 0):
        noise = maximum(noise, antenna_load(f, n))
    listen(truth, f, noise)
    if truth.shape.combined:
        overhear(judge.combiners, truth, noise)
    score_terms(truth, judge.backoff, 0.0)
    score, sum_psi = splat(0.0), splat(0.0)
    for k in range(truth.shape.users):
        score += maximum(truth.term[k, k] - largest_wiretap(truth.term, k), 0.0)
        sum_psi += tangents.psi[k, k]
    entry[0], entry[1] = value + sum_psi * (1 / LN2), value
    entry[2], entry[3] = score * (1 / LN2), step_size


@step
def _write_entries(curves: RealArray, entry: Packs, seats: Seats) -> None:
    """Each lane's into its draw's curves, at the step that ends `entry`; none if that is -1."""
    values, size = numbers_of(entry), len(CURVES)
    for lane in range(LANES):
        if values[size, lane] >= 0:
            for i in range(size):
                curves[seats.seated[lane], size * int(values[size, lane]) + i] = values[i, lane]


@step
def _all_equal(rows: RealArray) -> bool:
    for draw in range(1, len(rows)):
        for i in range(rows.shape[1]):
            if rows[draw, i] != rows[0, i]:
                return False
    return True


@kernel
def iterate(
    shape: Shape,
    h_rows: RealArray,
    backoff_rows: RealArray,
    true_shape: Shape,
    true_h_rows: RealArray,
    true_backoff_rows: RealArray,
    options: Options,
    f_rows: RealArray,
    outcomes: RealArray,
    curves: RealArray,
) -> None:
    """Run Algorithm 1 on each draw. Every array has a row for each draw.

    `f_rows` holds the starts, (streams, N) of norm 1, and receives the results. `outcomes`
    receives the number of steps and the size of the last. `curves` receives CURVES at the start
    and after each step, unless its rows are empty; only they read the `true_` arrays.
    """
    heard, truth, tree = new_reception(shape), new_reception(true_shape), new_tree(shape)
    judge = Judge(truth, new_combiners(true_shape), real_zeros(truth.term.shape))
    terms, served, rates = heard.term.shape, real_zeros((shape.users,)), real_zeros((shape.users,))
    tangents = Tangents(real_zeros(terms), real_zeros(terms), real_zeros(terms), served, rates)
    size = (shape.streams, shape.antennas)
    f, f_next, direction = complex_zeros(size), complex_zeros(size), complex_zeros(size)
    outcome, entry, seats = real_zeros((2,)), real_zeros((len(CURVES) + 1,)), new_seats(len(h_rows))
    covariances, zero, one = new_covariances(shape), splat(0.0), splat(1.0)
    for k in range(shape.users):
        served[k] = one
    value, running, same_backoff, linearised = zero, one < zero, _all_equal(backoff_rows), False

    while True:
        arrived = exchange(seats, ~running, shape.summed)
        store(f, f_rows, seats.leaving)
        store(outcome, outcomes, seats.leaving)
        if any_lane(arrived):
            load(heard.h, h_rows, seats.arriving)
            load(truth.h, true_h_rows, seats.arriving)
            load(judge.backoff, true_backoff_rows, seats.arriving)
            load(tangents.backoff, backoff_rows, seats.arriving)
            load(f, f_rows, seats.arriving)
            find_covariances(covariances, heard)
            if options.rho_tilde > 0 and not (linearised and same_backoff):
                _linearise(tangents, heard, options.rho_tilde)
                linearised = True
        elif not any_lane(running):
            return

        if any_lane(running):
            # Lines 3 to 5 of Algorithm 1: B^-1 A f = f + B^-1 (A - B) f, normalised.
            radial = find_gradient(direction, heard)
            for i in range(f.size):
                direction.flat[i] += radial * f.flat[i]
            factor_root(tree, covariances, heard, find_coefficients(heard))
            solve_from_root(direction, tree, heard)
            move(f_next, f, one, direction, running)
            combine(direction, one, f_next, -one, f)
        # That is the print. The safeguard may go only part of the way there.
        value = _take_step(f_next, f, direction, value, running, heard, tangents, options)
        if options.rho_tilde == 0:
            _linearise(tangents, heard, options.rho_tilde)
            value = _surrogate(heard, tangents, options.alpha)

        combine(direction, one, f_next, -one, f)
        step_size = sqrt(dot(direction, direction))
        copy(f, f_next)
        outcome[0] = where(arrived, zero, outcome[0] + where(running, one, zero))
        outcome[1] = where(running, step_size, outcome[1])
        if curves.shape[1]:
            _record(entry, value, step_size, f, judge, tangents)
            entry[len(CURVES)] = where(running | arrived, outcome[0], -one)
            _write_entries(curves, entry, seats)
        # Line 2: stop once |f(t) - f(t-1)| is within the tolerance.
        running = running & (step_size > options.tolerance) & (outcome[0] < options.max_iterations)
        running = running | arrived
