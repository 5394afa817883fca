"""Algorithm 1: generalised power iteration on the surrogate, a lower bound on the sum rate."""

from typing import NamedTuple

from fblsec.algorithms.kernels.b_kkt import (
    compute_coefficients,
    factor_root,
    new_factor_tree,
    solve_b_kkt,
)
from fblsec.algorithms.kernels.covariance_sum import compute_covariances, new_covariances
from fblsec.algorithms.kernels.lane_queue import (
    LaneQueue,
    load_lanes,
    new_lane_queue,
    refill_lanes,
    store_lanes,
)
from fblsec.algorithms.kernels.lanes import (
    LANES,
    Mask,
    Simd,
    SimdArray,
    any_lane,
    as_scalars,
    complex_zeros,
    maximum,
    real_zeros,
    splat,
    sqrt,
    where,
)
from fblsec.algorithms.kernels.mmse import MmseReceivers, compute_mmse_sinr, new_mmse_receivers
from fblsec.algorithms.kernels.sinr import (
    Shape,
    Signals,
    compute_rate_gradient,
    compute_rate_terms,
    compute_sinr,
    decoded_streams,
    max_eavesdropper_term,
    new_signals,
    smooth_secrecy_rate,
)
from fblsec.algorithms.kernels.smooth_maximum import antenna_load
from fblsec.algorithms.kernels.vector_math import (
    LN2,
    copy,
    dot,
    log,
    scaled_sum,
    step_and_normalise,
)
from fblsec.support.arrays import RealArray
from fblsec.support.compilation import inline_subroutine, kernel, subroutine

CURVES = ("log2_lambda", "surrogate", "sum_secrecy_rate", "step_size")
MIN_OMEGA = 0.05
MIN_RHO_TILDE = 1e-8  # q of Lemma 1 grows without bound as rho_tilde approaches 0
MAX_HALVINGS = 20
_STEPS, _LAST_STEP_SIZE = 0, 1  # the columns of `outcomes`


class Options(NamedTuple):
    """The settings of Algorithm 1.

    Attributes:
        alpha: the sharpness of the LogSumExp.
        rho_tilde: the SINR at which Lemma 1 is tight. 0 stands for the current SINR.
        safeguard: whether to halve a step until the surrogate does not fall.
        tolerance: a draw stops once a step changes f by no more than this.
        max_iterations: a draw also stops after this many steps.
    """

    alpha: float
    rho_tilde: float
    safeguard: bool
    tolerance: float
    max_iterations: int


class Surrogate(NamedTuple):
    """The lower bound of Lemma 1, in which each term is `omega R -+ psi`, with minus for a user.

    Attributes:
        backoff: (receivers, K). `omega` and `psi` have the same shape.
        user_weights: (K,), all 1, because the paper serves every user.
        rates: (K,), each user's part of the surrogate.
    """

    backoff: SimdArray
    omega: SimdArray
    psi: SimdArray
    user_weights: SimdArray
    rates: SimdArray


class TrueProblem(NamedTuple):
    """The true channels under the true threat. They are used only to score the curves."""

    signals: Signals
    mmse: MmseReceivers
    backoff: SimdArray


@subroutine
def _linearise(surrogate: Surrogate, signals: Signals, fixed_rho: float) -> None:
    """Fill `omega` and `psi` from Lemma 1: `sqrt(V) <= q ln(1 + rho) + r`, tight at `rho_tilde`.

    `rho_tilde` is `fixed_rho`, or the current SINR if that is 0. If a user's
    `omega = 1 - backoff q` would be below MIN_OMEGA, `rho_tilde` is raised until they are equal.
    The bound holds for any `rho_tilde`, and this keeps B_KKT positive definite.

    The awgn dispersion is half of the paper's dispersion at the SINR `(1 + rho)^2 - 1`, so the same
    bound applies to it.
    """
    users, awgn = signals.shape.users, signals.shape.awgn
    for j in range(len(signals.fAf)):
        sign = -1.0 if j < users else 1.0
        for k in decoded_streams(j, users):
            backoff = surrogate.backoff[j, k]
            if fixed_rho > 0:
                rho_tilde = splat(fixed_rho)
            else:
                rho_tilde = maximum(signals.rho[j, k], MIN_RHO_TILDE)
            psi_scale = 1.0
            if awgn:  # R is twice as large at the transformed SINR
                rho_tilde = rho_tilde * (2.0 + rho_tilde)
                backoff = backoff * 2**0.5
                psi_scale = 0.5
            if j < users:
                over_q = backoff * (1 / (1 - MIN_OMEGA))  # the smallest 1 / q allowed
                rho_tilde = maximum(rho_tilde, 0.5 * (sqrt(1.0 + 2.0 * over_q * over_q) - 1.0))
            q = 1.0 / sqrt(2.0 * rho_tilde * (1.0 + rho_tilde))
            r_over_q = 2.0 * rho_tilde - log(1.0 + rho_tilde)
            surrogate.omega[j, k] = 1.0 + sign * backoff * q
            surrogate.psi[j, k] = backoff * q * r_over_q * psi_scale


