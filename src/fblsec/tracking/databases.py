"""Opening the databases safely: probes that fail promptly, and files that appear whole."""

import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import sqlalchemy

from fblsec.errors import InputError, StoreError
from fblsec.tracking.passwords import reveal, scrub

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
            initialise(sqlite_url(draft))
            with closing(sqlite3.connect(draft)) as built:
                built.execute("VACUUM INTO ?", (f"{draft}.whole",))
            Path(f"{draft}.whole").replace(path)
    return sqlite_url(path)


def is_server(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def reachable(url: str) -> str:
    """The URL with its password, once it has answered. The libraries would retry for minutes."""
    real = reveal(url)
    with store_errors(f"cannot reach {url}"):
        if is_server(url):
            import requests

            try:
                requests.get(f"{real.rstrip('/')}/health", timeout=PROBE_SECONDS)
            except requests.RequestException as error:
                cause = "it does not answer" if "timed out" in str(error) else "no connection"
                raise StoreError(f"the tracking server {url} is down ({cause})") from None
            return real
        try:
            options = {"connect_timeout": PROBE_SECONDS} if url.startswith("postgresql") else {}
            engine = sqlalchemy.create_engine(real, connect_args=options)
        except ImportError as error:
            advice = "the extra `cluster` has the one for postgresql://"
            raise StoreError(f"{url} needs the driver {error.name}; {advice}") from None
        engine.connect().close()
        engine.dispose()
    return real
