"""Start and finish a run in an SQLite store by writing directly into MLflow's tables.

Each of the two takes one transaction. MLflow's client needs seven, which takes longer than most
jobs do. The rows equal those that the client writes, as `test_speedups.py` checks. If the tables
have unknown columns, or a run is a special case, the caller uses MLflow's client instead.
"""

import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

_EXPECTED_COLUMNS = {
    "runs": "run_uuid name source_type source_name entry_point_name user_id status start_time "
    "end_time source_version lifecycle_stage artifact_uri experiment_id deleted_time",
    "params": "key value run_uuid",
    "tags": "key value run_uuid",
    "metrics": "key value timestamp run_uuid step is_nan",
    "latest_metrics": "key value timestamp step is_nan run_uuid",
}
_LOCK_TIMEOUT_SECONDS = 20  # the wait for another process's transaction; MLflow uses the same


class MetricPoint(NamedTuple):
    """One logged value of a metric. The timestamp is Unix time in milliseconds."""

    key: str
    value: float
    timestamp: int
    step: int


class RunTables:
    """A connection to the run tables in MLflow's SQLite file. Threads use it one at a time.

    Attributes:
        has_expected_columns: whether the tables are as this class expects. If not, do not use it.
    """

    def __init__(self, file: Path) -> None:
        """Connect to the file and check its tables."""
        self._lock = threading.Lock()
        self._db = sqlite3.connect(
            file, _LOCK_TIMEOUT_SECONDS, isolation_level=None, check_same_thread=False
        )
        self._db.execute("PRAGMA foreign_keys = ON")
        self.has_expected_columns = all(
            {row[1] for row in self._db.execute(f"PRAGMA table_info({table})")}
            == set(names.split())
            for table, names in _EXPECTED_COLUMNS.items()
        )

    def close(self) -> None:
        """Close the connection."""
        self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Open a write transaction. It is committed at the end, or rolled back after an error."""
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield self._db

    def run_ids_with_tag(self, key: str) -> list[str]:
        """Return the ids of the runs that have this tag and are not deleted."""
        query = (
            "SELECT run_uuid FROM tags JOIN runs USING (run_uuid) "
            "WHERE key = ? AND lifecycle_stage = 'active'"
        )
        with self._lock:
            return [run_id for (run_id,) in self._db.execute(query, [key])]

    def start_run(
        self, experiment_id: str, name: str, tags: Mapping[str, str], params: Mapping[str, str]
    ) -> str | None:
        """Create a run and return its id. Return None if the experiment is missing or deleted."""
        run_id = uuid.uuid4().hex
        query = (
            "SELECT artifact_location FROM experiments "
            "WHERE experiment_id = ? AND lifecycle_stage = 'active'"
        )
        with self._transaction() as db:
            experiment = db.execute(query, [int(experiment_id)]).fetchone()
            if not experiment:
                return None
            artifact_uri = f"{experiment[0].rstrip('/')}/{run_id}/artifacts"
            row = [run_id, name, "UNKNOWN", "", "", "unknown", "RUNNING", _now_ms(), None, ""]
            _insert(db, "runs", [(*row, "active", artifact_uri, int(experiment_id), None)])
            _insert(db, "tags", _key_value_rows({**tags, "mlflow.runName": name}, run_id))
            _insert(db, "params", _key_value_rows(params, run_id))
        return run_id

    def finish_run(
        self, run_id: str, points: Sequence[MetricPoint], tags: Mapping[str, str]
    ) -> bool:
        """Log a run's metrics and tags, and mark it finished. The values must be finite.

        Returns:
            False, with nothing written, if the run is deleted or already has metrics.
        """
        ordered = sorted(set(points), key=lambda point: (point.step, point.timestamp, point.value))
        history = [(key, value, stamp, run_id, step, 0) for key, value, stamp, step in ordered]
        latest = {point.key: (*point, 0, run_id) for point in ordered}
        mark_finished = (
            "UPDATE runs SET status = 'FINISHED', end_time = ? "
            "WHERE run_uuid = ? AND lifecycle_stage = 'active'"
        )
        with self._transaction() as db:
            if db.execute("SELECT 1 FROM latest_metrics WHERE run_uuid = ?", [run_id]).fetchone():
                return False
            if not db.execute(mark_finished, [_now_ms(), run_id]).rowcount:
                return False
            _insert(db, "metrics", history)
            _insert(db, "latest_metrics", list(latest.values()))
            _insert(db, "tags", _key_value_rows(tags, run_id), on_conflict="OR REPLACE")
        return True


def _key_value_rows(values: Mapping[str, str], run_id: str) -> list[tuple[str, str, str]]:
    """Return a run's rows for the table `tags` or `params`."""
    return [(key, value, run_id) for key, value in values.items()]


def _insert(
    db: sqlite3.Connection, table: str, rows: Sequence[tuple], on_conflict: str = ""
) -> None:
    """Insert rows whose values are in the order of `_EXPECTED_COLUMNS`."""
    names = _EXPECTED_COLUMNS[table].split()
    columns = ", ".join(f'"{name}"' for name in names)
    placeholders = ", ".join("?" * len(names))
    db.executemany(f"INSERT {on_conflict} INTO {table} ({columns}) VALUES ({placeholders})", rows)


def _now_ms() -> int:
    """Return the Unix time in milliseconds."""
    return int(1000 * time.time())
