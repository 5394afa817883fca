"""An algorithm that calls a user's own function."""

import copy
from typing import ClassVar

from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.algorithms.precoder_checks import validate_precoders
from fblsec.channels.batch import Sizes
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.plugin import Plugin


class Custom(Plugin, Algorithm):
    """A user's own precoder: `function(problem, **options)`.

    The function gets a `Problem`, and returns precoders (draws, N, K). It may append columns of
    artificial noise.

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
        """Call the function, and check its precoders. It has no curves, so `monitor` is unused."""
        # The function gets a copy, so that changing its arrays cannot affect the scoring.
        function_with_options = self.bound()
        returned = function_with_options(copy.deepcopy(problem))
        return Design(validate_precoders(returned, problem, f"precoder {self.name}"))
