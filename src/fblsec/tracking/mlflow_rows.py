"""Starting and finishing a run in an SQLite store, each in one transaction on MLflow's tables.

MLflow's client takes seven transactions for that, and longer than most jobs. These rows are the
same as its own, as `test_speedups.py` checks. Where the tables are not the known ones, or a
run is not the plain case, the answer is None or False and the client is asked instead.
"""

import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

Point = tuple[str, float, int, int]  # a metric's key, value, timestamp and step

_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "params": "key value run_uuid",
    "tags": "key value run_uuid",
    "metrics": "key value timestamp run_uuid step is_nan",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}
_WAIT_SECONDS = 20  # for another process's transaction, as MLflow waits


class Rows:
    """A connection to the file, for one thread at a time."""

    def __init__(self, file: Path) -> None:
        self._lock = threading.Lock()
        self._db = sqlite3.connect(
            file, _WAIT_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._db.execute("PRAGMA foreign_keys = ON")
        self.known = all(
            {row[1] for row in self._db.execute(f"PRAGMA table_info({table})")}
            == set(names.split())
            for table, names in _COLUMNS.items()
        )

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    def tagged(self, key: str) -> list[str]:
        """The runs that have this tag, and are not deleted."""
        query = "SELECT run_uuid FROM tags JOIN runs USING (run_uuid) WHERE key = ? AND "
        with self._lock:
            return [
                run for (run,) in self._db.execute(f"{query} lifecycle_stage = 'active'", [key])
            ]

    def start(
        self, experiment_id: str, name: str, tags: Mapping[str, str], params: Mapping[str, str]
    ) -> str | None:
        """The new run's id."""
        run, alive = uuid.uuid4().hex, "experiment_id = ? AND lifecycle_stage = 'active'"
        with self._transaction() as db:
            query = f"SELECT artifact_location FROM experiments WHERE {alive}"
            if not (found := db.execute(query, [int(experiment_id)]).fetchone()):
                return None
            files = f"{found[0].rstrip('/')}/{run}/artifacts"
            row = [run, name, "UNKNOWN", "", "", "unknown", "RUNNING", _now(), None, "", "active"]
            _insert(db, "runs", [(*row, files, int(experiment_id), None)])
            _insert(db, "tags", [(*each, run) for each in {**tags, "mlflow.runName": name}.items()])
            _insert(db, "params", [(*each, run) for each in params.items()])
        return run

    def finish(self, run: str, points: Sequence[Point], tags: Mapping[str, str]) -> bool:
        """For a run that has no metrics yet. Values must be finite."""
        unique = sorted(set(points), key=lambda point: point[:0:-1])
        with self._transaction() as db:
            if db.execute("SELECT 1 FROM latest_metrics WHERE run_uuid = ?", [run]).fetchone():
                return False
            change = "UPDATE runs SET status = 'FINISHED', end_time = ? WHERE run_uuid = ?"
            if not db.execute(f"{change} AND lifecycle_stage = 'active'", [_now(), run]).rowcount:
                return False
            _insert(db, "metrics", [(key, v, at, run, step, 0) for key, v, at, step in unique])
            _insert(db, "latest_metrics", list({p[0]: (*p, 0, run) for p in unique}.values()))
            _insert(db, "tags", [(*each, run) for each in tags.items()], "OR REPLACE")
        return True


def _insert(db: sqlite3.Connection, table: str, rows: Sequence[tuple], how: str = "") -> None:
    names = _COLUMNS[table].split()
    columns, places = ", ".join(f'"{name}"' for name in names), ", ".join("?" * len(names))
    db.executemany(f"INSERT {how} INTO {table} ({columns}) VALUES ({places})", rows)


def _now() -> int:
    return int(1000 * time.time())
