"""Precoders from outside the package: a user's function, or a file. Both are checked on arrival."""

import copy
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from fblsec.arrays import ComplexArray, squared_modulus
from fblsec.channels.batch import Sizes
from fblsec.errors import InputError
from fblsec.files.axes import Arranged, Axes, Axis, arrange, pick, spelled
from fblsec.files.containers import open_arrays, stamp_of
from fblsec.files.stored import listing
from fblsec.precoding.base import Algorithm, Design
from fblsec.problem import Problem
from fblsec.settings import FilePath

POWER_TOLERANCE = 1e-5  # wide enough for single precision


class Custom(Algorithm):
    """A user's `function(problem, **options)`, which returns precoders (draws, N, K or more).

    In a config the function is named as `module:function` or `path/to/file.py:function`.
    """

    name: str = Field(default="custom", min_length=1)
    function: str | Callable[..., Any] = Field(description="module:function or file.py:function")
    options: dict[str, Any] = Field(
        default={}, description="a mapping of the function's keyword arguments"
    )

    thread_safe: ClassVar[bool] = False

    def check(self, sizes: Sizes) -> None:
        try:
            inspect.signature(self._callable()).bind(None, **self.options)
        except TypeError as error:
            call = f"{self.function} cannot be called as function(problem, **options): {error}"
            raise InputError(call, "algorithm.options") from None

    def input_files(self) -> tuple[str, ...]:
        module = sys.modules.get(getattr(self._callable(), "__module__", ""))
        source = getattr(module, "__file__", None)
        return (source,) if source else ()

    def design(self, problem: Problem, monitor: ComplexArray | None = None) -> Design:
        # The function gets a copy, so that nothing it does to its arrays reaches the judge.
        answer = self._callable()(copy.deepcopy(problem), **self.options)
        return Design(checked_precoders(answer, problem, f"precoder {self.name}"))

    def _callable(self) -> Callable[..., Any]:
        return _find_function(self.function) if isinstance(self.function, str) else self.function


class Stored(Algorithm):
    """Precoders computed elsewhere, one for each draw, with `tr(F F^H) <= 1`."""

    name: str = Field(default="file", min_length=1)
    path: FilePath
    variable: str | None = None
    axes: Axes = None  # a link is a column of F
    conjugate: bool = False

    def check(self, sizes: Sizes) -> None:
        draws, streams, antennas = self._arrays()[0].shape
        if (draws, antennas) != sizes[:2] or streams < sizes.users:
            raise InputError(
                f"{self.path} holds {draws} draws of {antennas} antennas by {streams} columns, but "
                f"the channels have {sizes.draws} draws, N={sizes.antennas} and K={sizes.users}; "
                "check algorithm.axes"
            )

    def input_files(self) -> tuple[str, ...]:
        return (self.path,)

    def design(self, problem: Problem, monitor: ComplexArray | None = None) -> Design:
        precoders, served = self._arrays()
        span = int(problem.draws[0]), int(problem.draws[-1]) + 1
        values = precoders.read(*span).swapaxes(1, 2)
        return Design(
            checked_precoders(values.conj() if self.conjugate else values, problem, self.path),
            served.read(*span)[..., 0] != 0 if served else None,
        )

    def _arrays(self) -> tuple[Arranged, Arranged | None]:
        return _stored_arrays(self, stamp_of(Path(self.path)))


@lru_cache(2)
def _stored_arrays(settings: Stored, _stamp: object) -> tuple[Arranged, Arranged | None]:
    """The precoders and, in a solution file of this package, who is served."""
    path = Path(settings.path)
    arrays = open_arrays(path)
    name = settings.variable or (next(iter(arrays)) if len(arrays) == 1 else "precoders")
    array = pick(path, arrays, name, "algorithm.variable")
    standard: tuple[Axis, ...] = ("draw", "antenna", "link")
    if settings.axes is None and name != "precoders":
        raise InputError(
            f"{path}: the order of the axes is not known; {listing(arrays)}; give it, as in "
            f"algorithm.axes={spelled(standard)}"
        )
    precoders = arrange(path, name, array, settings.axes or standard, "algorithm.axes")
    ours = name == "precoders" and {"served", "leakages"} <= set(arrays)
    return precoders, Arranged(path, arrays["served"], ("draw", "link")) if ours else None


def checked_precoders(answer: Any, problem: Problem, origin: str) -> ComplexArray:
    """Refuse a wrong shape, NaN or excess power, naming the origin and the draw."""
    draws, users, antennas = problem.users.shape
    expected = f"(draws, N, K) = {(draws, antennas, users)}, with any noise columns after the K-th"
    try:
        precoders = np.array(answer, dtype=np.complex128)
    except (TypeError, ValueError):
        raise InputError(f"{origin} gave a {type(answer).__name__}; allowed: {expected}") from None
    if precoders.shape[:-1] != (draws, antennas) or precoders.shape[2] < users:
        found = "None" if answer is None else f"shape {precoders.shape}"
        raise InputError(f"{origin} gave {found}; allowed: {expected}")
    broken = ~np.isfinite(precoders).all(axis=(1, 2))
    if broken.any():
        raise InputError(f"{origin} gave NaN or infinity at draw {problem.draws[broken.argmax()]}")
    with np.errstate(over="ignore"):
        power = squared_modulus(precoders).sum(axis=(1, 2))
    excess = np.flatnonzero(power > 1 + POWER_TOLERANCE)
    if len(excess):
        raise InputError(
            f"{origin} exceeds the power budget at draw {problem.draws[excess[0]]}: "
            f"tr(F F^H) = {power[excess[0]]:.6g}; allowed: up to 1"
        )
    return precoders


def _find_function(reference: str) -> Callable[..., Any]:
    key = "algorithm.function"
    place, _, name = reference.rpartition(":" if ":" in reference else ".")
    if not place or not name.isidentifier() or name == "py":
        raise InputError(f"got {reference!r}; allowed: module:function or file.py:function", key)
    try:
        module = _module_at(place) if place.endswith(".py") else importlib.import_module(place)
    except InputError as error:
        raise InputError(error.problem, key) from None
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {place}: {type(error).__name__}: {error}", key) from None
    if not callable(getattr(module, name, None)):
        own = [n for n, f in vars(module).items() if inspect.isfunction(f) and n[0] != "_"]
        raise InputError(f"{place} has no function {name}; it has: {', '.join(own) or 'none'}", key)
    return getattr(module, name)


def _module_at(place: str) -> Any:
    """A relative path is looked for from the working folder, then along `sys.path`."""
    candidates = [Path(folder, Path(place).expanduser()) for folder in ("", *sys.path)]
    return _run_module(*stamp_of(next(filter(Path.is_file, candidates), candidates[0])))


@lru_cache
def _run_module(path: str, *_stamp: int) -> Any:
    name = f"fblsec_user_{len(sys.modules)}_{Path(path).stem}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    if str(Path(path).parent) not in sys.path:  # for the modules beside it
        sys.path.append(str(Path(path).parent))
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
