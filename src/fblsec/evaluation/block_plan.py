"""Cutting a run into blocks of draws that fit in memory, and working on them in threads."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from fblsec.algorithms.kernels.lanes import LANES
from fblsec.channels.batch import Sizes
from fblsec.model.conditions import Conditions
from fblsec.support.limits import available_memory, require_memory

T = TypeVar("T")

_BLOCK_BYTES = 2**26
_MOST_DRAWS = 2048  # in a block; enough to hide the interpreter's share of the time
# Launchers set these to a worker's share of the cores.
_THREAD_LIMITS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")


def default_threads(workers: int = 1) -> int:
    """One worker's share of the usable cores, of which a launcher may allow fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [int(os.environ[n]) for n in _THREAD_LIMITS if os.environ.get(n, "").isdecimal()]
    return max(min([cores or 1, *limits]) // workers, 1)


def uncertain_links(sizes: Sizes, conditions: Conditions, covariances: bool) -> int:
    """How many links of a draw may have a matrix; `covariances` if the channels come with some."""
    mode = conditions.csi.mode
    theirs = sizes.eavesdroppers * (covariances or mode != "perfect")
    return theirs + sizes.users * (mode == "estimated")


def draw_bytes(sizes: Sizes, uncertain: int, curve_steps: int) -> int:
    """A generous bound on the memory that one draw takes while its block is being solved."""
    _, antennas, users, eavesdroppers = sizes
    links, matrices = users + eavesdroppers, 6 * uncertain * antennas**2
    return 16 * (24 * links * antennas + 8 * links**2 + matrices + 8 * curve_steps)


def _workspace_bytes(sizes: Sizes, uncertain: int, conditions: Conditions) -> int:
    """What one thread's kernels hold: the factors, the links and the quasi-Newton history."""
    _, antennas, users, eavesdroppers = sizes
    links, combined = users + eavesdroppers, conditions.largest_receiver(eavesdroppers)
    whole = uncertain or conditions.scenario.power_constraint == "per_antenna"
    size, rows = antennas if whole else min(antennas, links), links + uncertain * antennas
    factors = users.bit_length() + 3 + uncertain
    packs = factors * size**2 + rows * (size + 2 * links) + 24 * links * size
    return 16 * LANES * (packs + 4 * links**2 + (users + 1) * eavesdroppers * combined)


@dataclass(frozen=True)
class Blocks:
    """How many draws make a block, and how many blocks are worked on at once."""

    draws: int
    size: int
    threads: int

    @classmethod
    def plan(
        cls,
        sizes: Sizes,
        conditions: Conditions,
        *,
        covariances: bool,
        curve_steps: int,
        threads: int | None,
        chunk: int | None,
        kept_bytes: float,
    ) -> "Blocks":
        """Refuse a run that cannot fit in memory. `kept_bytes` is what the caller keeps of it."""
        uncertain = uncertain_links(sizes, conditions, covariances)
        threads, each = threads or default_threads(), draw_bytes(sizes, uncertain, curve_steps)
        workspace = _workspace_bytes(sizes, uncertain, conditions)
        fitting = min(max(_BLOCK_BYTES // each, 1), _MOST_DRAWS)
        if fitting < LANES:  # fewer draws would cost the kernels just as much
            spare = (available_memory() - kept_bytes) / (2 * threads) - workspace
            fitting = int(min(max(spare // each, fitting), LANES))
        rounds = math.ceil(sizes.draws / (threads * fitting))
        even = LANES * math.ceil(sizes.draws / (threads * rounds * LANES))
        size = min(chunk or (even if fitting >= LANES else fitting), sizes.draws)
        one_thread = size * each + workspace
        what = "a run of {:,} draws with N={}, K={} and M={}".format(*sizes)
        require_memory(
            kept_bytes + one_thread, what, "use fewer draws or a smaller system or chunk"
        )
        room = int((available_memory() - kept_bytes) // one_thread)
        return cls(sizes.draws, size, max(min(threads, room), 1))

    def map(self, work: Callable[[int, int], T]) -> Iterator[T]:
        """`work(start, stop)` for each block, in order, with few results waiting at a time.

        BLAS is held to one thread, so cores are not shared out twice and sums keep their order.
        """
        spans = ((at, min(at + self.size, self.draws)) for at in range(0, self.draws, self.size))
        with _thread_pools().limit(limits=1, user_api="blas"):
            if self.threads == 1:
                yield from (work(*span) for span in spans)
                return
            pool = ThreadPoolExecutor(self.threads)
            waiting: deque[Future[T]] = deque()
            try:
                for span in spans:
                    waiting.append(pool.submit(work, *span))
                    if len(waiting) > self.threads:
                        yield waiting.popleft().result()
                while waiting:
                    yield waiting.popleft().result()
            finally:
                pool.shutdown(cancel_futures=True)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
