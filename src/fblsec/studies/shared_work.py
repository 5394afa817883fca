"""A cache for what the jobs of a sweep share within one process: generated channels and `R_inf`."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")

MAX_CACHE_BYTES = 2**27


@dataclass
class _Cache:
    """The state of the cache.

    Attributes:
        entries: each value and its size in bytes by key, with the least recently used first.
        total_bytes: the sum of these sizes.
        enabled: whether a job of a sweep is running.
    """

    entries: OrderedDict[str, tuple[Any, int]] = field(default_factory=OrderedDict)
    total_bytes: int = 0
    enabled: bool = False


_cache = _Cache()
_lock = threading.Lock()


@contextmanager
def sharing_work() -> Iterator[None]:
    """Enable the cache for one job. Its entries stay for the next job of this process."""
    _cache.enabled = True
    try:
        yield
    finally:
        _cache.enabled = False


def forget_shared_work() -> None:
    """Empty the cache."""
    with _lock:
        _cache.entries.clear()
        _cache.total_bytes = 0


def get_or_compute(key: str, compute: Callable[[], T], bytes_of: Callable[[T], int]) -> T:
    """Return the value that is cached under a key, or else `compute()`.

    Nothing is cached outside `sharing_work`. If the cache exceeds `MAX_CACHE_BYTES`, as measured
    by `bytes_of(value)`, the least recently used values are dropped.
    """
    if not _cache.enabled:
        return compute()
    with _lock:
        if key in _cache.entries:
            _cache.entries.move_to_end(key)
            cached, _ = _cache.entries[key]
            return cached
    value = compute()
    size = bytes_of(value)
    with _lock:
        _cache.entries[key] = value, size
        _cache.total_bytes += size
        while _cache.total_bytes > MAX_CACHE_BYTES:
            _, (_, dropped_size) = _cache.entries.popitem(last=False)
            _cache.total_bytes -= dropped_size
    return value
