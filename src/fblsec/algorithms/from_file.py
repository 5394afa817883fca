"""Precoders that were computed elsewhere, read from a file."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.algorithms.precoder_checks import checked_precoders
from fblsec.channels.batch import Sizes
from fblsec.files.arranged_arrays import Gains, arrange
from fblsec.files.array_selection import FileSet, Names, files_named
from fblsec.files.axes import Axes, Axis
from fblsec.files.channels.candidates import candidates
from fblsec.files.channels.descriptions import overrides
from fblsec.files.channels.suggested_readings import orders_of
from fblsec.files.lazy_array import listing
from fblsec.files.paths import state_of
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec
from fblsec.support.settings import FilePath

_STANDARD: tuple[Axis, ...] = ("draw", "antenna", "link")
_HINTS = 3


class Stored(Algorithm):
    """Precoders computed elsewhere, one for each draw.

    `power` says what `tr(F F^H)` is: a share of the `budget`, a power in `watts`, or of no
    meaning, so that each draw is `scaled` to use the whole budget. `variable` and `axes` are as
    for a channel file, with a link for each column of F.

    Examples:
        >>> import tempfile, fblsec
        >>> channels = fblsec.OneRing().draw(5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fblsec.solve(channels, "rzf").save(f"{folder}/F.mat")
        ...     fblsec.solve(channels, fblsec.Stored(path=f"{folder}/F.mat")).precoders.shape
        (5, 8, 4)
    """

    name: str = Field(default="file", min_length=1)
    path: Annotated[FilePath, KeySpec(input_file=True)]
    variable: Names = None
    axes: Axes = None  # a link is a column of F
    conjugate: bool = False
    power: Literal["budget", "watts", "scaled"] = "budget"

    designs_for: ClassVar[frozenset[str]] = frozenset(PAPER_ASSUMPTIONS)

    def check(self, sizes: Sizes) -> None:
        try:
            _require_sizes(self.path, self._arrays()[0], sizes, longer=True)
        except InputError as error:
            hints = " or ".join(itertools.islice(self._hints(FileSet(self.path), sizes), _HINTS))
            advice = f". The channels' sizes fit {hints}" if hints else ""
            raise InputError(error.problem + advice, error.key) from None

    @property
    def stored_draws(self) -> int:
        return self._arrays()[0].shape[0]

    def input_files(self) -> tuple[str, ...]:
        return files_named(self.path, self.variable)

    def doubts(self, problem: Problem) -> list[str]:
        """Signs, in these draws, that the file is not read as it was meant."""
        precoders, found = self.design(problem).precoders, []
        own, other = (problem.value(f).mean() for f in (precoders, precoders.conj()))
        if other > 1.2 * own + 0.05:
            found.append(
                f"the conjugates of the precoders in {self.path} score {other:.2f} bit/s/Hz "
                f"against {own:.2f}, on the first {len(problem)} draws. Link j receives h_j^H x "
                "here; if they were made for the other convention, give "
                + overrides("algorithm", {"conjugate": not self.conjugate})
            )
        if problem.users.imag.any() and precoders.any() and not precoders.imag.any():
            found.append(
                f"all precoders in {self.path} are real, but the channels are not. Parts kept "
                "apart are read by an axis `part`, or by a name such as A+1j*B"
            )
        return found

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        precoders, served = self._arrays()
        span = int(problem.draws[0]), int(problem.draws[-1]) + 1
        values = precoders.read(*span).swapaxes(1, 2)
        values = self._within_budget(values.conj() if self.conjugate else values, problem)
        advice = "; for other units give algorithm.power=watts or algorithm.power=scaled"
        if self.power == "watts":
            advice = f", which is the {problem.power_watts:.6g} W of system.power_dbm"
        return Design(
            checked_precoders(values, problem, self.path, advice),
            served.read(*span)[..., 0] != 0 if served else None,
        )

    def _within_budget(self, values: ComplexArray, problem: Problem) -> ComplexArray:
        """In units of the budget. What is not finite stays so, to be reported by its draw."""
        with np.errstate(all="ignore"):
            if self.power == "scaled":
                norms = np.sqrt(problem.power_set.load(values))[:, None, None]
                return values / np.where(norms == 0, 1, norms)
            return values / np.sqrt(problem.power_watts) if self.power == "watts" else values

    def _arrays(self) -> tuple[Gains, Gains | None]:
        return _stored_arrays(self, state_of(self.input_files()))

    def _hints(self, files: FileSet, sizes: Sizes) -> Iterator[str]:
        """The arrays and axes that give the channels' sizes."""
        found = sorted(candidates(files, ()), key=lambda each: each.role != "other")
        for name in [self.variable] if self.variable else [each.name for each in found[:_HINTS]]:
            orders = orders_of([name], files)
            for axes in filter(None, sorted(orders, key=orders.__getitem__)):
                with suppress(InputError):
                    _require_sizes(self.path, arrange(files.select(name, ""), axes, ""), sizes)
                    yield overrides("algorithm", {"variable": name, "axes": axes})


def _require_sizes(path: str, precoders: Gains, sizes: Sizes, longer: bool = False) -> None:
    """With `longer`, a run may take only the first draws."""
    draws, streams, antennas = precoders.shape
    enough = draws >= sizes.draws if longer else draws == sizes.draws
    if not enough or antennas != sizes.antennas or streams < sizes.users:
        raise InputError(
            f"{path} holds {draws} draws of {antennas} antennas by {streams} columns, but the "
            f"channels have {sizes.draws} draws, N={sizes.antennas} and K={sizes.users}; check "
            "algorithm.axes"
        )


@lru_cache(2)
def _stored_arrays(settings: Stored, _state: object) -> tuple[Gains, Gains | None]:
    """The precoders and, in a solution file of this package, who is served."""
    files = FileSet(settings.path)
    arrays = files.arrays
    name = settings.variable or (next(iter(arrays)) if len(arrays) == 1 else "precoders")
    chosen, standard = files.select(name, "algorithm.variable"), name == "precoders"
    if settings.axes is None and not standard:
        raise InputError(
            f"{settings.path}: the order of the axes is not known; {listing(arrays)}; give "
            "algorithm.axes=[...], an entry for each axis"
        )
    precoders = arrange(chosen, settings.axes or _STANDARD, "algorithm.axes")
    if not standard or not {"served", "leakages"} <= set(arrays):
        return precoders, None
    return precoders, arrange(files.select("served", ""), ("draw", "link"), "")
