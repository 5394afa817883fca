"""Show messages and progress on standard error."""

import multiprocessing
import sys
import textwrap
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TextColumn

# The pause between two lines of progress is at least `_LINE_EVERY` seconds, and at least this
# fraction of the time that has passed, so that a long job writes few lines.
_LINE_EVERY = 3
_PAUSE_FRACTION = 0.2
_MAX_BAR_LABEL_LENGTH = 40


def say(message: str) -> None:
    """Print a message to standard error, unless it is empty."""
    if message:
        print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(name: str, total: int | None, unit: str) -> Iterator[Callable[[int], None]]:
    """Show the progress of a task. Yield a function to call with the number of items done so far.

    On a terminal this shows a bar. In a log or a worker process it prints occasional lines.

    Args:
        name: the name of the task.
        total: the number of items, or None if it is not known.
        unit: what the items are, such as "draws".
    """
    if not sys.stderr.isatty() or multiprocessing.parent_process() is not None:
        yield _line_printer(name, total, unit)
        return
    label_column = TextColumn("{task.description}", markup=False)  # `[n]` in a name is no style
    columns: Any = (label_column, *Progress.get_default_columns()[1:], MofNCompleteColumn(), unit)
    label = textwrap.shorten(name, _MAX_BAR_LABEL_LENGTH, placeholder="...")
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


def _line_printer(name: str, total: int | None, unit: str) -> Callable[[int], None]:
    """Return a function that occasionally prints a line such as "rzf: 200 of 1,000 draws"."""
    start_time = time.monotonic()
    last_line_time = start_time
    of_total = f" of {total:,}" if total else ""

    def print_if_due(done: int) -> None:
        """Print a line if the pause since the last one is long enough."""
        nonlocal last_line_time
        now = time.monotonic()
        pause = max(_LINE_EVERY, _PAUSE_FRACTION * (last_line_time - start_time))
        if now - last_line_time > pause:
            last_line_time = now
            say(f"{name}: {done:,}{of_total} {unit}")

    return print_if_due
