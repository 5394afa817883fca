"""Report the progress of long loops over files.

The library shows no progress by itself. The command line installs a display with
`progress_shown_by`.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
# A display takes a name, a total and a unit. It yields a function that takes the count so far.
Display = Callable[[str, int, str], AbstractContextManager[Callable[[int], None]]]

_PATIENCE = 0.5  # seconds; a loop that ends sooner shows no progress
_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def progress_shown_by(display: Display) -> Iterator[None]:
    """Send the progress of every `with_progress` loop inside this context to `display`."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def with_progress(
    steps: Iterable[T], name: str, total: int, unit: str, units_per_step: int = 1
) -> Iterator[T]:
    """Yield the steps, and show their progress once the loop has run for half a second.

    Args:
        name: what the loop does, such as "hashing h.npz".
        total: the amount of work, counted in `unit`.
        units_per_step: how much of the total one step does.
    """
    display = _display.get()
    start_time = time.monotonic()
    report = None
    with ExitStack() as stack:
        for count, step in enumerate(steps, 1):
            yield step
            if display and not report and time.monotonic() - start_time >= _PATIENCE:
                report = stack.enter_context(display(name, total, unit))
            if report:
                report(min(count * units_per_step, total))
