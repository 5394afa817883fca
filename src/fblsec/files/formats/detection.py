"""Telling a file's format, and the state and hash of its content."""

import math
import re
from pathlib import Path

import numpy as np

from fblsec.files.formats.long_csv import is_long_csv, read_long_csv
from fblsec.files.formats.matlab import read_mat
from fblsec.files.formats.matrix_text import read_matrix
from fblsec.files.formats.nested_arrays import Arrays
from fblsec.files.formats.numpy_files import read_npy, read_npz
from fblsec.files.formats.octave import VARIABLE, read_octave
from fblsec.files.lazy_array import IN_PIECES
from fblsec.files.text_decoding import read_text
from fblsec.support.errors import InputError, explain_read_errors
from fblsec.support.file_identity import file_stamp
from fblsec.support.limits import require_memory
from fblsec.support.version import require_known_format

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_HDF5_SUFFIXES = (".h5", ".hdf5")
SUFFIXES = (".npz", ".npy", ".mat", *_HDF5_SUFFIXES, *_TEXT_SUFFIXES)
# How files start that are often taken for data, and what they are.
_MISTAKEN = {
    rb"version https://git-lfs": "a Git LFS pointer, not the data; fetch that with git lfs pull",
    rb"(?i)\s*<(!doctype html|html)": "a web page, not the data; download the raw file",
    rb"Octave-1-[LB]": "in Octave's own binary format; save it with -v7, -hdf5 or -text",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a": "a compressed archive; unpack it",
    rb"\xd0\xcf\x11\xe0": "a spreadsheet or another office document; save the table as CSV",
    rb"\x80[\x02-\x05]": "in no known format but a pickle, which is never loaded; use numpy.save",
}


def open_arrays(path: Path) -> Arrays:
    """The file's arrays by name. The format is told from the content, or for text the suffix."""
    if not file_stamp(path)[1]:
        raise InputError(f"{path} is empty")
    with explain_read_errors(path):
        arrays = _read(path)
        version = arrays.pop("format_version", None)
        if version is not None and not version.unusable and math.prod(version.shape) == 1:
            everything = (slice(None),) * len(version.shape)
            require_known_format(np.real(version.take(everything)).item(), str(path))
            arrays.ours = True
    return arrays


def _read(path: Path) -> Arrays:
    with path.open("rb") as file:
        head, suffix = file.read(520), path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return read_npz(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _read_hdf5(path, matlab=head.startswith(b"MATLAB"))
    for start, what in _MISTAKEN.items():
        if re.match(start, head):
            raise InputError(f"{path} is {what}")
    binary = head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI")
    if suffix in _TEXT_SUFFIXES and not (binary and b"\0" in head):
        return _read_text(path)
    # Octave's text has any suffix, and MATLAB's -ascii often has .mat.
    plain = head.replace(b"\0", b"")
    if b"# name: " in plain or (suffix == ".mat" and re.fullmatch(rb"[-+.\deE\s]+", head)):
        return _read_text(path)
    if binary or suffix == ".mat":
        return read_mat(path)
    if suffix in _HDF5_SUFFIXES:  # its header may follow a longer user block
        return _read_hdf5(path, matlab=False)
    raise InputError(f"{path} is in no known format; allowed: {', '.join(SUFFIXES)}")


def _read_hdf5(path: Path, matlab: bool) -> Arrays:
    from fblsec.files.formats.hdf5 import read_hdf5  # h5py is slow to load

    return read_hdf5(path, matlab)


def _read_text(path: Path) -> Arrays:
    require_memory(12 * path.stat().st_size, f"reading {path}", IN_PIECES)
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    if VARIABLE.search(text, endpos=4096):
        return read_octave(path, text)
    lines = text.split("\n")
    return Arrays((read_long_csv if is_long_csv(lines) else read_matrix)(path, lines))
