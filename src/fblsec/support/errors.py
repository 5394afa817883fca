"""The errors that the package raises on purpose."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Input that cannot be used. The message is one line, and names the cause and the place.

    Attributes:
        problem: what is wrong, and what is allowed.
        key: the dotted config key at fault, where there is one.
    """

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class NotApplicableError(InputError):
    """A key that these settings do not have, though others in the same sweep may."""


class RefusedError(InputError):
    """Input that a job refuses before any work, for what the store already holds."""


class ChangedError(InputError):
    """An input file changed while the command ran."""


class StoreError(RuntimeError):
    """The store cannot be reached or written. The message is one line, with no password in it."""


@contextmanager
def explain_read_errors(path: Path) -> Iterator[None]:
    """Report a failure of a format's reader as damage to the file, unless the system is at fault.

    The readers raise a dozen unrelated exception types on a truncated file.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        fault = "it may be truncated or damaged"
        no_room = isinstance(error, MemoryError) or getattr(error, "errno", 0) == errno.ENOMEM
        if no_room or "allocation failed" in cause or "failed to map segment" in cause:
            fault = "there is not enough memory within this process's limits"
        elif isinstance(error, PermissionError):
            fault = "this user has no permission"
        raise InputError(f"{path} cannot be read; {fault} ({cause})") from None
