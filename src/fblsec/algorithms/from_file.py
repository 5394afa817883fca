"""The algorithm `file`, which reads precoders that another program has computed."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.algorithms.precoder_checks import validate_precoders
from fblsec.channels.batch import ChannelSource, Sizes
from fblsec.channels.files.arranged_arrays import Arranged, arrange, arranged_shape
from fblsec.channels.files.array_selection import FileSet, NameSetting, referenced_files
from fblsec.channels.files.axes import Axes, AxesSetting
from fblsec.channels.files.axis_orders import possible_orders
from fblsec.channels.files.descriptions import shell_overrides
from fblsec.channels.files.doubts import HOW_TO_READ_PARTS
from fblsec.channels.files.fields import single_value_as_tuple
from fblsec.channels.files.lazy_array import describe_arrays
from fblsec.channels.files.paths import cache_key_of_files
from fblsec.channels.files.suggested_readings import numeric_arrays
from fblsec.channels.problem_builder import build_design_and_true_problems
from fblsec.model.conditions import Conditions
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.model.scenario import Csi
from fblsec.support.arrays import ComplexArray
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec, Role
from fblsec.support.settings import FilePath

_STANDARD_NAME = "precoders"
_STANDARD_AXES: Axes = ("draw", "antenna", "link")  # of an array with that name
_MAX_SUGGESTIONS = 6
_CHECKED_DRAWS = 64  # the precoders are compared with the channels on this many draws
# A job stops if the conjugates score more than `factor * score + margin`.
_CONJUGATE_FACTOR = 1.2
_CONJUGATE_MARGIN = 0.05  # bit/s/Hz


class Stored(Algorithm):
    """Precoders that were computed elsewhere and saved in a file, one for each draw.

    Attributes:
        path: the file, folder or glob pattern.
        variable: the name of the array, as for a channel file. By default it is the only array,
            or the one called `precoders`.
        axes: the meaning of its axes, as for a channel file. A link is a column of the precoder F.
            An array called `precoders` is by default read as (draws, N, K).
        conjugate: whether to conjugate the stored precoders.
        power: what the stored `tr(F F^H)` means. With `budget` it is a fraction of the power
            budget, and with `watts` a power in watts. With `scaled` it has no meaning, and each
            draw is scaled to use the whole budget.
        confirm: the signs of a misread file in spite of which the reading is right.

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
    variable: NameSetting = None
    axes: AxesSetting = None
    conjugate: bool = False
    power: Literal["budget", "watts", "scaled"] = "budget"
    confirm: Annotated[
        tuple[Literal["conjugate", "real"], ...],
        BeforeValidator(single_value_as_tuple),
        KeySpec(role=Role.EXECUTION, searchable=False),
    ] = Field(default=(), description="a list of any of conjugate and real")

    designs_for: ClassVar[frozenset[str]] = frozenset(PAPER_ASSUMPTIONS)

    def check(self, sizes: Sizes) -> None:
        """Raise an error unless the precoders fit the channels. It suggests settings that fit."""
        try:
            _require_sizes(self.path, self._arrays().precoders, sizes)
        except InputError as error:
            problem = error.problem
            suggestions = list(itertools.islice(self._suggest_overrides(sizes), _MAX_SUGGESTIONS))
            if suggestions:
                problem += f". The channels' sizes fit {' or '.join(suggestions)}"
            raise InputError(problem, error.key) from None

    @property
    def stored_draws(self) -> int:
        """The number of draws in the file. A job may use only the first of them."""
        return self._arrays().precoders.shape[0]

    def input_files(self) -> tuple[str, ...]:
        """Return the files at `path`, and any other file that `variable` refers to."""
        return referenced_files(self.path, self.variable)

    def require_confirmed(self, source: ChannelSource, conditions: Conditions) -> None:
        """Raise an error if the first draws suggest that the file is misread.

        The signs are that the precoders are real although the channels are complex, or that their
        conjugates score much higher.
        """
        channels = source.read(0, min(source.sizes.draws, _CHECKED_DRAWS))
        try:
            _, problem = build_design_and_true_problems(channels, replace(conditions, csi=Csi()), 0)
            precoders = self.design(problem).precoders
        except InputError:  # the job gets the same error, and reports it
            return
        if problem.users.imag.any() and precoders.any() and not precoders.imag.any():
            doubt = f"all precoders in {self.path} are real, but the channels are complex"
            self._raise_unless_confirmed("real", f"{doubt}. {HOW_TO_READ_PARTS}")
        score = problem.value(precoders).mean()
        conjugate_score = problem.value(precoders.conj()).mean()
        if conjugate_score > _CONJUGATE_FACTOR * score + _CONJUGATE_MARGIN:
            override = shell_overrides("algorithm", {"conjugate": not self.conjugate})
            self._raise_unless_confirmed(
                "conjugate",
                f"the conjugates of the precoders in {self.path} score {conjugate_score:.2f} "
                f"bit/s/Hz against {score:.2f}, on the first {len(problem)} draws. Link j receives "
                f"h_j^H x here; if they were designed for the other convention, give {override}",
            )

    def _raise_unless_confirmed(self, sign: str, doubt: str) -> None:
        """Raise an error that states the doubt, unless `confirm` names its sign."""
        if sign not in self.confirm:
            override = shell_overrides("algorithm", {"confirm": [*self.confirm, sign]})
            raise InputError(f"{doubt} ; if the reading is right, give {override}")

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Read the precoders of the problem's draws, and check that they are within the budget."""
        arrays = self._arrays()
        start, stop = int(problem.draws[0]), int(problem.draws[-1]) + 1
        precoders = arrays.precoders.read(start, stop).swapaxes(1, 2)  # (draws, N, columns)
        if self.conjugate:
            precoders = precoders.conj()
        precoders = self._in_units_of_budget(precoders, problem)

        if self.power == "watts":
            advice = f", which is the {problem.power_watts:.6g} W of system.power_dbm"
        else:
            advice = "; for other units give algorithm.power=watts or algorithm.power=scaled"
        precoders = validate_precoders(precoders, problem, self.path, advice)

        if arrays.served is None:
            return Design(precoders)
        return Design(precoders, served=arrays.served.read(start, stop)[..., 0] != 0)

    def _in_units_of_budget(self, precoders: ComplexArray, problem: Problem) -> ComplexArray:
        """Scale the precoders as `power` says, so that a power of 1 is the whole budget.

        NaN and infinity cause no warning here. They are reported afterwards, with their draw.
        """
        with np.errstate(all="ignore"):
            if self.power == "watts":
                return precoders / np.sqrt(problem.power_watts)
            if self.power == "scaled":
                norms = np.sqrt(problem.power_set.used_fraction(precoders))[:, None, None]
                return precoders / np.where(norms == 0, 1, norms)
        return precoders

    def _arrays(self) -> "_StoredSolution":
        """Return the file's arrays. The file is opened again only if it has changed."""
        return _open_solution(self, cache_key_of_files(self.input_files()))

    def _suggest_overrides(self, sizes: Sizes) -> Iterator[str]:
        """Yield overrides of `variable` and `axes` with which the precoders fit the channels."""
        files = FileSet(self.path)
        variable = self.variable
        arrays = {variable: files.select(variable, "algorithm.variable")} if variable else None
        for name, selection in (arrays or numeric_arrays(files)).items():
            for axes in possible_orders(selection):
                draws, columns, antennas = arranged_shape(axes, selection.shape)
                if (draws, antennas) == (sizes.draws, sizes.antennas) and columns >= sizes.users:
                    yield shell_overrides("algorithm", {"variable": name, "axes": axes})


