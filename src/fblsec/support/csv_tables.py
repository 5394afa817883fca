"""The CSV tables that this package writes.

They keep every digit of a number, and their last column holds the format version.
"""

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

_VERSION_COLUMN = "format_version"


def write_table(path: Path, columns: Mapping[str, Any] | pd.DataFrame) -> None:
    """Write the columns to a CSV file atomically, and add a column with the format version.

    This uses Arrow, which formats numbers ten times as fast as pandas.
    """
    table = pa.table({str(name): pa.array(columns[name], from_pandas=True) for name in columns})
    versions = np.full(len(table), FORMAT_VERSION, np.int8)
    table = table.append_column(_VERSION_COLUMN, [versions])
    header = ",".join(table.column_names) + "\n"
    with atomic_write(path) as file:
        file.write(header.encode())
        csv.write_csv(table, file, csv.WriteOptions(include_header=False))


def read_table(path: Path) -> pd.DataFrame:
    """Return a table that `write_table` wrote, without its column for the format version.

    Raises:
        InputError: if the file is damaged or has a newer format than this version can read.
    """
    with explain_read_errors(path):
        table = pd.read_csv(path, engine="pyarrow")
    if len(table):
        require_known_format(table[_VERSION_COLUMN].max(), str(path))
    return table.drop(columns=_VERSION_COLUMN)
