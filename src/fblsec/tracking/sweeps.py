"""A sweep in the store: a parent run that lists its cells, so that missing ones can be told."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from mlflow.entities import Run

from fblsec.support.writing import write_json
from fblsec.tracking.provenance import digest, version_tags
from fblsec.tracking.run_writer import RunWriter
from fblsec.tracking.store import Store
from fblsec.tracking.tags import (
    ALSO_IN,
    ATTEMPT,
    CELL,
    FINGERPRINT,
    KIND,
    PARENT,
    ROW_IN,
    VALID_FROM,
)

MANIFEST = "sweep.json"


@dataclass(frozen=True)
class SweepJob:
    """One job of a sweep. `overrides` and `params` hold values as overrides spell them."""

    name: str
    fingerprint: str
    overrides: dict[str, str]
    params: dict[str, str]


@dataclass(frozen=True)
class SweepPosition:
    """A job's place in a sweep. `attempt` is when the command began, as a sweep may be resumed."""

    sweep_id: str
    number: int
    attempt: str
    look: Mapping[str, str] = field(default_factory=dict)  # tags for the sweep's view

    def tags(self) -> dict[str, str]:
        own = {PARENT: self.sweep_id, CELL: str(self.number), ATTEMPT: self.attempt}
        return {**own, **self.look, **row_tag(self.sweep_id, self.number)}

    def include(self, run: RunWriter, fingerprint: str) -> None:
        """Have a run that may be another sweep's stand for the cell with this fingerprint."""
        also = {ALSO_IN + self.sweep_id: f"{self.attempt} {fingerprint}"}
        run.tag(also | row_tag(self.sweep_id, self.number))

    def drop_earlier_attempts(self, store: Store) -> None:
        """One of their results is outdated, so the others count only once checked again."""
        RunWriter(store, self.sweep_id).tag({VALID_FROM: self.attempt})


def row_tag(sweep_id: str, number: int) -> dict[str, str]:
    """Puts a run into a sweep's view, whoever its parent is. MLflow sorts tags as text."""
    return {ROW_IN + sweep_id: f"{number + 1:06}"}


def runs_of(store: Store, sweep: Run, cells: Sequence[SweepJob]) -> list[Run | None]:
    """Each cell's best run, if it has any: a finished one, and else the newest."""
    also_in, valid_from = ALSO_IN + sweep.info.run_id, sweep.data.tags.get(VALID_FROM, "")
    offers: dict[str, list[tuple[str, Run]]] = defaultdict(list)  # by number or fingerprint
    for run in store.find(f"tags.`{PARENT}` = '{sweep.info.run_id}'"):
        offers[run.data.tags.get(CELL, "")].append((run.data.tags.get(ATTEMPT, ""), run))
    for run in store.find(f"tags.`{also_in}` != ''"):
        attempt, fingerprint = run.data.tags[also_in].split()
        offers[fingerprint].append((attempt, run))

    def best(found: list[tuple[str, Run]]) -> Run | None:
        valid = [
            (r.info.status == "FINISHED", a, r.info.start_time, r)
            for a, r in found
            if a >= valid_from
        ]
        return max(valid, key=lambda each: each[:3])[3] if valid else None

    return [best(offers[str(n)] + offers[cell.fingerprint]) for n, cell in enumerate(cells)]


def swept_keys(overrides: Sequence[Mapping[str, str]]) -> list[str]:
    """The keys in which cells differ, in the order in which they were given."""
    keys = dict.fromkeys(key for each in overrides for key in each)
    return [key for key in keys if len({each.get(key) for each in overrides}) > 1]


def begin_sweep(
    store: Store,
    name: str,
    cells: Sequence[SweepJob],
    report: Mapping[str, Any],
    folder: Path,
    resume: bool,
) -> RunWriter:
    """The sweep's parent run. A resumed sweep goes on under the one that it had."""
    fingerprint = digest([name, [cell.fingerprint for cell in cells]])
    earlier = store.find(f"tags.`{FINGERPRINT}` = '{fingerprint}'", most=1) if resume else []
    if earlier:
        writer = RunWriter.reopen(store, earlier[0].info.run_id, top_level=True)
    else:
        tags = {KIND: "sweep", FINGERPRINT: fingerprint, **version_tags()}
        writer = RunWriter.start(store, name, tags, {"jobs": len(cells)})
    manifest = {"report": dict(report), "cells": list(map(asdict, cells)), "tags_reused_runs": True}
    write_json(folder / MANIFEST, manifest)
    writer.attach([folder / MANIFEST])
    return writer
