"""The ways in which functions of this package are compiled."""

import hashlib
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import event

njit: Any = numba.njit  # its annotations leave out the options used here


def _processor() -> str:
    """What Numba compiles for."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    with suppress(RuntimeError):  # LLVM cannot tell the features on every system
        features = features or binding.get_host_cpu_features().flatten()
    return f"{name or binding.get_host_cpu_name()} {features}"


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in (Path(__file__), *sorted(folder.glob("*.py"))))
    return hashlib.sha256(sources + _processor().encode()).hexdigest()[:12]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """An entry point: called from Python, cached on disk, and run without the GIL.

    Numba renews a cached function only when its own file changes, not when a step that it calls
    does. The digest of its whole folder in the cache's file name covers those too. It also
    covers the processor: Numba's index has no lock, so nodes that shared one could be handed each
    other's machine code.
    """
    function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return njit(function, **options)


def step(function: Callable[..., Any], inline: bool = False) -> Callable[..., Any]:
    """A part of a kernel. It allocates nothing, so it needs no reference counting."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": inline}
    return njit(function, error_model="numpy", _nrt=False, **options)


def inner_step(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step so short that passing its arrays would cost as much. It is copied into its callers."""
    return step(function, inline=True)


def allocator(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel that returns new arrays."""
    return njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


class _Watch(event.Listener):
    def __init__(self, tell: Callable[[], None]) -> None:
        self._tell = cache(tell)

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].__module__.startswith("fblsec."):
            self._tell()

    def on_end(self, ended: Any) -> None:
        """Numba's interface asks for it."""


def when_compiling(tell: Callable[[], None]) -> AbstractContextManager[None]:
    """Calls `tell` once, as soon as a kernel is not found in the cache."""
    return event.install_listener("numba:compile", _Watch(tell))
