"""A sweep in the store: a parent run that lists its cells, so that missing ones can be told."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from fblsec.files.writing import write_json
from fblsec.tracking.provenance import digest, version_tags
from fblsec.tracking.runs import RunWriter
from fblsec.tracking.store import Store
from fblsec.tracking.tags import FINGERPRINT, KIND

MANIFEST = "sweep.json"


@dataclass(frozen=True)
class Cell:
    """One job of a sweep. `overrides` and `params` hold values as overrides spell them."""

    name: str
    fingerprint: str
    overrides: dict[str, str]
    params: dict[str, str]


def swept_keys(overrides: Sequence[Mapping[str, str]]) -> list[str]:
    """The keys in which cells differ, in the order in which they were given."""
    keys = dict.fromkeys(key for each in overrides for key in each)
    return [key for key in keys if len({each.get(key) for each in overrides}) > 1]


def begin_sweep(
    store: Store,
    name: str,
    cells: Sequence[Cell],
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
    write_json(folder / MANIFEST, {"report": dict(report), "cells": list(map(asdict, cells))})
    writer.attach([folder / MANIFEST])
    return writer
