"""The tables that fblsec makes from a store, and how they are compared with recorded ones."""

import json
from pathlib import Path

import pandas as pd
import pytest

import fblsec

# In these columns, a colon is followed by an explanation whose wording may change.
EXPLAINED_COLUMNS = {"failure", "verdict"}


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


def assert_tables_kept(recorded_tables, current_tables):
    """Assert that the recorded tables still have their columns, rows and values."""
    assert set(recorded_tables) <= set(current_tables)
    for name, recorded in recorded_tables.items():
        current = current_tables[name]
        assert set(recorded) <= set(current), name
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
