"""The assignment of draws to SIMD lanes. When a draw finishes, the next one takes its lane at once.

Draws need different numbers of steps. If eight draws waited for each other, the lanes would be idle
for a third of the time. A newly loaded draw does not move in its first step, which only computes
its starting value.
"""

from typing import NamedTuple

import numpy as np

from fblsec.algorithms.kernels.lanes import (
    LANES,
    Mask,
    SimdArray,
    any_lane,
    as_scalars,
    real_zeros,
    where,
)
from fblsec.support.arrays import IntArray, RealArray
from fblsec.support.compilation import allocator, subroutine

NO_DRAW = -1
_LOAD_TILE = 128  # this many SIMD values stay in the cache until every lane has been filled


class LaneQueue(NamedTuple):
    """The draw in each lane, and the draws that still wait. An empty lane has `NO_DRAW`.

    Attributes:
        current: (LANES,), the draw in each lane.
        finished: (LANES,), the draw that left each lane in the last `refill_lanes`.
        started: (LANES,), the draw that entered each lane in the last `refill_lanes`.
        waiting: its first two entries are the next draw to start and the number of draws.
        flags: (1,), working space for converting between a mask and one number for each lane.
    """

    current: IntArray
    finished: IntArray
    started: IntArray
    waiting: IntArray
    flags: SimdArray


@allocator
def new_lane_queue(draws: int) -> LaneQueue:
    """Return a queue in which all lanes are empty and this many draws wait."""
    table = np.empty((4, LANES), np.int64)
    for i in range(table.size):
        table.flat[i] = NO_DRAW
    table[3, 0], table[3, 1] = 0, draws
    return LaneQueue(table[0], table[1], table[2], table[3], real_zeros((1,)))


@subroutine
def refill_lanes(queue: LaneQueue, done: Mask, wait_for_all: bool) -> Mask:
    """Give the lanes that are done to waiting draws, and return the lanes that got a new draw.

    With `wait_for_all`, no lane changes until every lane is done.
    """
    must_wait = wait_for_all and any_lane(~done)
    queue.flags[0] = where(done, 0.0 if must_wait else 1.0, 0.0)
    flags = as_scalars(queue.flags)[0]
    for lane in range(LANES):
        queue.finished[lane] = queue.current[lane] if flags[lane] else NO_DRAW
        queue.started[lane] = NO_DRAW
        if flags[lane]:
            if queue.waiting[0] < queue.waiting[1]:
                queue.started[lane] = queue.waiting[0]
                queue.waiting[0] += 1
            queue.current[lane] = queue.started[lane]
        flags[lane] = queue.started[lane] != NO_DRAW
    return queue.flags[0] > 0.0


@subroutine
def load_lanes(target: SimdArray, rows: RealArray, draws: IntArray) -> None:
    """Copy row `draws[lane]` into each lane of `target`. A lane with `NO_DRAW` is not changed."""
    scalars = as_scalars(target)
    for first in range(0, rows.shape[1], _LOAD_TILE):
        for lane in range(LANES):
            if draws[lane] != NO_DRAW:
                row = rows[draws[lane], first : first + _LOAD_TILE]
                tile = scalars[first:]
                for i in range(len(row)):
                    tile[i, lane] = row[i]


@subroutine
def store_lanes(source: SimdArray, rows: RealArray, draws: IntArray) -> None:
    """Copy each lane of `source` into row `draws[lane]`. A lane with `NO_DRAW` is skipped."""
    scalars = as_scalars(source)
    for lane in range(LANES):
        if draws[lane] != NO_DRAW:
            row = rows[draws[lane]]
            for i in range(len(row)):
                row[i] = scalars[i, lane]
