"""Which draw is in which lane. A draw that is done leaves at once, and the next takes its lane.

Draws differ in their number of steps, so eight that waited for each other would idle for a third of
the time. A draw that has just arrived stays where it is for one step, which finds its value.
"""

from typing import NamedTuple

import numpy as np

from fblsec.algorithms.kernels.lanes import (
    LANES,
    Mask,
    Packs,
    any_lane,
    numbers_of,
    real_zeros,
    where,
)
from fblsec.support.arrays import IntArray, RealArray
from fblsec.support.compilation import allocator, step

NOBODY = -1
_STRETCH = 128  # numbers, whose packs stay in the cache until every lane has had its turn


class Seats(NamedTuple):
    seated: IntArray  # (LANES,): a draw or NOBODY, as in the next two
    leaving: IntArray  # at the last `exchange`
    arriving: IntArray
    waiting: IntArray  # the first draw that has had no seat, and the number of draws
    flags: Packs  # (1,)


@allocator
def new_seats(draws: int) -> Seats:
    lanes = np.empty((4, LANES), np.int64)
    for i in range(lanes.size):
        lanes.flat[i] = NOBODY
    lanes[3, 0], lanes[3, 1] = 0, draws
    return Seats(lanes[0], lanes[1], lanes[2], lanes[3], real_zeros((1,)))


@step
def exchange(seats: Seats, done: Mask, together: bool) -> Mask:
    """Returns the lanes that get a new draw. `together` waits until all are done."""
    seats.flags[0] = where(done, 0.0 if together and any_lane(~done) else 1.0, 0.0)
    flags = numbers_of(seats.flags)[0]
    for lane in range(LANES):
        seats.leaving[lane] = seats.seated[lane] if flags[lane] else NOBODY
        seats.arriving[lane] = NOBODY
        if flags[lane]:
            if seats.waiting[0] < seats.waiting[1]:
                seats.arriving[lane] = seats.waiting[0]
                seats.waiting[0] += 1
            seats.seated[lane] = seats.arriving[lane]
        flags[lane] = seats.arriving[lane] != NOBODY
    return seats.flags[0] > 0.0


@step
def load(packs: Packs, rows: RealArray, draws: IntArray) -> None:
    """Fill each lane with the row of its draw. A lane with NOBODY stays as it is."""
    numbers, size = numbers_of(packs), rows.shape[1]
    for first in range(0, size, _STRETCH):
        for lane in range(LANES):
            if draws[lane] != NOBODY:
                row, part = rows[draws[lane], first : first + _STRETCH], numbers[first:]
                for i in range(len(row)):
                    part[i, lane] = row[i]


@step
def store(packs: Packs, rows: RealArray, draws: IntArray) -> None:
    """Write each lane to the row of its draw."""
    numbers = numbers_of(packs)
    for lane in range(LANES):
        if draws[lane] != NOBODY:
            row = rows[draws[lane]]
            for i in range(len(row)):
                row[i] = numbers[i, lane]
