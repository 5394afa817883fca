"""An algorithm that calls a user's own function."""

import copy
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design, curve_values
from fblsec.algorithms.precoder_checks import finite_precoders, validate_precoders
from fblsec.channels.batch import Sizes
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.plugin import Plugin


class Custom(Plugin, Algorithm):
    """A user's own precoder: `function(problem, **options)`.

    The function gets a `Problem`, and returns precoders (draws, N, K). It may append columns of
    artificial noise. An iterative function may instead yield its iterates, or return a list of
    them. The last one is its result, and all of them give a convergence curve.

    Attributes:
        name: its label in runs and reports.
        function: the function, or a class whose instances are called with the problem. In a
            config, write it as `module:function` or `path/to/file.py:function`.
        options: the function's keyword arguments.
        phase2: "none", "paper" or "exact".

    Examples:
        >>> import fblsec
        >>> def matched(problem, share=1.0):
        ...     return share**0.5 * problem.project(problem.users.swapaxes(1, 2))
        >>> half = fblsec.Custom(function=matched, options={"share": 0.5})
        >>> round(fblsec.solve(fblsec.OneRing().draw(4), half).summary()["power_used"], 6)
        0.5
    """

    name: str = Field(default="custom", min_length=1)

    arguments: ClassVar[tuple[str, ...]] = ("problem",)
    thread_safe: ClassVar[bool] = False
    designs_for: ClassVar[frozenset[str]] = frozenset(PAPER_ASSUMPTIONS)

    def check(self, sizes: Sizes) -> None:
        """Raise an error if the function cannot be loaded or does not accept the options."""
        self.check_call("algorithm")

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        """Call the function, and check its precoders. Any iterates are scored on `monitor`."""
        # The function gets a copy, so that changing its arrays cannot affect the scoring.
        function_with_options = self.bound()
        returned = function_with_options(copy.deepcopy(problem))
        origin = f"precoder {self.name}"
        if not _holds_iterates(returned):
            return Design(validate_precoders(returned, problem, origin))

        precoders = validate_precoders(returned[-1], problem, origin)
        curves = {}
        if monitor is not None:
            # An iterate may exceed the power limit, as it does in many methods.
            iterates = [
                problem.project(finite_precoders(iterate, problem, f"step {step} of {origin}"))
                for step, iterate in enumerate(returned[:-1])
            ]
            points = [curve_values(monitor, iterate) for iterate in [*iterates, precoders]]
            curves = {name: np.stack([point[name] for point in points], 1) for name in points[0]}
        steps = np.full(len(problem), len(returned) - 1)
        return Design(precoders, iterations=steps, curves=curves)


def _holds_iterates(returned: Any) -> bool:
    """Return whether a result is a sequence of arrays (draws, N, streams), and not one of them."""
    if isinstance(returned, np.ndarray):
        return returned.ndim == 4 and len(returned) > 0
    return isinstance(returned, list) and bool(returned) and getattr(returned[0], "ndim", 0) == 3
