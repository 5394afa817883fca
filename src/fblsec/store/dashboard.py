"""Serve the Optuna dashboard of a store."""

from functools import cache
from wsgiref.types import WSGIApplication

import optuna_dashboard
from optuna.storages import InMemoryStorage

from fblsec.store.databases import sqlite_file
from fblsec.store.shared_study import open_storage
from fblsec.store.store import Store


def dashboard(store: Store) -> WSGIApplication:
    """Return the Optuna dashboard of a store. It is empty until a search creates the database."""

    @cache
    def application_for(has_database: bool) -> WSGIApplication:
        """Open the studies. Opening a database that is missing would create it."""
        return optuna_dashboard.wsgi(open_storage(store) if has_database else InMemoryStorage())

    def current_application() -> WSGIApplication:
        """Return the dashboard of what the store holds now."""
        file = sqlite_file(store.location.optuna) if store.location.optuna else default_file
        return application_for(file is None or file.is_file())

    default_file = store.folder / "optuna.db"
    current_application()  # a database that cannot be opened is reported at once
    return lambda request, start_response: current_application()(request, start_response)
