"""Stored results as a user asks for them: by name, joined, and as tables or a `Solution`."""

import os
import warnings
from collections.abc import Collection, Sequence

import pandas as pd

from fblsec.evaluation.solution import Solution
from fblsec.evaluation.statistics import RATE_BOUND
from fblsec.evaluation.user_metrics import metric_names
from fblsec.support.errors import InputError
from fblsec.tracking.joining import join
from fblsec.tracking.location import Location
from fblsec.tracking.reading import JobResult, ResultsTable, read_results
from fblsec.tracking.records import DRAWS
from fblsec.tracking.run_lookup import Warn, latest_group
from fblsec.tracking.store import Store
from fblsec.tracking.tags import COMMAND, KIND

Folder = str | os.PathLike[str]
_HISTORY = ("iterations", "rate_infinite", "weighted_objective", "outer_iterations")


def read_joined(
    store: Store, names: Sequence[str | None], across: Collection[str], warn: Warn
) -> ResultsTable:
    """With no name, the latest."""
    return join([read_results(store, name, warn) for name in names or [None]], across, warn)


def read_named(
    name: str | Sequence[str] | None,
    store: Folder,
    mlflow: str | None,
    project: str,
    across: str | Collection[str],
) -> ResultsTable:
    """From the arguments of `load_results`."""
    names = [name] if isinstance(name, str | None) else list(name)
    if not names:
        raise InputError("is an empty list; allowed: a name, several, or None", "name")
    keys = [across] if isinstance(across, str) else across
    opened = _open(store, mlflow, project)
    return read_joined(opened, [each or latest_group(opened) for each in names], keys, _warn)


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=1)


def _open(store: Folder, mlflow: str | None, project: str) -> Store:
    return Store(Location(os.fspath(store), mlflow, None, project), create=False)


def load_results(
    name: str | Sequence[str] | None = None,
    *,
    store: Folder = "mlruns",
    mlflow: str | None = None,
    project: str = "fblsec",
    trials: bool = False,
    across: str | Collection[str] = (),
) -> pd.DataFrame:
    """A sweep with a row for each job, or a study with a row for each trial.

    Args:
        name: its name or MLflow run id, or a list of them to join. By default the latest sweep or
            study, and the latest single run only if the store has neither.
        store: the store's folder.
        mlflow: the URL of a tracking server or database, if the store has one.
        project: the MLflow experiment.
        trials: for a sweep of studies, a row for each trial in place of one for each study.
        across: keys in which joined results are meant to differ, such as `system.power_dbm`.

    A sweep's columns are `status`; `algorithm`, `csi`, `threat` and `objective` by name; the
    metrics of `summary.json`; and the config under dotted keys. A job that failed or never ran has
    its row, with NaN for the metrics. Joined results have a column `sweep`, and the trials of
    several studies a column `study`.

    Raises:
        InputError: if joined results are not comparable; it names what differs.

    Examples:
        >>> import fblsec
        >>> frame = fblsec.load_results(["power", "power, my precoder"])  # doctest: +SKIP
        >>> frame[["algorithm", "system.power_dbm", "sum_secrecy_rate"]]  # doctest: +SKIP
    """
    results = read_named(name, store, mlflow, project, across)
    studies = all(part.run.data.tags[KIND] == "study" for part in results.sources)
    if trials or (studies and not isinstance(name, str | None)):
        return results.trials(_warn)
    return results.frame()


def load_draws(
    run: "str | pd.Series | None" = None,
    *,
    store: Folder = "mlruns",
    mlflow: str | None = None,
    project: str = "fblsec",
) -> pd.DataFrame:
    """The `draws.csv` of a job or a trial, with a row for each draw.

    Args:
        run: a row of `load_results`, its `run_id`, or a single run's name; by default the latest.
        store: as for `load_results`; so too the next two.
        mlflow: the URL of a tracking server or database.
        project: the MLflow experiment.

    Examples:
        >>> import fblsec
        >>> first = fblsec.load_results("power").iloc[0]  # doctest: +SKIP
        >>> fblsec.load_draws(first)["sum_secrecy_rate"].quantile(0.05)  # doctest: +SKIP
    """
    return read_job(run, store, mlflow, project).table(DRAWS)


def load_solution(
    run: "str | pd.Series | None" = None,
    *,
    store: Folder = "mlruns",
    mlflow: str | None = None,
    project: str = "fblsec",
) -> Solution:
    """A job's `Solution`, without its curves. One of the first release lacks the rates at the caps.

    The arguments are those of `load_draws`. A trial keeps no solution; the error gives the command
    that makes it.

    Examples:
        >>> import fblsec
        >>> first = fblsec.load_results("power").iloc[0]  # doctest: +SKIP
        >>> fblsec.load_solution(first).precoders.shape  # doctest: +SKIP
        (1000, 8, 4)
    """
    job = read_job(run, store, mlflow, project)
    if job.tags[KIND] == "trial":
        raise InputError(f"a trial keeps no solution; this makes it: {job.tags[COMMAND]}")
    arrays = job.arrays(*Solution.__annotations__)
    table = {name: column.to_numpy() for name, column in job.table(DRAWS).items()}
    arrays |= {name: table[name] for name in _HISTORY if name in table}
    arrays |= {n: table[n].astype(bool) for n in ("converged", "outer_converged") if n in table}
    if RATE_BOUND in table:
        arrays["upper_bounds"] = table[RATE_BOUND].astype(float)
    own = {name: table[name].astype(float) for name in metric_names(job.cell.params)}
    return Solution(draws=table["draw"], curves={}, metrics=own, objective=job.objective, **arrays)


def read_job(
    run: "str | pd.Series | None", store: Folder, mlflow: str | None, project: str
) -> JobResult:
    """A finished one, from the arguments of `load_draws`."""
    name = run if isinstance(run, str | None) else getattr(run, "run_id", None)
    if run is not None and not isinstance(name, str):
        allowed = "one row of load_results for a job that has run, its run_id, or a name"
        raise InputError(f"names no run; allowed: {allowed}", "run")
    results = read_results(_open(store, mlflow, project), name, _warn)
    job, *others = results.entries
    if others or job.is_study:
        kind = results.run.data.tags[KIND]
        raise InputError(f"{results.name} is a {kind}; give one row of its load_results", "run")
    if job.status != "finished":
        raise InputError(f"{job.cell.name} has no results: its status is {job.status}", "run")
    return job
