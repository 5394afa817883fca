"""A user's function as a metric."""

import copy
import re
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import numpy as np

from fblsec.evaluation.metric_names import is_reserved_name
from fblsec.evaluation.solution import Solution
from fblsec.model.problem import Problem
from fblsec.support.arrays import RealArray
from fblsec.support.errors import InputError
from fblsec.support.plugin import Plugin


class Metric(Plugin):
    """A user's `function(solution, problem, **options)`, which returns a number for each draw.

    It gets the `Solution` of a block of draws, and the `Problem` that judged it: the true links at
    the solution's levels. The run's metric is the mean over draws, with its 95% interval. NaN says
    that a draw has no value, and leaves it out.

    Attributes:
        function: the function, or a class whose instances are called likewise. In a config it is
            named as `module:function` or `path/to/file.py:function`.
        options: its keyword arguments.

    Examples:
        >>> import fblsec
        >>> def worst_sinr(solution, problem):
        ...     return problem.sinrs(solution.precoders).users.min(axis=1)
        >>> solution = fblsec.solve(fblsec.OneRing().draw(9), metrics={"worst_sinr": worst_sinr})
        >>> solution.metrics["worst_sinr"].shape, "worst_sinr_ci_low" in solution.summary()
        ((9,), True)
    """

    arguments: ClassVar[tuple[str, ...]] = ("solution", "problem")

    def measure(self, name: str, solution: Solution, problem: Problem) -> RealArray:
        """The function gets copies, so that nothing it does to them reaches a result."""
        answer = np.asarray(self.bound()(copy.deepcopy(solution), copy.deepcopy(problem)))
        if answer.shape != (len(problem),) or answer.dtype.kind not in "biuf":
            allowed = f"a real number for each draw, of shape {(len(problem),)}"
            found = f"shape {answer.shape} of type {answer.dtype}"
            raise InputError(f"metric {name} gave {found}; allowed: {allowed}")
        if np.isinf(answer).any():
            draw = problem.draws[np.isinf(answer).argmax()]
            raise InputError(f"metric {name} gave infinity at draw {draw}; NaN leaves a draw out")
        return answer.astype(float)


def as_metrics(values: Any) -> dict[str, Metric]:
    """By name, each from settings, a function or its name, or a mapping. None leaves one out."""
    if not isinstance(values, Mapping | None):
        raise InputError(f"got {values!r}; allowed: a mapping from names to functions")
    found = {}
    for name, value in (values or {}).items():
        if not re.fullmatch(r"[A-Za-z]\w{0,59}", str(name), re.ASCII) or is_reserved_name(name):
            allowed = "a name of letters, digits and underscores that is none of fblsec's own"
            raise InputError(f"cannot name a metric; allowed: {allowed}", str(name))
        try:
            if value is not None:
                settings = value if isinstance(value, Mapping) else {"function": value}
                found[name] = value if isinstance(value, Metric) else Metric(**settings)
        except InputError as error:
            raise InputError(error.problem, f"{name}.{error.key}") from None
    return found


def metric_names(*params: Iterable[str]) -> list[str]:
    """The user's metrics among the parameters of some runs."""
    found = (re.fullmatch(r"metrics\.(\w+)\.function", key) for each in params for key in each)
    return list(dict.fromkeys(match[1] for match in found if match))
