"""The Optuna dashboard, with the importances of `importances.csv` in place of its own."""

import json
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import optuna_dashboard

from fblsec.tracking.optuna_internals import asks_for_importances, importances_answer
from fblsec.tracking.shared_study import open_storage
from fblsec.tracking.store import Store
from fblsec.workflows.importances import importances


def dashboard(store: Store) -> WSGIApplication:
    """Its own, by PED-ANOVA, say what sets the best tenth of the trials apart from the rest.

    On a front, those are all but tied, so a parameter with next to no effect can come first.
    """
    storage = open_storage(store)
    theirs = optuna_dashboard.wsgi(storage)

    def application(request: WSGIEnvironment, respond: StartResponse) -> Iterable[bytes]:
        study = asks_for_importances(request["PATH_INFO"])
        if study is None:
            return theirs(request, respond)
        try:
            directions, trials = storage.get_study_directions(study), storage.get_all_trials(study)
        except KeyError:  # there is no such study
            return theirs(request, respond)
        objectives = {str(n): each.name.lower() for n, each in enumerate(directions)}
        table = importances(trials, objectives).set_index("parameter")
        shares = [table[name].dropna().to_dict() for name in objectives]
        respond("200 OK", [("Content-Type", "application/json")])
        return [json.dumps(importances_answer(shares)).encode()]

    return application
