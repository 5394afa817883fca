"""Writing one MLflow run. It is marked finished last, so a finished run is always whole."""

import json
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, Run, RunTag

from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError, StoreError
from fblsec.support.passwords import scrub
from fblsec.support.version import FORMAT_VERSION
from fblsec.support.writing import atomic_copy, run_in_threads
from fblsec.tracking.liveness import beating, pulse
from fblsec.tracking.mlflow_rows import Point
from fblsec.tracking.provenance import digest
from fblsec.tracking.store import Store
from fblsec.tracking.tags import CAUSE, FORMAT, NOTE, PARAM_NAMES, PARENT, PROCESS, TOUCHED

_LONGEST_VALUE = 6000  # of a parameter or tag; one longer would reject its whole batch
_OURS = "<!-- fblsec rewrites what follows -->"

Curves = Sequence[tuple[str, int, float]]


def cause_of(error: BaseException) -> str:
    """One line that says what went wrong."""
    ours = isinstance(error, InputError | StoreError)
    text = str(error) if ours else f"{type(error).__name__}: {error}"
    return " ".join(scrub(text).split())


def param_name(key: str) -> str:
    """MLflow takes few characters in a name, and reads it as a path. A hash keeps others apart."""
    plain = re.sub(r"[^\w.\- ]", "_", key)[:240]
    return key if plain == key else f"{plain} {digest(key)[:4]}"


def params_of(run: Run) -> dict[str, str]:
    """A run's parameters under the keys that the config gave them."""
    names = json.loads(run.data.tags.get(PARAM_NAMES, "{}"))
    return {names.get(name, name): value for name, value in run.data.params.items()}


def time_stamp() -> str:
    """Now, as text that sorts by time."""
    return datetime.now(UTC).isoformat(timespec="microseconds")


def _lifecycle_tags(top_level: bool) -> dict[str, str]:
    touched = {TOUCHED: time_stamp()} if top_level else {}
    return {FORMAT: str(FORMAT_VERSION), PROCESS: pulse(), **touched}


def _shortened(texts: Mapping[str, str]) -> dict[str, str]:
    return {key: text[:_LONGEST_VALUE] for key, text in texts.items()}


def _points(values: Mapping[str, Any], curves: Curves, seconds: float | None) -> list[Point]:
    stamp = int(1000 * (seconds or time.time()))
    return [
        (name if "/" in name else param_name(name), float(value), stamp, int(step))
        for name, step, value in [*((name, 0, value) for name, value in values.items()), *curves]
        if isinstance(value, int | float) and math.isfinite(value)
    ]


@dataclass(frozen=True)
class RunWriter:
    store: Store
    run_id: str

    @classmethod
    def start(
        cls, store: Store, name: str, tags: Mapping[str, str], params: Mapping[str, Any]
    ) -> "RunWriter":
        names = {key: param_name(key) for key in params}
        if changed := {name: key for key, name in names.items() if name != key}:
            tags = {**tags, PARAM_NAMES: json.dumps(changed)}
        tags, name = _shortened({**tags, **_lifecycle_tags(PARENT not in tags)}), name[:250]
        texts = _shortened({names[key]: format_value(value) for key, value in params.items()})
        with store.errors():
            run_id = store.rows and store.rows.start(store.experiment_id, name, tags, texts)
            if not run_id:
                run = store.client.create_run(store.experiment_id, tags=tags, run_name=name)
                run_id = run.info.run_id
                if texts:
                    store.client.log_batch(run_id, params=[Param(*each) for each in texts.items()])
        return cls(store, run_id)

    @classmethod
    def reopen(cls, store: Store, run_id: str, top_level: bool) -> "RunWriter":
        """Take over a run that stopped, or that more work is added to."""
        writer = cls(store, run_id)
        writer.tag(_lifecycle_tags(top_level) | {CAUSE: ""})
        with store.errors():
            store.client.update_run(run_id, status="RUNNING")
        return writer

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show that the run is alive. If the work raises, the run is marked with the cause."""
        try:
            with beating(lambda now: self.tag({PROCESS: now})):
                yield
        except BaseException as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            with suppress(StoreError):  # a full disk, say; the next start marks the run
                cause = "interrupted" if interrupted else cause_of(error)
                self.end("KILLED" if interrupted else "FAILED", cause)
            raise

    def tag(self, tags: Mapping[str, str]) -> None:
        with self.store.errors():
            batch = [RunTag(*each) for each in _shortened(tags).items()]
            self.store.client.log_batch(self.run_id, tags=batch)

    def describe(self, markdown: str) -> None:
        """Set the run's description. What a person has written above ours stays."""
        run = self.store.get(self.run_id)
        theirs = run.data.tags.get(NOTE, "").partition(_OURS)[0].rstrip() if run else ""
        text = f"{theirs}\n\n{_OURS}\n\n{markdown}".lstrip()
        if len(theirs) + len(_OURS) + 3 < _LONGEST_VALUE:  # whole lines, and never half a number
            self.tag({NOTE: f"{text}\n"[:_LONGEST_VALUE].rpartition("\n")[0]})

    def log(
        self,
        values: Mapping[str, Any],
        curves: Curves = (),
        seconds: float | None = None,
    ) -> None:
        """The numbers among the values, and (name, step, value) points. The same time logs once."""
        metrics = [Metric(*each) for each in _points(values, curves, seconds)]
        with self.store.errors():
            self.store.client.log_batch(self.run_id, metrics=metrics)

    def finish(
        self, values: Mapping[str, Any], curves: Curves, seconds: float, tags: Mapping[str, str]
    ) -> None:
        """`log`, `tag` and `end` at once."""
        with self.store.errors():
            rows, points = self.store.rows, _points(values, curves, seconds)
            if rows and rows.finish(self.run_id, points, _shortened(tags)):
                return
        self.log(values, curves, seconds)
        if tags:
            self.tag(tags)
        self.end()

    def steps_logged(self, metric: str) -> int:
        with self.store.errors():
            return len(self.store.client.get_metric_history(self.run_id, metric))

    def attach(self, files: Iterable[Path]) -> None:
        with self.store.errors():
            if self.store.location.mlflow:
                for path in files:
                    self.store.client.log_artifact(self.run_id, os.fspath(path))
                return
            with self.store.artifact(self.run_id) as folder:
                folder.mkdir(parents=True, exist_ok=True)
                run_in_threads([partial(atomic_copy, path, folder / path.name) for path in files])

    def end(self, status: str = "FINISHED", cause: str = "") -> None:
        if cause:
            self.tag({CAUSE: cause})
        with self.store.errors():
            self.store.client.set_terminated(self.run_id, status)
