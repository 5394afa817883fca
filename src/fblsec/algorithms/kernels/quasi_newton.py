"""Limited-memory BFGS on the secrecy rate itself, for a given set of served users.

`B_KKT` stands in for the initial Hessian. It holds the curvature of nulling, which grows with the
SNR, so the number of steps hardly depends on the power.
"""

from typing import NamedTuple

from fblsec.algorithms.kernels.b_kkt import (
    factor_root,
    find_coefficients,
    new_tree,
    solve_from_root,
)
from fblsec.algorithms.kernels.covariance_sum import find_covariances
from fblsec.algorithms.kernels.lane_queue import exchange, load, new_seats, store
from fblsec.algorithms.kernels.lanes import (
    Mask,
    Pack,
    Packs,
    any_lane,
    complex_zeros,
    maximum,
    real_zeros,
    splat,
    sqrt,
    where,
)
from fblsec.algorithms.kernels.ldl import Factors
from fblsec.algorithms.kernels.mmse import add_curvature
from fblsec.algorithms.kernels.objective import Objective, Smoothing, evaluate, new_objective, slope
from fblsec.algorithms.kernels.sinr import Reception, Shape, new_reception
from fblsec.algorithms.kernels.smooth_maximum import even_out, renew
from fblsec.algorithms.kernels.vector_math import LN2, TINY, combine, copy, dot, move
from fblsec.support.arrays import RealArray
from fblsec.support.compilation import kernel, step

MEMORY = 8
MOST_CUTS = 12  # of one step's length
SUFFICIENT_GAIN = 1e-4  # Armijo's share of the gain that the gradient promises


class History(NamedTuple):
    """The last MEMORY steps s, and falls y of the gradient, in a ring."""

    s: Packs
    y: Packs
    inverse_curvature: Packs  # 1 / (s . y); 0 for a pair that is not used
    first_loop: Packs  # the coefficients that the first loop leaves for the second


@step
def _two_loops(
    direction: Packs,
    history: History,
    count: int,
    tree: Factors,
    heard: Reception,
    objective: Objective,
) -> None:
    """Turn a gradient into the quasi-Newton direction, by the two-loop recursion."""
    one, oldest = splat(1.0), max(count - MEMORY, 0)
    for t in range(count - 1, oldest - 1, -1):
        i = t % MEMORY
        history.first_loop[i] = history.inverse_curvature[i] * dot(history.s[i], direction)
        combine(direction, one, direction, -history.first_loop[i], history.y[i])
    factor_root(tree, objective.covariances, heard, find_coefficients(heard))
    if heard.shape.combined:
        add_curvature(tree, objective.combiners, heard)
    solve_from_root(direction, tree, heard)
    for t in range(oldest, count):
        i = t % MEMORY
        second_loop = history.inverse_curvature[i] * dot(history.y[i], direction)
        combine(direction, one, direction, history.first_loop[i] - second_loop, history.s[i])


@step
def _line_search(
    f_next: Packs,
    f: Packs,
    direction: Packs,
    value: Pack,
    rise: Pack,
    running: Mask,
    heard: Reception,
    objective: Objective,
    smoothing: Smoothing,
) -> Pack:
    """Cut the step back, to the vertex of a fitted parabola, until it gains enough.

    `rise` is the derivative along the direction. A lane that finds no gain stays where it is.
    """
    length, cuts = 1.0 / maximum(sqrt(dot(direction, direction)), 1.0), 0
    while True:
        move(f_next, f, length, direction, running)
        reached = evaluate(heard, f_next, objective, smoothing)
        short = running & ~(reached >= value + SUFFICIENT_GAIN * length * rise)
        if not any_lane(short):
            return reached
        vertex = 0.5 * length * rise / (value + length * rise - reached)
        length = where(short, length * maximum(vertex, 0.1), length)
        cuts += 1
        if cuts > MOST_CUTS:
            running = running & ~short