@inline_subroutine
def _surrogate_value(signals: Signals, surrogate: Surrogate, alpha: float) -> Simd:
    """Return the lower bound `sum_k R_k^{sec,lb} = log2 lambda - sum_k psi_k`, in bit/s/Hz."""
    users = signals.shape.users
    for j in range(len(signals.fAf)):
        for k in decoded_streams(j, users):
            omega, psi = surrogate.omega[j, k], surrogate.psi[j, k]
            signals.term[j, k] = omega * signals.R[j, k] + (-psi if j < users else psi)
            signals.omega[j, k] = omega
    return smooth_secrecy_rate(signals, alpha, surrogate.user_weights, surrogate.rates)


@inline_subroutine
def _take_step(
    f_next: SimdArray,
    f: SimdArray,
    direction: SimdArray,
    value: Simd,
    running: Mask,
    signals: Signals,
    surrogate: Surrogate,
    options: Options,
) -> Simd:
    """Set `f_next` to `f + direction`, normalised, and return the surrogate there.

    With the safeguard, the step is halved until the surrogate is at least `value`. A lane that
    finds no such step stays at f.
    """
    length = splat(1.0)
    halvings = 0
    while True:
        step_and_normalise(f_next, f, length, direction, running)
        compute_sinr(signals, f_next, splat(1.0))
        new_value = _surrogate_value(signals, surrogate, options.alpha)
        decreased = running & ~(new_value >= value)
        if not (options.safeguard and any_lane(decreased)):
            return new_value
        length = where(decreased, 0.5 * length, length)
        halvings += 1
        if halvings > MAX_HALVINGS:
            running = running & ~decreased


@subroutine
def _compute_curve_point(
    point: SimdArray,
    value: Simd,
    step_size: Simd,
    f: SimdArray,
    truth: TrueProblem,
    surrogate: Surrogate,
) -> None:
    """Fill `point` with the current value of each of CURVES.

    The sum secrecy rate is scored on the true problem, with each user's rate clipped at 0.
    """
    signals = truth.signals
    noise = splat(1.0)
    if signals.shape.per_antenna:
        for n in range(f.shape[1]):
            noise = maximum(noise, antenna_load(f, n))
    compute_sinr(signals, f, noise)
    if signals.shape.mmse_links:
        compute_mmse_sinr(truth.mmse, signals, noise)
    compute_rate_terms(signals, truth.backoff, 0.0)
    sum_rate, sum_psi = splat(0.0), splat(0.0)
    for k in range(signals.shape.users):
        sum_rate += maximum(signals.term[k, k] - max_eavesdropper_term(signals.term, k), 0.0)
        sum_psi += surrogate.psi[k, k]
    point[0] = value + sum_psi * (1 / LN2)
    point[1] = value
    point[2] = sum_rate * (1 / LN2)
    point[3] = step_size


@subroutine
def _store_curve_point(curves: RealArray, point: SimdArray, queue: LaneQueue) -> None:
    """Copy each lane's point into the curves of its draw.

    The last entry of `point` is the number of the step. A lane where it is -1 is skipped.
    """
    values = as_scalars(point)
    size = len(CURVES)
    for lane in range(LANES):
        step = values[size, lane]
        if step >= 0:
            for i in range(size):
                curves[queue.current[lane], size * int(step) + i] = values[i, lane]


@subroutine
def _all_rows_equal(rows: RealArray) -> bool:
    """Return whether every draw has the same row."""
    for draw in range(1, len(rows)):
        for i in range(rows.shape[1]):
            if rows[draw, i] != rows[0, i]:
                return False
    return True


