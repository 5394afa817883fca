"""Serve the Optuna dashboard, with the parameter importances of `importances.csv`."""

import json
from collections.abc import Iterable, Sequence
from functools import cache
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import optuna_dashboard
from optuna.storages import BaseStorage, InMemoryStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from fblsec.tracking.dashboard_banner import with_banner
from fblsec.tracking.databases import sqlite_file
from fblsec.tracking.optuna_internals import importances_response, study_id_of_importances_request
from fblsec.tracking.shared_study import open_storage
from fblsec.tracking.store import Store
from fblsec.workflows.importances import importances


def dashboard(store: Store) -> WSGIApplication:
    """Return the Optuna dashboard of a store. It is empty until a search creates the database."""

    @cache
    def application_for(has_database: bool) -> WSGIApplication:
        """Open the studies. Opening a database that is missing would create it."""
        return _dashboard_of(open_storage(store) if has_database else InMemoryStorage())

    def current_application() -> WSGIApplication:
        """Return the dashboard of what the store holds now."""
        file = sqlite_file(store.location.optuna) if store.location.optuna else default_file
        return application_for(file is None or file.is_file())

    default_file = store.folder / "optuna.db"
    current_application()  # a database that cannot be opened is reported at once
    return lambda request, start_response: current_application()(request, start_response)


def _dashboard_of(storage: BaseStorage) -> WSGIApplication:
    """Return the Optuna dashboard of a storage as a WSGI application.

    The plot of parameter importances shows fblsec's values. The dashboard's own method, PED-ANOVA,
    measures what separates the best tenth of the trials from the rest. On a Pareto front those
    trials are nearly tied, so it can rank first a parameter that has almost no effect.
    """
    optuna_application = with_banner(optuna_dashboard.wsgi(storage), storage)

    def application(request: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Answer a request for importances, and pass any other request on to the dashboard."""
        study_id = study_id_of_importances_request(request["PATH_INFO"])
        if study_id is None:
            return optuna_application(request, start_response)
        try:
            directions = storage.get_study_directions(study_id)
            trials = storage.get_all_trials(study_id)
        except KeyError:  # there is no such study
            return optuna_application(request, start_response)
        response = importances_response(_importances_by_objective(trials, directions))
        start_response("200 OK", [("Content-Type", "application/json")])
        return [json.dumps(response).encode()]

    return application


def _importances_by_objective(
    trials: list[FrozenTrial], directions: Sequence[StudyDirection]
) -> list[dict[str, float]]:
    """Return, for each objective, the importance of each parameter by its name."""
    objectives = {str(index): direction.name.lower() for index, direction in enumerate(directions)}
    table = importances(trials, objectives).set_index("parameter")
    return [table[name].dropna().to_dict() for name in objectives]
