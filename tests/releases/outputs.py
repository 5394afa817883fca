"""Describing what fblsec writes: its files, the columns of its tables, and their values."""

import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fblsec
from tests.releases.commands import JOB_LABELS, expected_exit_code, run_arguments

# In these columns, a colon is followed by an explanation whose wording may change.
EXPLAINED_COLUMNS = {"failure", "verdict"}
_RUN_ID = re.compile(r"[0-9a-f]{32}")


def run_all_jobs(place):
    """Run every recorded command in order. Each writes its files into the folder `out/LABEL`."""
    for label in JOB_LABELS:
        folders = [f"hydra.run.dir=out/{label}", f"hydra.sweep.dir=out/{label}"]
        ended = place.call(*run_arguments(label, *folders))
        assert ended.code == expected_exit_code(label), ended.err


def describe_files(folder):
    """Return the columns, keys or array names of each file in an output folder, by its path."""
    paths = [path for path in sorted(folder.rglob("*")) if path.is_file()]
    return {
        path.relative_to(folder).as_posix(): _names_in_file(path)
        for path in paths
        if path.parent.name != ".hydra"
    }


def _names_in_file(path):
    """Return a table's columns in order, or the sorted keys of a JSON or NumPy file."""
    if path.suffix == ".csv":
        return list(pd.read_csv(path, nrows=0))
    if path.suffix == ".json":
        return sorted(json.loads(path.read_text("utf-8")))
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return sorted(arrays)
    return []


def describe_runs(place):
    """Return the names of the params, metrics and tags that each kind of MLflow run has."""
    names = defaultdict(set)
    for run in place.runs():
        kind = run.data.tags["fblsec.kind"]
        names[f"{kind} params"].update(run.data.params)
        names[f"{kind} metrics"].update(run.data.metrics)
        names[f"{kind} tags"].update(_RUN_ID.sub("ID", tag) for tag in run.data.tags)
        names[f"{kind} tags"].discard("mlflow.source.git.commit")  # only a git checkout has it
    return {group: sorted(names[group]) for group in sorted(names)}


def loaded_tables(store, label):
    """Return what `load_results` gives for a label, and `load_draws` for its first row."""
    results = fblsec.load_results(label, store=str(store))
    draws = fblsec.load_draws(results.iloc[0], store=str(store))
    return {"load_results": _columns_of(results), "load_draws": _columns_of(draws)}


def report_tables(place, store, command, folder):
    """Run a command such as `report`, and return the tables in its files by file name.

    A file that is not a CSV table, such as a figure, is listed with no columns.
    """
    place.ok(*command.split(), "--store", store, "--out", folder)
    tables = {}
    for path in sorted(Path(folder).iterdir()):
        tables[path.name] = {}
        if path.suffix == ".csv":
            tables[path.name] = _columns_of(pd.read_csv(path))
    return tables


def _columns_of(frame):
    """Return a table as a dict of lists that JSON can hold. A missing value is None."""
    with_none = frame.astype(object).where(frame.notna(), None)
    return json.loads(json.dumps(with_none.to_dict("list"), default=str))


def assert_columns_kept(recorded, current, where):
    """Assert that all recorded columns still exist, in the same order. New ones are allowed."""
    assert [name for name in current if name in recorded] == list(recorded), where


def assert_tables_kept(recorded_tables, current_tables):
    """Assert that the recorded tables still have their columns, rows and values."""
    assert set(recorded_tables) <= set(current_tables)
    for name, recorded in recorded_tables.items():
        current = current_tables[name]
        assert_columns_kept(recorded, current, name)
        for column, values in recorded.items():
            where = f"{name}, column {column}"
            if column in EXPLAINED_COLUMNS:
                assert _before_colons(current[column]) == _before_colons(values), where
            else:
                assert current[column] == [_approximately(value) for value in values], where


def _before_colons(texts):
    """Return the part of each text before its first colon."""
    return [(text or "").partition(":")[0] for text in texts]


def _approximately(value):
    """Allow a float to differ by rounding. The tolerance is relative, as leakages are tiny."""
    return pytest.approx(value, rel=1e-9, abs=0) if isinstance(value, float) else value