@kernel
def run_power_iteration(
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
    """Run Algorithm 1 on each draw. Every array has one row for each draw.

    Args:
        shape: with `h_rows` and `backoff_rows`, the `KernelInputs` of the design problem.
        true_shape: with `true_h_rows` and `true_backoff_rows`, those of the true problem. They
            are used only for the curves.
        options: the settings.
        f_rows: the starting precoders, (streams, N) of norm 1. It receives the results.
        outcomes: it receives the number of steps and the size of the last step.
        curves: (max_iterations + 1, CURVES) in each row. It receives the values at the start and
            after each step. If its rows are empty, no curves are computed.
    """
    signals = new_signals(shape)
    tree = new_factor_tree(shape)
    covariances = new_covariances(shape)
    true_signals = new_signals(true_shape)
    true_backoff = real_zeros(true_signals.term.shape)
    truth = TrueProblem(true_signals, new_mmse_receivers(true_shape), true_backoff)
    surrogate = Surrogate(
        backoff=real_zeros(signals.term.shape),
        omega=real_zeros(signals.term.shape),
        psi=real_zeros(signals.term.shape),
        user_weights=real_zeros((shape.users,)),
        rates=real_zeros((shape.users,)),
    )
    size = (shape.streams, shape.antennas)
    f, f_next, direction = complex_zeros(size), complex_zeros(size), complex_zeros(size)
    outcome = real_zeros((2,))
    curve_point = real_zeros((len(CURVES) + 1,))
    queue = new_lane_queue(len(h_rows))

    zero, one = splat(0.0), splat(1.0)
    for k in range(shape.users):
        surrogate.user_weights[k] = one
    value = zero
    running = one < zero  # false in every lane
    # With a fixed rho_tilde and the same backoffs in every draw, one linearisation serves them all.
    same_backoff = _all_rows_equal(backoff_rows)
    linearised = False

    while True:
        started = refill_lanes(queue, ~running, shape.sum_covariances)
        store_lanes(f, f_rows, queue.finished)
        store_lanes(outcome, outcomes, queue.finished)
        if any_lane(started):
            load_lanes(signals.h, h_rows, queue.started)
            load_lanes(true_signals.h, true_h_rows, queue.started)
            load_lanes(truth.backoff, true_backoff_rows, queue.started)
            load_lanes(surrogate.backoff, backoff_rows, queue.started)
            load_lanes(f, f_rows, queue.started)
            compute_covariances(covariances, signals)
            if options.rho_tilde > 0 and not (linearised and same_backoff):
                _linearise(surrogate, signals, options.rho_tilde)
                linearised = True
        elif not any_lane(running):
            return

        if any_lane(running):
            # Lines 3 to 5 of Algorithm 1: B^-1 A f = f + B^-1 (A - B) f, normalised.
            d_noise = compute_rate_gradient(direction, signals)
            for i in range(f.size):
                direction.flat[i] += d_noise * f.flat[i]
            factor_root(tree, covariances, signals, compute_coefficients(signals))
            solve_b_kkt(direction, tree, signals)
            step_and_normalise(f_next, f, one, direction, running)
            scaled_sum(direction, one, f_next, -one, f)
        # `direction` is now the step of the published algorithm. The safeguard may shorten it.
        value = _take_step(f_next, f, direction, value, running, signals, surrogate, options)
        if options.rho_tilde == 0:
            _linearise(surrogate, signals, options.rho_tilde)
            value = _surrogate_value(signals, surrogate, options.alpha)

        scaled_sum(direction, one, f_next, -one, f)
        step_size = sqrt(dot(direction, direction))
        copy(f, f_next)
        outcome[_STEPS] = where(started, zero, outcome[_STEPS] + where(running, one, zero))
        outcome[_LAST_STEP_SIZE] = where(running, step_size, outcome[_LAST_STEP_SIZE])
        if curves.shape[1]:
            _compute_curve_point(curve_point, value, step_size, f, truth, surrogate)
            curve_point[len(CURVES)] = where(running | started, outcome[_STEPS], -one)
            _store_curve_point(curves, curve_point, queue)
        # Line 2 of Algorithm 1: stop once |f(t) - f(t-1)| is within the tolerance.
        has_steps_left = outcome[_STEPS] < options.max_iterations
        running = running & (step_size > options.tolerance) & has_steps_left
        running = running | started
