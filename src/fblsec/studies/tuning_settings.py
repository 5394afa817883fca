"""The settings of `tune=true`."""

from pydantic import Field

from fblsec.support.limits import MAX_DRAWS
from fblsec.support.settings import Settings

# As `tuning.metric`, this stands for the margin by which a plan's requirements are met.
REQUIREMENTS = "requirements"


class Tuning(Settings):
    """The `tuning` group of the config. All of it is resolved before the job runs.

    Attributes:
        trials: the number of settings that are tried.
        draws: the number of draws on which each is evaluated. None of them is reported.
        parameters: the dotted keys that are tuned. None takes all free parameters.
        metric: what is optimised, as `NAME`, `NAME:max` or `NAME:min`. None takes the primary
            metric or, in a plan, its requirements.
    """

    trials: int = Field(default=40, ge=1, le=100_000)
    draws: int = Field(default=200, ge=1, le=MAX_DRAWS)
    parameters: tuple[str, ...] | None = Field(
        default=None, description="a list of the algorithm's parameters, or null"
    )
    metric: str | None = Field(default=None, description="the name of a metric, or null")
