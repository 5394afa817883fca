"""The sizes that the user knows a file to have, which select among its readings."""

from typing import Any, NamedTuple

_MAX_LISTED_LINKS = 32  # more receivers are split at random
_EXAMPLE_COUNT = 4  # of users, and of eavesdroppers, in a random split
_EXAMPLE_POOL_DRAWS = 1000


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

    def allow(self, **sizes: int) -> bool:
        """Return whether none of these sizes differs from the known one of its name."""
        return all(getattr(self, name) in (None, size) for name, size in sizes.items())

    def as_flags(self) -> str:
        """Return a text such as "--antennas 16 --users 4"."""
        return " ".join(f"--{name} {value}" for name, value in self.given.items())

    def example_links(self, stored_draws: int, receivers: int) -> dict[str, Any]:
        """Return settings that divide an array of all receivers into users and eavesdroppers.

        The first links are users and the next are eavesdroppers, half each unless their numbers
        are known. A large array is split at random, and a single draw of it is a pool.
        """
        if receivers > _MAX_LISTED_LINKS:
            return self._random_split(stored_draws, receivers)
        users = self.users or (receivers + 1) // 2
        if not self.users and self.eavesdroppers is not None:
            users = receivers - self.eavesdroppers
        links = list(range(receivers))
        return {
            "user_links": links[:users],
            "eavesdropper_links": links[users:][: self.eavesdroppers],
        }

    def _random_split(self, stored_draws: int, receivers: int) -> dict[str, Any]:
        users = self.users or _EXAMPLE_COUNT
        eavesdroppers = self.eavesdroppers
        if eavesdroppers is None:
            eavesdroppers = min(_EXAMPLE_COUNT, receivers - users)
        split = {
            "users": users,
            "eavesdroppers": eavesdroppers,
            "each_draw": True,
            "skip_blocked": True,
        }
        if stored_draws > 1:
            return {"split": split}
        return {"split": split, "draws": self.draws or _EXAMPLE_POOL_DRAWS}
