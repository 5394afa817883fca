"""Serve the Optuna dashboard, with the parameter importances of `importances.csv`."""

import json
from collections.abc import Iterable, Sequence
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import optuna_dashboard
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from fblsec.tracking.dashboard_banner import with_banner
from fblsec.tracking.optuna_internals import importances_response, study_id_of_importances_request
from fblsec.tracking.shared_study import open_storage
from fblsec.tracking.store import Store
from fblsec.workflows.importances import importances


def dashboard(store: Store) -> WSGIApplication:
    """Return the Optuna dashboard of a store as a WSGI application.

    The plot of parameter importances shows fblsec's values. The dashboard's own method, PED-ANOVA,
    measures what separates the best tenth of the trials from the rest. On a Pareto front those
    trials are nearly tied, so it can rank first a parameter that has almost no effect.
    """
    storage = open_storage(store)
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
