"""Decorators that compile the functions of this package with Numba."""

import hashlib
import os
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import event

njit: Any = numba.njit  # its type annotations leave out the options used here

# A function that only compiled code calls needs no wrappers, which saves compilation time.
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

# What Numba raises for a cache file that is empty or cut short, or cannot be read or written.
_CACHE_ERRORS = (EOFError, pickle.UnpicklingError, OSError)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that is called from Python. It is cached on disk and releases the GIL.

    Numba recompiles a cached function when its own file changes, but not when a subroutine in
    another file does. So the cache's file name includes a hash of the function's whole folder.

    The hash also covers the processor. Numba's cache index has no lock, so cluster nodes that
    shared one index could receive each other's machine code. For the same reason, always call a
    kernel with the same types and layouts.
    """
    function.__qualname__ += f"_{_cache_key(Path(function.__code__.co_filename).parent)}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    uncached = njit(function, **options)
    try:
        cached = njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return uncached
    _survive_cache_errors(cached, uncached)
    return cached


def _survive_cache_errors(cached: Any, uncached: Any) -> None:
    """Make a kernel compile again if its cache is damaged, and run even if it cannot be cached."""
    compile_with_cache = cached.compile

    def compile_anyway(signature: Any) -> Any:
        for _ in range(2):
            with suppress(*_CACHE_ERRORS):
                return compile_with_cache(signature)
            for path in Path(cached.stats.cache_path).glob(f"*.{cached.__qualname__}-*"):
                with suppress(OSError):
                    path.unlink()
        if signature not in cached.overloads:
            uncached.compile(signature)
            cached.add_overload(uncached.overloads[signature])
        return compile_with_cache(signature)

    cached.compile = compile_anyway


def subroutine(function: Callable[..., Any], inline: bool = False) -> Callable[..., Any]:
    """Compile a function that kernels call. It has no reference counting, so it cannot allocate."""
    return njit(function, error_model="numpy", _nrt=False, forceinline=inline, **_NO_WRAPPERS)


def inline_subroutine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a subroutine into its callers. Use it where passing the arrays would be costly."""
    return subroutine(function, inline=True)


def allocator(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that kernels call and that returns new arrays."""
    return njit(function, **_NO_WRAPPERS)


def when_compiling(notify: Callable[[], None]) -> AbstractContextManager[None]:
    """Return a context that calls `notify` once, when the first kernel is not in the cache."""
    return event.install_listener("numba:compile", _CompilationListener(notify))


class _CompilationListener(event.Listener):
    """A listener that reports the first compilation of a function of this package."""

    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify_once = cache(notify)

    def on_start(self, started: Any) -> None:
        """Notify the caller if the function that is being compiled belongs to fblsec."""
        if started.data["dispatcher"].__module__.startswith("fblsec."):
            self._notify_once()

    def on_end(self, ended: Any) -> None:
        """Do nothing. Numba's interface requires this method."""


@cache
def _cache_key(folder: Path) -> str:
    """Return a short hash of this file, the Python files of a folder, and the target processor."""
    paths = [Path(__file__), *sorted(folder.glob("*.py"))]
    sources = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(sources + _target_processor().encode()).hexdigest()[:12]


def _target_processor() -> str:
    """Return the name and the features of the processor for which Numba compiles."""
    name = os.environ.get("NUMBA_CPU_NAME") or binding.get_host_cpu_name()
    features = os.environ.get("NUMBA_CPU_FEATURES")
    with suppress(RuntimeError):  # on some systems LLVM cannot detect the features
        features = features or binding.get_host_cpu_features().flatten()
    return f"{name} {features}"
