"""Work that the jobs of a sweep share within one process: generated channels, and `R_inf`."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_BYTES = 2**27


class _Shelf:
    """What was used longest ago goes first."""

    def __init__(self) -> None:
        self.items: OrderedDict[str, tuple[Any, int]] = OrderedDict()
        self.bytes, self.lock = 0, threading.Lock()


_shelves: list[_Shelf] = []


@contextmanager
def sharing_work() -> Iterator[None]:
    _shelves.append(_Shelf())
    try:
        yield
    finally:
        _shelves.pop()


def shared(key: str, make: Callable[[], T], size: Callable[[T], int]) -> T:
    """`make()`, or within `sharing_work` what it gave for this key before. Nobody may change it."""
    if not _shelves:
        return make()
    shelf = _shelves[-1]
    with shelf.lock:
        if key in shelf.items:
            shelf.items.move_to_end(key)
            return shelf.items[key][0]
    made = make()
    with shelf.lock:
        shelf.items[key] = made, size(made)
        shelf.bytes += size(made)
        while shelf.bytes > _MOST_BYTES:
            shelf.bytes -= shelf.items.popitem(last=False)[1][1]
    return made
