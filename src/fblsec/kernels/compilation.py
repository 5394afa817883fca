"""The two ways in which functions of this package are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

njit: Any = numba.njit  # its annotations leave out the options used here
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """An entry point: called from Python, cached on disk, and run without the GIL.

    Numba renews a cached function only when its own file changes, not when a step that it calls
    does. The digest of all kernel sources in the cache's file name covers those too.
    """
    function.__qualname__ += f"_{_DIGEST}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return njit(function, cache=True, **options)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return njit(function, **options)


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel. It allocates nothing, so it needs no reference counting."""
    return njit(
        function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False
    )


def allocator(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel that returns new arrays."""
    return njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)
