"""Parsing the numbers in text tables, in the notations of different programs and countries."""

import math
import re
from pathlib import Path

import numpy as np

from fblsec.support.errors import InputError

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")  # 1.234 may also mean 1234
# Python would accept 1_000 as a number, so an underscore is turned into an invalid character.
_TO_PYTHON_NOTATION = str.maketrans({",": ".", "\N{MINUS SIGN}": "-", "_": "?"})
_IMAGINARY_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)", re.IGNORECASE)
_PAIR_OF_PARTS = re.compile(r"\(([-+.\deE]+), ?([-+.\deE]+)\)")  # as C++ and Fortran print them
_SPACED_OPERATOR = re.compile(r"\s*([-+*()])\s*")
_SUSPICIOUS_RATIO = 100  # of the last gain in a file to all the gains before it


def parse_complex(cell: str) -> complex | None:
    """Return the number in a cell, or None if the cell is not a number.

    Notations such as `1+2i`, `(1+2j)`, `1 + 2im`, `1+-2*I` and `(1,2)` are accepted.
    """
    pair = _PAIR_OF_PARTS.fullmatch(cell)
    text = f"{pair[1]}+{pair[2]}j" if pair else cell
    text = text.translate(_TO_PYTHON_NOTATION)
    try:  # the common notations, which need no regular expression
        value = complex(text[:-1] + "j" if text.endswith("i") else text)
    except ValueError:
        text = _SPACED_OPERATOR.sub(r"\1", text)
        text = _IMAGINARY_UNIT.sub("j", text).replace("+-", "-")
        try:
            value = complex(text)
        except ValueError:
            return None
    if value == 1j and "1" not in cell:  # `i` or `im` alone is a column's heading
        return None
    return value


class DecimalMarkChecker:
    """Accepts decimal points and decimal commas in one file, unless that is ambiguous.

    A file is ambiguous if it has both a cell with a decimal comma and a cell such as `1.234`, in
    which the point may separate thousands.
    """

    def __init__(self) -> None:
        self._cell_with_comma = ""
        self._cell_with_thousands = ""

    def check(self, cell: str) -> None:
        """Record the cell's notation, and raise a ValueError if the file is now ambiguous."""
        if "," in cell:
            self._cell_with_comma = cell
        elif _MAYBE_THOUSANDS.fullmatch(cell):
            self._cell_with_thousands = cell
        if self._cell_with_comma and self._cell_with_thousands:
            raise ValueError(
                f"{self._cell_with_thousands!r} may be a decimal or a thousand, because "
                f"{self._cell_with_comma!r} has a decimal comma; use one decimal mark and no "
                "thousands separator"
            )

    def parse_real(self, cell: str, column: str) -> float:
        """Check the cell and return its finite value, or raise a ValueError that names `column`."""
        self.check(cell)
        try:
            value = float(cell.translate(_TO_PYTHON_NOTATION))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{column} is {cell!r}; allowed: a finite number")
        return value


def require_complete_last_number(path: Path, line_number: int, magnitudes: np.ndarray) -> None:
    """Raise an error if the last gain is so large that it has probably lost its exponent.

    Call this for a file that does not end in a line break. If it was truncated inside its last
    number, say from 1.2e-05 to 1.2, it would otherwise be read without any error.

    Args:
        path: the file, for the message.
        line_number: its last line, for the message.
        magnitudes: (2 * gains,), of the real and imaginary part of each gain, in the file's order.
    """
    if len(magnitudes) <= 2:
        return
    largest_before = magnitudes[:-2].max()
    if largest_before > 0 and magnitudes[-2:].max() > _SUSPICIOUS_RATIO * largest_before:
        raise InputError(
            f"{path}, line {line_number}: the file seems truncated, because it has no final line "
            "break and its last gain is far above all others; if that gain is right, add the "
            "line break"
        )
