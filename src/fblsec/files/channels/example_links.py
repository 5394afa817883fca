"""An example of users and eavesdroppers, for an array that holds all receivers."""

from typing import Any

from fblsec.files.channels.known_sizes import KnownSizes
from fblsec.files.channels.reading import Reading

_MAX_LISTED_LINKS = 32  # more receivers are split at random
_EXAMPLE_COUNT = 4  # of users, and of eavesdroppers, in a random split
_EXAMPLE_POOL_DRAWS = 1000


def example_links(reading: Reading, known: KnownSizes) -> dict[str, Any]:
    """Return settings that divide an array of all receivers into users and eavesdroppers.

    Whatever the user has already chosen is kept. Otherwise the first links are users and the next
    are eavesdroppers, half each unless their numbers are known. A large array is split at random.
    """
    settings = reading.settings
    if settings.split.users or None not in (settings.user_links, settings.eavesdropper_links):
        return {}
    draws, receivers, _ = reading.arrange_gains()[0].shape
    users = list(settings.user_links or ())
    eavesdroppers = list(settings.eavesdropper_links or ())
    if receivers > _MAX_LISTED_LINKS and not users and not eavesdroppers:
        return _random_split(receivers, draws, known, settings.draws)

    unassigned = [link for link in range(receivers) if link not in users + eavesdroppers]
    if users:
        eavesdroppers = unassigned
    elif eavesdroppers:
        users = unassigned
    else:
        user_count = known.users or (receivers + 1) // 2
        if not known.users and known.eavesdroppers is not None:
            user_count = max(receivers - known.eavesdroppers, 1)
        users = unassigned[:user_count]
        eavesdroppers = unassigned[user_count:][: known.eavesdroppers]
    return {"user_links": users, "eavesdropper_links": eavesdroppers}


def _random_split(
    receivers: int, stored_draws: int, known: KnownSizes, given_draws: int | None
) -> dict[str, Any]:
    """Return settings that pick other links in each draw. A single stored draw is a pool."""
    users = known.users or _EXAMPLE_COUNT
    eavesdroppers = known.eavesdroppers
    if eavesdroppers is None:
        eavesdroppers = max(min(_EXAMPLE_COUNT, receivers - users), 0)
    split = {
        "users": users,
        "eavesdroppers": eavesdroppers,
        "each_draw": True,
        "skip_blocked": True,
    }
    if stored_draws > 1:
        return {"split": split}
    return {"split": split, "draws": given_draws or known.draws or _EXAMPLE_POOL_DRAWS}
