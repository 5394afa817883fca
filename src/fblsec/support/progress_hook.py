"""Progress of long passes over files. The library shows none; a command says how to."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
# From a name, a total and a unit to a function that takes the count done so far.
Display = Callable[[str, int, str], AbstractContextManager[Callable[[int], None]]]

_PATIENCE = 0.5  # seconds before a pass counts as long
_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def progress_shown_by(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def with_progress(
    steps: Iterable[T], name: str, total: int, unit: str, each: int = 1
) -> Iterator[T]:
    """The steps, each of which does `each` units of the total."""
    display, began, report = _display.get(), time.monotonic(), None
    with ExitStack() as stack:
        for count, step in enumerate(steps, 1):
            yield step
            if display and not report and time.monotonic() - began >= _PATIENCE:
                report = stack.enter_context(display(name, total, unit))
            if report:
                report(min(count * each, total))
