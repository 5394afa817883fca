"""The sizes that the user knows a file to have, which select among its readings."""

from collections.abc import Iterable
from typing import NamedTuple

from fblsec.channels.batch import Sizes

_MAX_VALUES_LISTED = 12


class KnownSizes(NamedTuple):
    """The sizes that the user has stated, each as the flag of that name. None means unknown."""

    antennas: int | None = None
    users: int | None = None
    eavesdroppers: int | None = None
    draws: int | None = None

    @property
    def given(self) -> dict[str, int]:
        """The sizes that are known, by name."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    def match(self, sizes: Sizes) -> bool:
        """Return whether a reading's sizes are the known ones."""
        return all(getattr(sizes, name) == value for name, value in self.given.items())

    def as_flags(self) -> str:
        """Return a text such as "--antennas 16 --users 4"."""
        return " ".join(f"--{name} {value}" for name, value in self.given.items())


def list_alternatives(values: Iterable[int]) -> str:
    """Return the different values in ascending order, in a text such as "4, 8 or 16"."""
    texts = [str(value) for value in sorted(set(values))]
    if len(texts) > _MAX_VALUES_LISTED:
        texts[_MAX_VALUES_LISTED:] = ["others"]
    *others, last = texts
    return f"{', '.join(others)} or {last}" if others else last
