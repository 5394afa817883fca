"""Numbers in tables of text, as people and their programs spell them."""

import math
import re
from pathlib import Path

import numpy as np

from fblsec.support.errors import InputError

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")  # 1.234: a decimal, or a thousand
_PLAIN = str.maketrans({",": ".", "\N{MINUS SIGN}": "-", "_": "?"})
_UNIT = re.compile(r"\*?(?:im|[ij])(?=\)?$)", re.IGNORECASE)
_PAIR = re.compile(r"\(([-+.\deE]+), ?([-+.\deE]+)\)")  # as C++ and Fortran print them
_ROUND_SIGNS = re.compile(r"\s*([-+*()])\s*")


def complex_number(cell: str) -> complex | None:
    """`1+2i`, `(1+2j)`, `1 + 2im`, `1+-2*I`, `(1,2)` and the like; None if it is no number."""
    pair = _PAIR.fullmatch(cell)
    plain = (f"{pair[1]}+{pair[2]}j" if pair else cell).translate(_PLAIN)
    try:
        value = complex(plain[:-1] + "j" if plain.endswith("i") else plain)
    except ValueError:
        try:
            value = complex(_UNIT.sub("j", _ROUND_SIGNS.sub(r"\1", plain)).replace("+-", "-"))
        except ValueError:
            return None
    return None if value == 1j and "1" not in cell else value  # a lone i or im is a label


class DecimalMarks:
    """Reads numbers with either decimal mark, as long as the file leaves no doubt."""

    def __init__(self) -> None:
        self._comma = self._grouped = ""  # a cell of each kind

    def see(self, cell: str) -> None:
        if "," in cell:
            self._comma = cell
        elif _GROUPED.fullmatch(cell):
            self._grouped = cell
        if self._comma and self._grouped:
            raise ValueError(
                f"{self._grouped!r} may be a decimal or a thousand, as {self._comma!r} has a "
                "decimal comma; use one decimal mark and no thousands separator"
            )

    def number(self, cell: str, column: str) -> float:
        self.see(cell)
        try:
            value = float(cell.translate(_PLAIN))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{column} is {cell!r}; allowed: a finite number")
        return value


def refuse_cut_exponent(path: Path, line: int, sizes: np.ndarray) -> None:
    """A file cut inside its last number, as 1.2e-05 to 1.2, would otherwise read as whole.

    `sizes` are those of all real and imaginary parts, in the file's order.
    """
    if len(sizes) > 2 and sizes[-2:].max() > 100 * sizes[:-2].max() > 0:
        raise InputError(
            f"{path}, line {line}: the file seems truncated, as it ends with no line break on a "
            "gain far above all others; if that gain is right, add the line break"
        )
