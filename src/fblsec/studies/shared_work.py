"""A cache for what the jobs of a sweep share within one process: generated channels and `R_inf`."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from cachetools import LRUCache, cached

T = TypeVar("T")

MAX_CACHE_BYTES = 2**27

# Each entry is a value and its size in bytes.
_cache: LRUCache[str, tuple[Any, int]] = LRUCache(MAX_CACHE_BYTES, lambda entry: entry[1])
_lock = threading.Lock()
_in_job_of_sweep = threading.Event()


@contextmanager
def sharing_work() -> Iterator[None]:
    """Enable the cache for one job. Its entries stay for the next job of this process."""
    _in_job_of_sweep.set()
    try:
        yield
    finally:
        _in_job_of_sweep.clear()


def forget_shared_work() -> None:
    """Empty the cache."""
    with _lock:
        _cache.clear()


def get_or_compute(key: str, compute: Callable[[], T], bytes_of: Callable[[T], int]) -> T:
    """Return the value that is cached under a key, or else `compute()`.

    Nothing is cached outside `sharing_work`. If the cache exceeds `MAX_CACHE_BYTES`, as measured
    by `bytes_of(value)`, the least recently used values are dropped.
    """
    if not _in_job_of_sweep.is_set():
        return compute()

    @cached(_cache, key=lambda: key, lock=_lock)
    def entry() -> tuple[T, int]:
        value = compute()
        return value, bytes_of(value)

    return entry()[0]
