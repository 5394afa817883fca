"""Limited-memory BFGS on the smoothed objective, for a given set of served users.

`B_KKT` is used as the initial Hessian. It contains the curvature that comes from nulling, which
grows with the SNR. The number of steps therefore hardly depends on the transmit power.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.b_kkt import (
    compute_coefficients,
    factor_root,
    new_factor_tree,
    solve_b_kkt,
)
from fblsec.algorithms.kernels.covariance_sum import compute_covariances
from fblsec.algorithms.kernels.lane_queue import (
    load_lanes,
    new_lane_queue,
    refill_lanes,
    store_lanes,
)
from fblsec.algorithms.kernels.lanes import (
    Mask,
    Simd,
    SimdArray,
    any_lane,
    complex_zeros,
    maximum,
    real_zeros,
    splat,
    sqrt,
    where,
)
from fblsec.algorithms.kernels.ldl import LdlFactors
from fblsec.algorithms.kernels.mmse import add_mmse_curvature
from fblsec.algorithms.kernels.objective import (
    SmoothedObjective,
    Smoothing,
    compute_gradient,
    compute_value,
    new_objective,
)
from fblsec.algorithms.kernels.sinr import Shape, Signals, new_signals
from fblsec.algorithms.kernels.smooth_maximum import reset_softmax, update_priors
from fblsec.algorithms.kernels.vector_math import (
    LN2,
    TINY,
    copy,
    dot,
    scaled_sum,
    step_and_normalise,
)
from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel, subroutine

MEMORY = 8  # the number of past steps that L-BFGS keeps
MAX_BACKTRACKS = 12  # in one line search
ARMIJO_FRACTION = 1e-4  # a step must gain this fraction of what the gradient predicts
_MIN_BACKTRACK_FACTOR = 0.1
_MAX_STALLS = 3.0  # a stage ends after this many steps in a row that gain too little
_TOLERANCE, _MAX_STEPS = 4, 5  # the columns of `stages` after the four of `Smoothing`
_STEPS, _CONVERGED = 0, 1  # the columns of `outcomes`


class History(NamedTuple):
    """The last MEMORY steps of L-BFGS, in a circular buffer.

    Attributes:
        s: (MEMORY, streams, N), the changes of f.
        y: (MEMORY, streams, N), the decreases of the gradient.
        inverse_curvature: (MEMORY,), `1 / (s . y)`, or 0 for a pair that is not used.
        coefficients: (MEMORY,), passed from the first loop of the recursion to the second.
    """

    s: SimdArray
    y: SimdArray
    inverse_curvature: SimdArray
    coefficients: SimdArray


@subroutine
def _two_loop_recursion(
    direction: SimdArray,
    history: History,
    iteration: int,
    tree: LdlFactors,
    signals: Signals,
    objective: SmoothedObjective,
) -> None:
    """Replace the gradient in `direction` (streams, N) by the quasi-Newton direction."""
    one = splat(1.0)
    oldest = max(iteration - MEMORY, 0)
    for t in range(iteration - 1, oldest - 1, -1):
        i = t % MEMORY
        history.coefficients[i] = history.inverse_curvature[i] * dot(history.s[i], direction)
        scaled_sum(direction, one, direction, -history.coefficients[i], history.y[i])
    factor_root(tree, objective.covariances, signals, compute_coefficients(signals))
    if signals.shape.mmse_links:
        add_mmse_curvature(tree, objective.mmse, signals)
    solve_b_kkt(direction, tree, signals)
    for t in range(oldest, iteration):
        i = t % MEMORY
        correction = history.inverse_curvature[i] * dot(history.y[i], direction)
        scaled_sum(direction, one, direction, history.coefficients[i] - correction, history.s[i])


@subroutine
def _line_search(
    f_next: SimdArray,
    f: SimdArray,
    direction: SimdArray,
    value: Simd,
    slope: Simd,
    running: Mask,
    signals: Signals,
    objective: SmoothedObjective,
    smoothing: Smoothing,
) -> Simd:
    """Set `f_next` by backtracking until the Armijo condition holds, and return the value there.

    `value` is the value at f, and `slope` is its derivative along the direction. Each backtrack
    goes to the vertex of a fitted parabola. A lane that finds no gain stays at f.
    """
    length = 1.0 / maximum(sqrt(dot(direction, direction)), 1.0)
    backtracks = 0
    while True:
        step_and_normalise(f_next, f, length, direction, running)
        new_value = compute_value(signals, f_next, objective, smoothing)
        rejected = running & ~(new_value >= value + ARMIJO_FRACTION * length * slope)
        if not any_lane(rejected):
            return new_value
        vertex = 0.5 * length * slope / (value + length * slope - new_value)
        length = where(rejected, length * maximum(vertex, _MIN_BACKTRACK_FACTOR), length)
        backtracks += 1
        if backtracks > MAX_BACKTRACKS:
            running = running & ~rejected


@subroutine
def _take_step(
    vectors: SimdArray,
    value: Simd,
    running: Mask,
    iteration: int,
    objective: SmoothedObjective,
    smoothing: Smoothing,
    history: History,
    tree: LdlFactors,
    signals: Signals,
) -> tuple[Simd, Mask]:
    """Take one L-BFGS step, and update f, the gradient and the history.

    `vectors` (4, streams, N) holds f, working space for the next f and the direction, and the
    gradient. Returns the new value, and the running lanes that had an ascent direction. The other
    lanes stay at f.
    """
    f, f_next, direction, gradient = vectors[0], vectors[1], vectors[2], vectors[3]
    zero, one = splat(0.0), splat(1.0)
    copy(direction, gradient)
    if any_lane(running):
        _two_loop_recursion(direction, history, iteration, tree, signals, objective)
    slope = (2 / LN2) * dot(gradient, direction)
    running = running & (slope > zero)
    new_value = _line_search(
        f_next, f, direction, value, slope, running, signals, objective, smoothing
    )

    s, y = history.s[iteration % MEMORY], history.y[iteration % MEMORY]
    scaled_sum(s, one, f_next, -one, f)
    copy(f, f_next)
    copy(y, gradient)
    compute_gradient(gradient, signals, f, objective)
    scaled_sum(y, one, y, -one, gradient)
    curvature = dot(s, y)
    usable = curvature > 1e-10 * sqrt(dot(s, s) * dot(y, y)) + TINY
    history.inverse_curvature[iteration % MEMORY] = where(usable, 1.0 / curvature, zero)
    # An unused y is multiplied by 0, also for the lane's next draw. So it must not contain a NaN.
    for i in range(y.size):
        y.flat[i] = where(usable, y.flat[i], s.flat[i])
    return new_value, running


@subroutine
def _begin_stage(
    settings: SimdArray,
    stages: RealArray,
    stage: Simd,
    lanes: Mask,
    history: History,
    objective: SmoothedObjective,
) -> None:
    """Start a new stage in these lanes: clear their history and update their priors.

    `settings` receives, in every lane, the row of `stages` that `stage` selects.
    """
    for i in range(len(stages)):
        for column in range(len(settings)):
            settings[column] = where(stage >= i, stages[i, column], settings[column])
    for i in range(MEMORY):
        history.inverse_curvature[i] = where(lanes, 0.0, history.inverse_curvature[i])
    update_priors(objective.users, lanes)
    update_priors(objective.antennas, lanes)


@kernel
def run_lbfgs(
    shape: Shape,
    h_rows: RealArray,
    backoff_rows: RealArray,
    user_weight_rows: RealArray,
    stages: RealArray,
    f_rows: RealArray,
    outcomes: RealArray,
) -> None:
    """Maximise the smoothed objective of each draw, in stages with different smoothing.

    Every array but `stages` has one row for each draw.

    Args:
        shape: with `h_rows` and `backoff_rows`, the `KernelInputs` of the problem.
        user_weight_rows: (K,) in each row: each user's weight, or 0 if it is not served.
        stages: (stages, 6): the four fields of `Smoothing`, the tolerance in bit/s/Hz, and the
            most steps. A stage ends once three steps in a row each gain no more than its tolerance.
        f_rows: the starting precoders, (streams, N) of norm 1. It receives the results.
        outcomes: it receives the number of steps, and 1 if the last stage met its tolerance.
    """
    signals = new_signals(shape)
    tree = new_factor_tree(shape)
    objective = new_objective(shape, signals)
    vectors = complex_zeros((4, shape.streams, shape.antennas))  # the first is f
    history = History(
        s=complex_zeros((MEMORY, shape.streams, shape.antennas)),
        y=complex_zeros((MEMORY, shape.streams, shape.antennas)),
        inverse_curvature=real_zeros((MEMORY,)),
        coefficients=real_zeros((MEMORY,)),
    )
    outcome = real_zeros((2,))
    settings = real_zeros((stages.shape[1],))
    queue = new_lane_queue(len(h_rows))

    zero, one = splat(0.0), splat(1.0)
    value, stalls, stage_steps = zero, zero, zero
    stage = splat(len(stages))  # past the last stage, so that every lane takes a new draw
    running = one < zero  # false in every lane
    iteration = 0

    while True:
        new_stage = ~running
        if any_lane(new_stage):
            stage = where(running, stage, stage + 1.0)
            done = stage >= len(stages)
            started = refill_lanes(queue, done, shape.sum_covariances)
            store_lanes(vectors[0], f_rows, queue.finished)
            store_lanes(outcome, outcomes, queue.finished)
            if any_lane(started):
                load_lanes(signals.h, h_rows, queue.started)
                load_lanes(objective.backoff, backoff_rows, queue.started)
                load_lanes(objective.user_weights, user_weight_rows, queue.started)
                load_lanes(vectors[0], f_rows, queue.started)
                compute_covariances(objective.covariances, signals)
                stage = where(started, zero, stage)
                outcome[_STEPS] = where(started, zero, outcome[_STEPS])
            elif not any_lane(~done):
                return
            reset_softmax(objective.users, done)
            reset_softmax(objective.antennas, done)
            _begin_stage(settings, stages, stage, new_stage, history, objective)
            new_stage = new_stage & (stage < len(stages))

        # A lane in a new stage does not move in this step. It only gets its value and gradient.
        smoothing = Smoothing(settings[0], settings[1], settings[2], settings[3])
        new_value, moved = _take_step(
            vectors, value, running, iteration, objective, smoothing, history, tree, signals
        )
        steps_taken = where(moved, one, zero)
        stage_steps = where(new_stage, zero, stage_steps + steps_taken)
        outcome[_STEPS] = outcome[_STEPS] + steps_taken
        stalls = where(new_stage | (new_value - value > settings[_TOLERANCE]), zero, stalls + 1.0)
        improving = moved & (stalls < _MAX_STALLS)
        outcome[_CONVERGED] = where(running, where(improving, zero, one), outcome[_CONVERGED])
        running = new_stage | (improving & (stage_steps < settings[_MAX_STEPS]))
        value = new_value
        iteration += 1