class _StoredSolution(NamedTuple):
    """The arrays of a file of precoders.

    Attributes:
        precoders: (draws, columns, N).
        served: (draws, K, 1), which is not zero for a user whose stream carries a message. It is
            None unless the file is a solution that this package saved.
    """

    precoders: Arranged
    served: Arranged | None


@lru_cache(2)
def _open_solution(settings: Stored, _cache_key: object) -> _StoredSolution:
    """Open the file and arrange its arrays, once for each value of the cache key."""
    files = FileSet(settings.path)
    arrays = files.arrays
    default_name = next(iter(arrays)) if len(arrays) == 1 else _STANDARD_NAME
    name = settings.variable or default_name
    selection = files.select(name, "algorithm.variable")
    if settings.axes is None and name != _STANDARD_NAME:
        raise InputError(
            f"{settings.path}: the order of the axes is not known; {describe_arrays(arrays)}; give "
            "algorithm.axes=[...], with an entry for each axis"
        )
    precoders = arrange(selection, settings.axes or _STANDARD_AXES, "algorithm.axes")
    is_saved_solution = name == _STANDARD_NAME and "served" in arrays and "leakages" in arrays
    if not is_saved_solution:
        return _StoredSolution(precoders, served=None)
    return _StoredSolution(precoders, served=arrange(files.select("served"), ("draw", "link")))


def _require_sizes(path: str, precoders: Arranged, sizes: Sizes) -> None:
    """Raise an error unless the precoders have N antennas, and enough draws and columns."""
    draws, columns, antennas = precoders.shape
    if draws < sizes.draws or antennas != sizes.antennas or columns < sizes.users:
        raise InputError(
            f"{path} holds {draws} draws of {antennas} antennas by {columns} columns, but the "
            f"channels have {sizes.draws} draws, N={sizes.antennas} and K={sizes.users}; check "
            "algorithm.axes"
        )
