"""A job's output folder as a record that can be logged, at once or later, or fetched back."""

import json
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from fblsec.files.csv_tables import read_table
from fblsec.support.errors import explain_read_errors
from fblsec.support.version import require_known_format
from fblsec.support.writing import atomic_copy, write_json
from fblsec.tracking.run_writer import RunWriter
from fblsec.tracking.store import Store
from fblsec.tracking.tags import PARENT

RECORD, SUMMARY, DRAWS, CURVES = "run.json", "summary.json", "draws.csv", "convergence.csv"
SOLUTION = "solution.npz"


@dataclass
class Record:
    """What `run.json` holds. A folder is finished once it also holds `summary.json`."""

    name: str
    tags: dict[str, str]
    params: dict[str, str]
    run_id: str | None = None
    files: list[str] = field(default_factory=list)
    seconds: float = field(default_factory=time.time)

    def save(self, folder: Path) -> None:
        write_json(folder / RECORD, asdict(self))

    @classmethod
    def load(cls, folder: Path) -> "Record":
        return cls(**read_json(folder / RECORD))

    def start(self, store: Store) -> RunWriter:
        writer = RunWriter.start(store, self.name, self.tags, self.params)
        self.run_id = writer.run_id
        return writer


def read_json(path: Path) -> dict[str, Any]:
    with explain_read_errors(path):
        content = json.loads(path.read_text("utf-8"))
        require_known_format(content.pop("format_version"), str(path))
    return content


def publish(writer: RunWriter, record: Record, folder: Path) -> None:
    """Log a finished folder into its run, and mark the run finished."""
    points = []
    if CURVES in record.files:
        curves = read_table(folder / CURVES)
        points = list(
            zip("convergence/" + curves["curve"], curves["step"], curves["mean"], strict=True)
        )
    summary = read_json(folder / SUMMARY)
    writer.attach(folder / name for name in (*record.files, RECORD, SUMMARY))
    words = {f"fblsec.{key}": text for key, text in summary.items() if isinstance(text, str)}
    writer.finish(summary, points, record.seconds, words)


def publish_late(store: Store, folder: Path) -> bool:
    """Log a folder whose job could not; False if the store holds its run finished already."""
    record = Record.load(folder)
    read_json(folder / SUMMARY)
    run = store.get(record.run_id)
    if run and run.info.status == "FINISHED":
        return False
    if run and run.data.params:
        writer = RunWriter.reopen(store, run.info.run_id, PARENT not in record.tags)
    else:
        if not store.get(record.tags.get(PARENT)):
            record.tags.pop(PARENT, None)
        writer = record.start(store)
        record.save(folder)
    with writer.working():
        publish(writer, record, folder)
    return True


def fetch(store: Store, run_id: str, folder: Path, holds: Callable[[Path], bool]) -> bool:
    """Copy a finished run's files into a folder; False if any is lost or they no longer hold."""
    with store.artifact(run_id) as source:
        if not (source / RECORD).is_file():
            return False
        names = [*Record.load(source).files, RECORD, SUMMARY]
        if not all((source / name).is_file() for name in names) or not holds(source):
            return False
        (folder / SUMMARY).unlink(missing_ok=True)
        for name in names:
            atomic_copy(source / name, folder / name)
    return True