@step
def _step(
    vectors: Packs,
    value: Pack,
    running: Mask,
    count: int,
    objective: Objective,
    smoothing: Smoothing,
    history: History,
    tree: Factors,
    heard: Reception,
) -> tuple[Pack, Mask]:
    """Returns the value reached, and the running lanes that had a way up. The others stay."""
    f, f_next, direction, gradient = vectors[0], vectors[1], vectors[2], vectors[3]
    zero, one = splat(0.0), splat(1.0)
    copy(direction, gradient)
    if any_lane(running):
        _two_loops(direction, history, count, tree, heard, objective)
    rise = (2 / LN2) * dot(gradient, direction)
    running = running & (rise > zero)
    reached = _line_search(f_next, f, direction, value, rise, running, heard, objective, smoothing)

    s, y = history.s[count % MEMORY], history.y[count % MEMORY]
    combine(s, one, f_next, -one, f)
    copy(f, f_next)
    copy(y, gradient)
    slope(gradient, heard, f, objective)
    combine(y, one, y, -one, gradient)
    curvature = dot(s, y)
    usable = curvature > 1e-10 * sqrt(dot(s, s) * dot(y, y)) + TINY
    history.inverse_curvature[count % MEMORY] = where(usable, 1.0 / curvature, zero)
    for i in range(y.size):  # the lane's next draw multiplies it by 0, which a NaN would outlast
        y.flat[i] = where(usable, y.flat[i], s.flat[i])
    return reached, running


@step
def _begin_stage(
    settings: Packs,
    stages: RealArray,
    stage: Pack,
    lanes: Mask,
    history: History,
    objective: Objective,
) -> None:
    """`settings` receives each lane's row of `stages`."""
    for i in range(len(stages)):
        for column in range(len(settings)):
            settings[column] = where(stage >= i, stages[i, column], settings[column])
    for i in range(MEMORY):
        history.inverse_curvature[i] = where(lanes, 0.0, history.inverse_curvature[i])
    renew(objective.users, lanes)
    renew(objective.antennas, lanes)


@kernel
def ascend(
    shape: Shape,
    h_rows: RealArray,
    backoff_rows: RealArray,
    served_rows: RealArray,
    stages: RealArray,
    f_rows: RealArray,
    outcomes: RealArray,
) -> None:
    """Climb through the stages, each a row of `Smoothing`, tolerance and most steps.

    A stage ends once three steps in a row each gain under its tolerance, in bits. The other arrays
    have a row for each draw. `f_rows` holds the starts, (streams, N) of norm 1, and receives the
    results. `outcomes` receives the number of steps, and 1 if the last stage met its tolerance.
    """
    heard, tree = new_reception(shape), new_tree(shape)
    objective, outcome = new_objective(shape, heard), real_zeros((2,))
    vectors = complex_zeros((4, shape.streams, shape.antennas))
    ring = (MEMORY, shape.streams, shape.antennas)
    history = History(
        complex_zeros(ring), complex_zeros(ring), real_zeros((MEMORY,)), real_zeros((MEMORY,))
    )
    seats, settings = new_seats(len(h_rows)), real_zeros((stages.shape[1],))
    zero, one, count = splat(0.0), splat(1.0), 0
    value, stalls, steps, stage, running = zero, zero, zero, splat(len(stages)), one < zero

    while True:
        beginning = ~running
        if any_lane(beginning):
            stage = where(running, stage, stage + 1.0)
            done = stage >= len(stages)
            arrived = exchange(seats, done, shape.summed)
            store(vectors[0], f_rows, seats.leaving)
            store(outcome, outcomes, seats.leaving)
            if any_lane(arrived):
                load(heard.h, h_rows, seats.arriving)
                load(objective.backoff, backoff_rows, seats.arriving)
                load(objective.served, served_rows, seats.arriving)
                load(vectors[0], f_rows, seats.arriving)
                find_covariances(objective.covariances, heard)
                stage, outcome[0] = where(arrived, zero, stage), where(arrived, zero, outcome[0])
            elif not any_lane(~done):
                return
            even_out(objective.users, done)
            even_out(objective.antennas, done)
            _begin_stage(settings, stages, stage, beginning, history, objective)
            beginning = beginning & (stage < len(stages))

        smoothing = Smoothing(settings[0], settings[1], settings[2], settings[3])
        reached, moved = _step(
            vectors, value, running, count, objective, smoothing, history, tree, heard
        )
        counted = where(moved, one, zero)
        steps, outcome[0] = where(beginning, zero, steps + counted), outcome[0] + counted
        stalls = where(beginning | (reached - value > settings[4]), zero, stalls + 1.0)
        gaining = moved & (stalls < 3.0)
        outcome[1] = where(running, where(gaining, zero, one), outcome[1])
        running, value, count = beginning | (gaining & (steps < settings[5])), reached, count + 1
