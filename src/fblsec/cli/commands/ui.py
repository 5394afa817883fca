"""`fblsec ui`: the MLflow UI and the Optuna dashboard on one store, on loopback."""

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

from fblsec.jobs.progress import say
from fblsec.support.errors import InputError, StoreError
from fblsec.tracking.dashboard import dashboard
from fblsec.tracking.databases import is_server
from fblsec.tracking.location import Location
from fblsec.tracking.mlflow_ui import mlflow_ui
from fblsec.tracking.store import Store
from fblsec.tracking.viewer_links import DASHBOARD_PORT, HOST, relinked, runs_link
from fblsec.tracking.views import PROJECT_VIEW, latest_sweep_view, renew_views


class _Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class _QuietHandler(WSGIRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        """Requests are not logged."""


def serve(location: Location, port: int, dashboard_port: int) -> int:
    """Run until Ctrl-C. A store on a tracking server is browsed there."""
    say(location.passed_over())
    Store(location, create=False)
    store = Store(location)  # for writing: it marks dead runs, and follows a move
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        for trouble in renew_views(store):
            say(f"warning: {trouble}")
        server = stack.enter_context(_Server((HOST, free_port(dashboard_port)), _QuietHandler))
        studies = f"http://{HOST}:{server.server_port}"
        process, runs = None, str(location.mlflow).rstrip("/")
        if not is_server(store.url):
            process, runs = stack.enter_context(mlflow_ui(store, free_port(port), studies))
        elif server.server_port != DASHBOARD_PORT:
            say(f"note: the server's links to trials need --dashboard-port {DASHBOARD_PORT}")
        stack.enter_context(_serving(server, relinked(dashboard(store), runs)))
        print(f"runs:    {runs_link(runs, store.experiment_id, PROJECT_VIEW)}")
        print(f"studies: {studies}/dashboard")
        if latest := latest_sweep_view(store):
            print(f"sweep:   {runs_link(runs, store.experiment_id, latest)}")
        print("Ctrl-C stops both.", flush=True)
        while process is None or process.poll() is None:
            time.sleep(0.3)
        raise StoreError(f"the MLflow UI stopped, with exit code {process.returncode}")
    return 0


def free_port(wanted: int) -> int:
    """The first free port from `wanted` on; 0 leaves the choice to the system."""
    for port in range(wanted, min(wanted + 200, 65536)) if wanted >= 0 else ():
        with socket.socket() as probe, suppress(OSError):
            if sys.platform == "linux":  # there it admits a port just released, and no busy one
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((HOST, port))
            return probe.getsockname()[1]
    raise InputError(f"no port is free from {wanted} on; allowed: a port from 0 to 65535")


@contextmanager
def _serving(server: _Server, application: WSGIApplication) -> Iterator[None]:
    """In this process, so that a database's password is on no command line."""
    server.set_app(application)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield
    finally:
        server.shutdown()
