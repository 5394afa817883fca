"""The config keys that say where a job's results are stored and what they are called."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from fblsec.support.environment_texts import with_real_texts
from fblsec.support.errors import InputError
from fblsec.support.keys import KeySpec, Role
from fblsec.support.passwords import MASK, conceal
from fblsec.support.settings import FilePath, Settings


def _check_url(text: str) -> str:
    """Return a database URL with its password hidden, or raise an error if it is not a URL."""
    if "://" not in text:
        raise InputError("is not a URL; allowed: one such as postgresql://user@host/name, or null")
    hidden = conceal(text)
    if hidden.endswith(f":{MASK}"):
        problem = f"got {hidden}, which has no @host or has a port that is not a number"
        raise InputError(f"{problem}; in YAML, put quotes round a URL with a #")
    return hidden


def _check_folder(text: str) -> str:
    """Raise an error if a URL was given in place of the store's folder."""
    if "://" in text:
        raise InputError("is a folder; give a URL as databases.mlflow or databases.optuna")
    return text


_REAL_TEXT = BeforeValidator(with_real_texts)
Url = Annotated[str, _REAL_TEXT, AfterValidator(_check_url)] | None
Label = Annotated[str, Field(min_length=1, max_length=200)]
_EXECUTION = KeySpec(role=Role.EXECUTION)
_OUTPUT = KeySpec(role=Role.OUTPUT)


class Databases(Settings):
    """URLs that replace the store's two SQLite files. MLflow's URL may name a tracking server."""

    mlflow: Url = None
    optuna: Url = None


class RunOptions(Settings):
    """The top-level config keys that change no result."""

    store: Annotated[FilePath, AfterValidator(_check_folder), _EXECUTION] = "mlruns"
    databases: Annotated[Databases, _EXECUTION] = Databases()
    project: Annotated[Label, _REAL_TEXT, _OUTPUT] = "fblsec"
    label: Annotated[Label | None, _OUTPUT] = None
    resume: Annotated[bool, _EXECUTION] = False
    export: Annotated[Literal["npz", "mat"] | None, _OUTPUT] = None
