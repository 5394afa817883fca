"""Where a store is. This module is light enough for the command line to load at once."""

import os
from dataclasses import dataclass

from fblsec.support.passwords import conceal
from fblsec.support.shell import shell_line


@dataclass(frozen=True)
class Location:
    """The store's folder, URLs that take the place of its databases, and the MLflow experiment."""

    folder: str = "mlruns"
    mlflow: str | None = None
    optuna: str | None = None
    project: str = "fblsec"

    def __post_init__(self) -> None:
        for name in ("mlflow", "optuna"):
            if getattr(self, name):
                object.__setattr__(self, name, conceal(getattr(self, name)))

    def flags(self) -> str:
        """What tells `fblsec ui`, `report` or `log` of this store; nothing for the default one."""
        names = {"folder": "store", "mlflow": "mlflow", "optuna": "optuna", "project": "project"}
        return "".join(
            f" --{flag} {shell_line([getattr(self, name)])}"
            for name, flag in names.items()
            if getattr(self, name) != getattr(Location, name)
        )

    def passed_over(self) -> str:
        """A line for users of MLflow, who expect its variables to choose the store; or nothing."""
        url = conceal(os.environ.get("MLFLOW_TRACKING_URI", ""))
        project, notes = os.environ.get("MLFLOW_EXPERIMENT_NAME"), []
        if url and url != self.mlflow:
            notes.append(
                f"the store is {self.mlflow or self.folder}, not MLFLOW_TRACKING_URI; "
                f"databases.mlflow={url if '://' in url else 'URL'} chooses that one"
            )
        if project and project != self.project:
            notes.append(
                f"the project is {self.project}, not MLFLOW_EXPERIMENT_NAME; project= names one"
            )
        return "\n".join(f"note: {note}" for note in notes)
