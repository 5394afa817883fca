"""The errors that the package raises on purpose."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_MAX_CAUSE_LENGTH = 160  # characters of a library's message that are quoted


class InputError(ValueError):
    """Input that cannot be used. The message is one line that says what is wrong, and where.

    Attributes:
        problem: what is wrong, and what is allowed.
        key: the dotted config key that is wrong, or an empty text if no single key is.
    """

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class NotApplicableError(InputError):
    """A key that this job's settings do not have. Other jobs of the same sweep may have it."""


class StoreConflictError(InputError):
    """Settings that conflict with what the store already holds. The job stops before any work."""


class InputChangedError(InputError):
    """An input file changed while the command was running."""


class StoreError(RuntimeError):
    """The store cannot be reached or written. The message is one line, with no password in it."""


@contextmanager
def explain_read_errors(path: Path) -> Iterator[None]:
    """Turn any error from reading a file into an `InputError` that gives the likely reason.

    Every exception is caught, because the libraries that read the formats raise many unrelated
    types for a truncated file.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:_MAX_CAUSE_LENGTH] or type(error).__name__
        if _is_out_of_memory(error, cause):
            reason = "there is not enough memory within this process's limits"
        elif isinstance(error, PermissionError):
            reason = "this user has no permission to read it"
        else:
            reason = "it may be truncated or damaged"
        raise InputError(f"{path} cannot be read; {reason} ({cause})") from None


def _is_out_of_memory(error: Exception, message: str) -> bool:
    """Return whether an error means a lack of memory. Some libraries say so only in the message."""
    if isinstance(error, MemoryError) or getattr(error, "errno", 0) == errno.ENOMEM:
        return True
    return "allocation failed" in message or "failed to map segment" in message
