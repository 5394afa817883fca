"""Opening the databases safely: probes that fail promptly, and files that appear whole."""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy

from fblsec.support.errors import InputError, StoreError
from fblsec.support.passwords import for_connecting, scrub

PROBE_SECONDS = 5


@contextmanager
def store_errors(what: str) -> Iterator[None]:
    """Turn whatever the client libraries raise into one line, with no password in it."""
    try:
        yield
    except (InputError, StoreError):
        raise
    except Exception as error:
        cause = " ".join(scrub(str(error)).split())[:300] or type(error).__name__
        raise StoreError(f"{what}: {cause}") from None


def sqlite_url(path: Path) -> str:
    return sqlalchemy.URL.create("sqlite", database=str(path)).render_as_string()


def ensure_sqlite(path: Path, initialise: Callable[[str], object]) -> str:
    """The file's URL. A new one is built aside, so a kill cannot leave half of its tables.

    The caller holds the store's lock.
    """
    if not path.exists():
        with tempfile.TemporaryDirectory(prefix=".new-", dir=path.parent) as folder:
            draft = Path(folder, path.name)
            with _closing_engines():
                initialise(sqlite_url(draft))
            with closing(sqlite3.connect(draft)) as built:
                built.execute("VACUUM INTO ?", (f"{draft}.whole",))
            Path(f"{draft}.whole").replace(path)
    return sqlite_url(path)


@contextmanager
def _closing_engines() -> Iterator[None]:
    """The libraries keep their connections open, and Windows will not remove an open file."""
    engines: set[sqlalchemy.Engine] = set()

    def note(connection: sqlalchemy.Connection) -> None:
        engines.add(connection.engine)

    sqlalchemy.event.listen(sqlalchemy.Engine, "engine_connect", note)
    try:
        yield
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "engine_connect", note)
        for engine in engines:
            engine.dispose()


def sqlite_file(url: str | None) -> Path | None:
    """The file of an SQLite URL, found from the working folder."""
    name = sqlalchemy.make_url(url).database if url and url.startswith("sqlite") else None
    return Path(name).resolve() if name and not name.startswith((":memory:", "file:")) else None


def is_server(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def reachable(url: str) -> str:
    """The URL to connect with, once it has answered. The libraries would retry for minutes."""
    with store_errors(f"cannot reach {url}"):
        real = for_connecting(url)
        if is_server(url):
            _probe_server(url, real)
            return real
        if file := sqlite_file(real):  # the viewers run in another folder
            real = sqlalchemy.make_url(real).set(database=str(file)).render_as_string()
        try:
            options = {"connect_timeout": PROBE_SECONDS} if url.startswith("postgresql") else {}
            engine = sqlalchemy.create_engine(real, connect_args=options)
        except ImportError as error:
            advice = "the extra `cluster` has the one for postgresql://"
            raise StoreError(f"{url} needs the driver {error.name}; {advice}") from None
        engine.connect().close()
        engine.dispose()
    return real


def _probe_server(url: str, real: str) -> None:
    from mlflow.exceptions import MlflowException

    from fblsec.tracking.mlflow_internals import ask_health

    try:
        ask_health(real, PROBE_SECONDS)
    except MlflowException as error:
        text = str(error)
        if "CERTIFICATE_VERIFY_FAILED" in text:
            raise StoreError(
                f"the certificate of the tracking server {url} is not trusted; name its "
                "authority's file in MLFLOW_TRACKING_SERVER_CERT_PATH"
            ) from None
        if "timed out" not in text and "NewConnectionError" not in text and "resolve" not in text:
            raise
        cause = "it does not answer" if "timed out" in text else "no connection"
        raise StoreError(f"the tracking server {url} is down ({cause})") from None
