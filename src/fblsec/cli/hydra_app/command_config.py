"""The schema of all that a command can set: the config of a job, and the `report` group."""

from typing import Self

from pydantic import model_validator

from fblsec.report.settings import FigureSettings
from fblsec.studies.config import Config


class CommandConfig(Config):
    """The whole config as Hydra composes it. No job sees `report`; it is stored with the sweep."""

    report: FigureSettings = FigureSettings()

    @model_validator(mode="after")
    def _check_report_names(self) -> Self:
        """Raise an error if the `report` group names a key or a metric that this job lacks."""
        self.report.check_names(self)
        return self

    def without_report(self) -> Config:
        """Return the config of the job."""
        return Config.model_construct(**{name: getattr(self, name) for name in Config.model_fields})
