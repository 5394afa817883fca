"""Read the output files of a run from the store."""

import math
import os
import zipfile
from typing import IO, Any

import numpy as np
import pandas as pd

from fblsec.store.file_names import SOLUTION, SUMMARY
from fblsec.store.sources import read_sources
from fblsec.store.store import Store
from fblsec.support.csv_tables import read_table
from fblsec.support.errors import explain_read_errors


class RunFiles:
    """The `JobFiles` of a run in the store. Each CSV file is read at most once."""

    def __init__(self, store: Store, run_id: str) -> None:
        self._store = store
        self._run_id = run_id
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the run's CSV files."""
        if name not in self._tables:
            with self._store.artifact(self._run_id, name) as path:
                self._tables[name] = read_table(path)
        return self._tables[name]

    def summary(self) -> dict[str, Any]:
        """Return the content of `summary.json`."""
        return self._store.read_json(self._run_id, SUMMARY)

    def sources(self) -> dict[str, Any] | None:
        """Return the content of `sources.json`, or None if the run has no such file."""
        return read_sources(self._store, self._run_id)

    def arrays(self, *names: str) -> dict[str, np.ndarray]:
        """Return those of the named arrays that `solution.npz` holds."""
        with (
            self._store.artifact(self._run_id, SOLUTION) as path,
            explain_read_errors(path),
            np.load(path) as solution,
        ):
            return {name: solution[name] for name in names if name in solution}

    def one_draw(self, draw: int, *names: str) -> list[np.ndarray]:
        """Return one draw of each named array of `solution.npz`, which need not fit in memory."""
        rows = []
        with (
            self._store.artifact(self._run_id, SOLUTION) as path,
            explain_read_errors(path),
            zipfile.ZipFile(path) as archive,
        ):
            for name in names:
                with archive.open(f"{name}.npy") as file:
                    rows.append(_read_row(file, draw))
        return rows


def _read_row(file: IO[bytes], index: int) -> np.ndarray:
    """Read `array[index]` from an open `.npy` file, and skip the rest of the array."""
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    row_bytes = dtype.itemsize * math.prod(shape[1:])
    file.seek(index * row_bytes, os.SEEK_CUR)
    return np.frombuffer(file.read(row_bytes), dtype).reshape(shape[1:])
