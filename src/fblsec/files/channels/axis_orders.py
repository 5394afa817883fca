"""The orders of axes that fit a shape without leaving any of it out, and how likely each is."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

from fblsec.files.axes import STANDARD, Axis

_MOST_AXES = 8  # longer than 1
_CUSTOMS = {  # a letter for each axis, by whether the array is MATLAB's; the commonest first
    False: (
        "dla",
        "da",
        "la",
        "al",
        "llad",
        "dllaadd",
        "dlad",
        "dlla",
        "lad",
        "dal",
    ),  # DeepMIMO, Sionna
    True: ("ald", "ad", "al", "lad", "adl", "ladl", "aldd", "ladd", "dla"),
}


@dataclass(frozen=True)
class Shape:
    """An array's lengths, then those of its lists of names or files, whose roles are `joins`."""

    lengths: tuple[int, ...]
    joins: tuple[Axis, ...]
    real: bool
    matlab: bool
    paths: bool  # whether an axis may run over the paths of an impulse response

    def orders(self) -> Iterator[tuple[float, tuple[Axis, ...]]]:
        """Each order with its oddness. An axis of length 1 has the index 0."""
        own = self.lengths[: len(self.lengths) - len(self.joins)]
        long = [at for at, length in enumerate(own) if length > 1]
        if len(long) > _MOST_AXES:
            return
        parts = [at for at in long if own[at] == 2 and self.real]
        sums = [None, *long] if self.paths and len(own) > 2 else [None]
        for part, summed in itertools.product([*parts, None], sums):
            rest = [at for at in long if at not in (part, summed)]
            # Real gains are rare: only where they need no role twice are they worth a thought.
            if (part == summed and part is not None) or (parts and part is None and len(rest) > 3):
                continue
            spare = max(len(rest) - 3, 0) + (len(own) - (part is not None) > max(len(long), 3))
            for roles in itertools.product(STANDARD, repeat=len(rest)):
                named = dict(zip((*rest, part, summed), (*roles, "part", "sum"), strict=True))
                axes: list = [named.get(at, 0) for at in range(len(own))]
                if len(roles) - len(set(roles)) <= spare and _one_array(roles):
                    for joins in itertools.product(STANDARD[:2], repeat=len(self.joins)):
                        whole = _filled((*axes, *joins))
                        yield self._oddness(whole) + 3 * (bool(parts) and part is None), whole

    def _oddness(self, axes: tuple[Axis, ...]) -> float:
        pairs = list(zip(axes, self.lengths, strict=True))
        draws, links, antennas = (math.prod(n for a, n in pairs if a == r) for r in STANDARD)
        own = pairs[: len(pairs) - len(self.joins)]
        letters = [str(axis)[0] if length > 1 else None for axis, length in own if axis != "part"]
        customs = [
            rank
            for rank, custom in enumerate(_CUSTOMS[self.matlab])
            if len(custom) == len(letters)
            and all(a in (None, "s", b) for a, b in zip(letters, custom, strict=True))
        ]
        roles = [axis for axis, length in pairs if length > 1]
        return (
            (customs[0] / 8 if customs else 2)
            + (len(roles) - len(set(roles))) / 2
            + sum(a != b for a, b in zip(axes[len(own) :], self.joins, strict=True))
            + 2 * (antennas > 256 or antennas < 3)
            + (antennas > 64) / 2
            + (antennas % 2) / 2
            + (links > antennas and draws > 1)
            + (antennas < links <= 32) / 2
            + (links > 32 and draws > 1 and not (customs and len(letters) > 3))
            + (draws == 1 and links <= 32) / 4
            + ("part" in axes[1 : len(own) - 1]) / 2
            + (self.paths and axes[2:3] != ("sum",))  # where QuaDRiGa has them
        )


def _one_array(roles: tuple[Axis, ...]) -> bool:
    """Antennas have one axis or, as a panel's rows and columns, two in a row; links up to two."""
    places = [at for at, role in enumerate(roles) if role == "antenna"]
    return bool(places) and places[-1] - places[0] < 2 and roles.count("link") <= 2


def _filled(axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    """Of up to three axes, those of length 1 take the missing roles, which covariances need."""
    if len(axes) - axes.count("part") > len(STANDARD):
        return axes
    missing = [role for role in STANDARD[:2] if role not in axes]
    return tuple(missing.pop(-axes[at:].count(0)) if a == 0 else a for at, a in enumerate(axes))
