"""A user's function as a precoder."""

import copy
from typing import ClassVar

from pydantic import Field

from fblsec.algorithms.base import Algorithm, Design
from fblsec.algorithms.precoder_checks import checked_precoders
from fblsec.channels.batch import Sizes
from fblsec.model.problem import PAPER_ASSUMPTIONS, Problem
from fblsec.support.plugin import Plugin


class Custom(Plugin, Algorithm):
    """A user's `function(problem, **options)`, which returns precoders (draws, N, K or more).

    Attributes:
        name: its label in runs and reports.
        function: the function, or a class whose instances are called with the problem. In a
            config it is named as `module:function` or `path/to/file.py:function`.
        options: its keyword arguments.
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
        self.check_call("algorithm")

    def design(self, problem: Problem, monitor: Problem | None = None) -> Design:
        # The function gets a copy, so that nothing it does to its arrays reaches the judge.
        answer = self.bound()(copy.deepcopy(problem))
        return Design(checked_precoders(answer, problem, f"precoder {self.name}"))
