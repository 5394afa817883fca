"""Work that the jobs of a sweep share within one process: generated channels, and `R_inf`."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, TypeVar

T = TypeVar("T")

_MOST_BYTES = 2**27


class _Shelf:
    """What was used longest ago goes first."""

    items: ClassVar[OrderedDict[str, tuple[Any, int]]] = OrderedDict()
    lock, size, in_use = threading.Lock(), 0, False


@contextmanager
def sharing_work() -> Iterator[None]:
    """Around a job. What it leaves is there for the next job of this process."""
    _Shelf.in_use = True
    try:
        yield
    finally:
        _Shelf.in_use = False


def forget_shared_work() -> None:
    with _Shelf.lock:
        _Shelf.items.clear()
        _Shelf.size = 0


def shared(key: str, make: Callable[[], T], size: Callable[[T], int]) -> T:
    """`make()`, or within `sharing_work` what it gave for this key before."""
    if not _Shelf.in_use:
        return make()
    with _Shelf.lock:
        if key in _Shelf.items:
            _Shelf.items.move_to_end(key)
            return _Shelf.items[key][0]
    made = make()
    with _Shelf.lock:
        _Shelf.items[key] = made, size(made)
        _Shelf.size += size(made)
        while _Shelf.size > _MOST_BYTES:
            _Shelf.size -= _Shelf.items.popitem(last=False)[1][1]
    return made
