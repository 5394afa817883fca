"""The largest sizes that the package accepts, and the check that a job fits in memory."""

from pathlib import Path

import psutil

from fblsec.errors import InputError

MAX_ANTENNAS = 4096
MAX_LINKS = 1024  # users, and eavesdroppers
MAX_DRAWS = 100_000_000
MAX_SNR_DB = 200.0  # of one link; rounding in double precision is still far below the noise

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def available_memory() -> int:
    """Bytes that this process may still allocate."""
    free = psutil.virtual_memory().available
    try:
        return min(free, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):  # no container, or no limit
        return free


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, work that needs more bytes than are free."""
    free = available_memory()
    if needed > free:
        raise InputError(
            f"{what} needs about {needed / 2**30:,.1f} GiB of memory, "
            f"but {free / 2**30:,.1f} GiB are free; {remedy}"
        )
