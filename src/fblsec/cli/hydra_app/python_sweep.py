"""`fblsec.sweep`: the command line's work, inside a caller's process that it leaves as it was."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from typing import Any

import pandas as pd
from hydra.core.config_store import ConfigStore

from fblsec.cli.hydra_app.application import current, run
from fblsec.cli.hydra_app.config_sources import CONF
from fblsec.cli.hydra_app.hydra_internals import apart_from_callers_hydra
from fblsec.support.errors import InputError
from fblsec.support.pinning import Pins, pinned
from fblsec.tracking.reading import read_results
from fblsec.tracking.store import Store


def sweep(*overrides: str, **functions: Callable[..., Any]) -> pd.DataFrame:
    """Run a tracked sweep or search, as `python run.py -m` does.

    Signal handlers, the working folder and an active MLflow run stay as they are.

    Args:
        overrides: the arguments of the command, one in each string.
        functions: precoders under the names that `algorithm=` then takes. Any key that takes a
            function can name one of these, or of the calling notebook, as `__main__:NAME`.

    Returns:
        The table of `load_results`: a row for each job, or for each trial of a search. A job that
        fails has its row, with the cause under `failure`.

    Raises:
        InputError: for a wrong key or value, before any job runs.

    Examples:
        >>> import fblsec
        >>> def matched(problem):
        ...     return problem.project(problem.users.swapaxes(1, 2))
        >>> frame = fblsec.sweep("algorithm=mine,rzf", mine=matched)  # doctest: +SKIP
    """
    for each in overrides:
        if not isinstance(each, str):
            raise InputError(f"got {each!r}; allowed: overrides as text, such as 'draws=100'")
    for name, function in functions.items():
        if not callable(function):
            raise InputError(f"is no function; give a value as text, as in '{name}=...'", name)
        if (CONF / "algorithm" / f"{name}.yaml").is_file():
            raise InputError("is built in; give your function another name", name)
    with _left_as_it_is(), pinned(Pins(functions=dict(functions))):
        for name in functions:
            settings = {"name": name, "function": f"__main__:{name}", "phase2": "none"}
            ConfigStore.instance().store(name, settings | {"options": {}}, group="algorithm")
        run(["--multirun", *overrides], ("fblsec", "run"))
    if current.location is None:
        raise InputError("these arguments ran no sweep")
    results = read_results(Store(current.location, create=False), current.sweep_id)
    if all(entry.is_study and entry.metrics for entry in results.entries):
        return results.trials(print)
    return results.frame()


@contextmanager
def _left_as_it_is() -> Iterator[None]:
    arguments, path, full_error = sys.argv[:], sys.path[:], os.environ.get("HYDRA_FULL_ERROR")
    try:
        with apart_from_callers_hydra(), chdir(os.getcwd()):
            yield
    finally:
        sys.argv[:], sys.path[:] = arguments, path
        os.environ.pop("HYDRA_FULL_ERROR", None)
        if full_error is not None:
            os.environ["HYDRA_FULL_ERROR"] = full_error
