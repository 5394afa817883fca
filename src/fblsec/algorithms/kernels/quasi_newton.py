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
from fblsec.algorithms.kernels.balancing import even_out, renew
from fblsec.algorithms.kernels.combining import add_curvature
from fblsec.algorithms.kernels.lanes import (
    LANES,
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
from fblsec.algorithms.kernels.objective import Objective, Smoothing, evaluate, new_objective, slope
from fblsec.algorithms.kernels.packs import LN2, TINY, combine, copy, dot, load, move, store
from fblsec.algorithms.kernels.reception import Reception, Shape, new_reception
from fblsec.algorithms.kernels.summed import find_covariances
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
def _climb(
    vectors: Packs,
    objective: Objective,
    smoothing: Smoothing,
    tolerance: float,
    most_steps: int,
    history: History,
    tree: Factors,
    heard: Reception,
    outcome: Packs,
) -> None:
    """Ascend until three steps in a row each gain under `tolerance` bits."""
    f, f_next, direction, gradient = vectors[0], vectors[1], vectors[2], vectors[3]
    zero, one = splat(0.0), splat(1.0)
    value = evaluate(heard, f, objective, smoothing)
    slope(gradient, heard, f, objective)
    running, stalls = one > zero, zero
    for t in range(most_steps):
        copy(direction, gradient)
        _two_loops(direction, history, t, tree, heard, objective)
        rise = (2 / LN2) * dot(gradient, direction)
        running = running & (rise > zero)
        reached = _line_search(
            f_next, f, direction, value, rise, running, heard, objective, smoothing
        )

        s, y = history.s[t % MEMORY], history.y[t % MEMORY]
        combine(s, one, f_next, -one, f)
        copy(f, f_next)
        copy(y, gradient)
        slope(gradient, heard, f, objective)
        combine(y, one, y, -one, gradient)
        curvature = dot(s, y)
        usable = curvature > 1e-10 * sqrt(dot(s, s) * dot(y, y)) + TINY
        history.inverse_curvature[t % MEMORY] = where(usable, 1.0 / curvature, zero)

        outcome[0] += where(running, one, zero)
        stalls = where(reached - value > tolerance, zero, stalls + 1.0)
        running, value = running & (stalls < 3.0), reached
        if not any_lane(running):
            break
    outcome[1] = where(running, zero, one)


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

    The other arrays have a row for each draw. `f_rows` holds the starts, (streams, N) of norm
    1, and receives the results. `outcomes` receives the number of steps, and 1 if the last stage
    met its tolerance.
    """
    heard, tree = new_reception(shape), new_tree(shape)
    objective, outcome = new_objective(shape, heard), real_zeros((2,))
    vectors = complex_zeros((4, shape.streams, shape.antennas))
    ring = (MEMORY, shape.streams, shape.antennas)
    history = History(
        complex_zeros(ring), complex_zeros(ring), real_zeros((MEMORY,)), real_zeros((MEMORY,))
    )
    for first in range(0, len(h_rows), LANES):
        load(heard.h, h_rows, first)
        load(objective.backoff, backoff_rows, first)
        load(objective.served, served_rows, first)
        load(vectors[0], f_rows, first)
        find_covariances(objective.covariances, heard)
        outcome[0] = splat(0.0)
        even_out(objective.users)
        even_out(objective.antennas)
        for i in range(len(stages)):
            renew(objective.users)
            renew(objective.antennas)
            smoothing = Smoothing(stages[i, 0], stages[i, 1], stages[i, 2], stages[i, 3])
            tolerance, steps = stages[i, 4], int(stages[i, 5])
            _climb(vectors, objective, smoothing, tolerance, steps, history, tree, heard, outcome)
        store(vectors[0], f_rows, first)
        store(outcome, outcomes, first)
