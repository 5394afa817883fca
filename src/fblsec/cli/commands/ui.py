"""`fblsec ui`: serve the MLflow UI and Optuna's dashboard for one store, to this machine only."""

import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer
from wsgiref.types import WSGIApplication

from fblsec.store.dashboard import dashboard
from fblsec.store.databases import is_server, sqlite_file
from fblsec.store.location import Location
from fblsec.store.mlflow_ui import mlflow_ui
from fblsec.store.optuna_messages import quiet_optuna
from fblsec.store.store import Store
from fblsec.store.viewer_links import DASHBOARD_PORT, HOST, runs_link, with_rewritten_links
from fblsec.store.views import latest_sweep_view, project_view, renew_views
from fblsec.studies.progress import say
from fblsec.support.errors import InputError, StoreError

_HIGHEST_PORT = 65535
_PORTS_TO_TRY = 200
_POLL_SECONDS = 0.3


class _ThreadingServer(ThreadingMixIn, WSGIServer):
    """A web server that handles each request in a thread, and does not wait for them at exit."""

    daemon_threads = True


class _QuietHandler(WSGIRequestHandler):
    """A request handler that prints nothing."""

    def log_message(self, format: str, *args: object) -> None:
        """Do not log the request."""


def serve(location: Location, port: int, dashboard_port: int) -> int:
    """Serve both viewers until Ctrl-C, and return the exit code.

    If the store is on an MLflow server, that server's own UI is used and none is started here.
    """
    say(location.ignored_variables_note())
    store = _open_without_changes(location)
    if hasattr(signal, "SIGHUP"):  # closing the terminal acts like Ctrl-C
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    with suppress(KeyboardInterrupt), quiet_optuna(), ExitStack() as stack:
        address = (HOST, free_port(dashboard_port))
        dashboard_server = stack.enter_context(_ThreadingServer(address, _QuietHandler))
        dashboard_url = f"http://{HOST}:{dashboard_server.server_port}"
        if is_server(store.url):
            mlflow_process = None
            mlflow_url = str(location.mlflow).rstrip("/")
            if dashboard_server.server_port != DASHBOARD_PORT:
                say(f"note: the server's links to trials need --dashboard-port {DASHBOARD_PORT}")
        else:
            local_ui = mlflow_ui(store, free_port(port), dashboard_url)
            mlflow_process, mlflow_url = stack.enter_context(local_ui)
        application = with_rewritten_links(dashboard(store), mlflow_url)
        stack.enter_context(_serving_in_thread(dashboard_server, application))
        _print_links(store, mlflow_url, dashboard_url)
        while mlflow_process is None or mlflow_process.poll() is None:
            time.sleep(_POLL_SECONDS)
        raise StoreError(f"the MLflow UI stopped, with exit code {mlflow_process.returncode}")
    return 0


def _open_without_changes(location: Location) -> Store:
    """Open the store or, if MLflow could not show it correctly as it is, a repaired copy."""
    store = Store(location, create=False)
    file = sqlite_file(store.url)
    if file and store.needs_repair():
        store.switch_to_repaired_copy(file)
        for warning in renew_views(store):
            say(f"warning: {warning}")
        say(
            "note: MLflow shows a read-only copy, because the store has moved, has killed runs or "
            "is from an older MLflow; the next job updates the store itself"
        )
    return store


def free_port(first: int) -> int:
    """Return the first free port from `first` upwards. For 0, the system chooses one."""
    if first >= 0:
        for port in range(first, min(first + _PORTS_TO_TRY, _HIGHEST_PORT + 1)):
            with socket.socket() as probe, suppress(OSError):
                # On Linux this option allows a port that was just released, but not a busy one.
                if sys.platform == "linux":
                    probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((HOST, port))
                return probe.getsockname()[1]
    raise InputError(f"no port is free from {first} on; allowed: a port from 0 to {_HIGHEST_PORT}")


def _print_links(store: Store, mlflow_url: str, dashboard_url: str) -> None:
    """Print the addresses of the project's runs, of its studies and of its latest sweep."""
    print(f"runs:    {runs_link(mlflow_url, store.experiment_id, project_view(store))}")
    print(f"studies: {dashboard_url}/dashboard")
    sweep_view = latest_sweep_view(store)
    if sweep_view:
        print(f"sweep:   {runs_link(mlflow_url, store.experiment_id, sweep_view)}")
    print("Press Ctrl-C to stop both servers.", flush=True)


@contextmanager
def _serving_in_thread(server: _ThreadingServer, application: WSGIApplication) -> Iterator[None]:
    """Serve an application from a thread of this process.

    A separate process would need the database's password on its command line.
    """
    server.set_app(application)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
