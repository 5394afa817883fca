"""Describe where a store is.

This module does not import MLflow, so the command line can load it without delay.
"""

import os
from dataclasses import dataclass

from fblsec.support.passwords import conceal
from fblsec.support.shell import shell_line

# The command-line flag for each field of `Location`.
_FLAGS = {"folder": "--store", "mlflow": "--mlflow", "optuna": "--optuna", "project": "--project"}


@dataclass(frozen=True)
class Location:
    """The place of a store, and the project within it.

    Passwords in the two URLs are replaced by `***`, so a location is safe to print.

    Attributes:
        folder: the store's folder.
        mlflow: the URL of a database or tracking server that replaces the folder's `mlflow.db`.
        optuna: the URL of a database that replaces the folder's `optuna.db`.
        project: the name of the MLflow experiment.
    """

    folder: str = "mlruns"
    mlflow: str | None = None
    optuna: str | None = None
    project: str = "fblsec"

    def __post_init__(self) -> None:
        """Hide the passwords in the URLs."""
        for name in ("mlflow", "optuna"):
            url = getattr(self, name)
            if url:
                object.__setattr__(self, name, conceal(url))

    def flags(self) -> str:
        """Return the flags that select this store in `fblsec ui`, `report` or `log`.

        Each flag has a space before it. The text is empty for the default store.
        """
        text = ""
        for name, flag in _FLAGS.items():
            value = getattr(self, name)
            if value != getattr(Location, name):
                text += f" {flag} {shell_line([value])}"
        return text

    def ignored_variables_note(self) -> str:
        """Return a note on each MLflow environment variable that names another store or project.

        Users of MLflow expect these variables to choose the store, but fblsec ignores them. The
        text is empty if there is nothing to say.
        """
        notes = []
        url = conceal(os.environ.get("MLFLOW_TRACKING_URI", ""))
        if url and url != self.mlflow:
            example = url if "://" in url else "URL"
            notes.append(
                f"note: the store is {self.mlflow or self.folder}, not MLFLOW_TRACKING_URI; "
                f"set databases.mlflow={example} to use that store"
            )
        project = os.environ.get("MLFLOW_EXPERIMENT_NAME")
        if project and project != self.project:
            notes.append(
                f"note: the project is {self.project}, not MLFLOW_EXPERIMENT_NAME; "
                "set project= to choose another"
            )
        return "\n".join(notes)
