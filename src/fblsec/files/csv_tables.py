"""The package's own CSV tables: every digit kept, and the format version in the last column."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from fblsec.support.errors import explain_read_errors
from fblsec.support.version import FORMAT_VERSION, require_known_format
from fblsec.support.writing import atomic_write

_VERSION = "format_version"


def write_table(path: Path, columns: Mapping[str, Any] | pd.DataFrame) -> None:
    """Through Arrow, which formats numbers ten times as fast as pandas."""
    table = pa.table({str(name): pa.array(columns[name], from_pandas=True) for name in columns})
    table = table.append_column(_VERSION, [np.full(len(table), FORMAT_VERSION, np.int8)])
    with atomic_write(path) as file:
        file.write((",".join(table.column_names) + "\n").encode())
        csv.write_csv(table, file, csv.WriteOptions(include_header=False))


def read_table(path: Path) -> pd.DataFrame:
    with explain_read_errors(path):
        table = pd.read_csv(path, engine="pyarrow")
    require_known_format(table[_VERSION].max() if len(table) else FORMAT_VERSION, str(path))
    return table.drop(columns=_VERSION)
