"""The settings of `tune=true`."""

from pydantic import Field

from fblsec.support.limits import MAX_DRAWS
from fblsec.support.settings import Settings


class Tuning(Settings):
    """The `tuning` group of the config: the budget that `tune=true` gives every algorithm.

    Attributes:
        trials: the number of settings that are tried.
        draws: the number of draws on which each is evaluated. None of them is reported.
    """

    trials: int = Field(default=40, ge=1, le=100_000)
    draws: int = Field(default=200, ge=1, le=MAX_DRAWS)
