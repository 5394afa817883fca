"""Building the `Layout` of a reading, and checking the settings against the arrays' shapes."""

from collections.abc import Sequence

from fblsec.channels.files.arranged_arrays import Arranged
from fblsec.channels.files.csi_arrays import (
    arrange_eavesdropper_covariances,
    arrange_estimated_csi,
)
from fblsec.channels.files.fields import COVARIANCES
from fblsec.channels.files.layout import Layout, LinkChoice
from fblsec.channels.files.lazy_array import describe_arrays
from fblsec.channels.files.reading import Reading
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError


def build_layout(reading: Reading, covariances: bool, estimates: bool = False) -> Layout:
    """Return where the channels are in the files. This uses the arrays' shapes, not their values.

    Args:
        reading: the settings and the files.
        covariances: whether the job needs the eavesdroppers' covariances.
        estimates: whether the job uses the arrays that the file holds for estimated CSI.

    Raises:
        InputError: if the settings are incomplete or do not fit the files.
    """
    settings = reading.settings
    users, eavesdroppers = _arrange_users_and_eavesdroppers(reading)
    drawn = reading.eavesdropper_keyword == "drawn"

    csi_arrays = {}
    if drawn:
        csi_arrays[COVARIANCES] = arrange_eavesdropper_covariances(reading, users, None)
    links = _choose_links(reading, users, eavesdroppers or csi_arrays.get(COVARIANCES))
    if covariances and eavesdroppers and not settings.estimate_covariances:
        csi_arrays[COVARIANCES] = arrange_eavesdropper_covariances(reading, users, eavesdroppers)
    if not links.eavesdroppers and not drawn:
        _require_channels_for_covariances(reading, users, eavesdroppers, links)
    if estimates:
        csi_arrays |= arrange_estimated_csi(reading, users, eavesdroppers)

    to_estimate = []
    if settings.estimate_covariances and (covariances or estimates):
        to_estimate.append(COVARIANCES)
    if settings.estimate_covariances and estimates:
        to_estimate.append("user_covariances")

    stored_draws, _, antennas = users.shape
    layout = Layout(
        path=reading.files.path,
        users=users,
        eavesdroppers=eavesdroppers,
        csi_arrays=csi_arrays,
        estimated_covariances=[name for name in to_estimate if name not in csi_arrays],
        includes_csi=covariances or estimates,
        links=links,
        antennas=_checked_indices(reading, "antennas", antennas),
        conjugate=settings.conjugate,
        amplitude=10 ** (settings.gain_offset_db / 20),
        draws=settings.draws or stored_draws,
    )
    if layout.reuses_draws and not layout.has_unlimited_draws:
        allowed = f"up to the {stored_draws:,} in {layout.path}"
        if reading.has_one_array_for_all and stored_draws == 1:
            allowed += ", or any number with channel.split.users and channel.split.each_draw=true"
        raise InputError(f"got {settings.draws:,}; allowed: {allowed}", "channel.draws")
    return layout


def _arrange_users_and_eavesdroppers(reading: Reading) -> tuple[Arranged, Arranged | None]:
    """Return the arrays from which the users and the eavesdroppers are taken.

    They are the same object if one array holds all receivers. The second is None if the files hold
    no channels of eavesdroppers.
    """
    users, *others = reading.arrange_gains()
    if reading.has_one_array_for_all:
        return users, users
    if not others:
        return users, None
    (eavesdroppers,) = others
    if users.shape[::2] != eavesdroppers.shape[::2]:
        raise InputError(
            f"{reading.files.path}: read as {format_value(reading.axes)}, the users have "
            f"(draws, antennas) = {users.shape[::2]} but the eavesdroppers "
            f"{eavesdroppers.shape[::2]}; {describe_arrays(reading.files.arrays)}; "
            "check channel.axes"
        )
    return users, eavesdroppers


def _choose_links(reading: Reading, users: Arranged, eavesdroppers: Arranged | None) -> LinkChoice:
    """Return which links are users and which are eavesdroppers.

    `eavesdroppers` is their channels or, if those are to be drawn, their covariances.
    """
    settings = reading.settings
    receivers = users.shape[1]
    if settings.split.users:
        return _random_link_choice(reading, settings.split.users, receivers)
    one_array = reading.has_one_array_for_all
    if one_array and None in (settings.user_links, settings.eavesdropper_links):
        raise reading.missing_setting_error(
            f"it is not known which of the {receivers} receivers are users and eavesdroppers",
            "channel.user_links=[...] channel.eavesdropper_links=[...], or "
            "channel.split.users=COUNT for a random split",
        )
    user_links = _checked_indices(reading, "user_links", receivers)
    if one_array:
        in_both_roles = set(user_links) & set(settings.eavesdropper_links or ())
        if in_both_roles:
            raise InputError(
                f"link {min(in_both_roles)} is in channel.user_links too; allowed: other links",
                "channel.eavesdropper_links",
            )
    available = eavesdroppers.shape[1] if eavesdroppers else 0
    return LinkChoice(user_links, _checked_indices(reading, "eavesdropper_links", available))


def _random_link_choice(reading: Reading, user_count: int, receivers: int) -> LinkChoice:
    """Return the choice that `channel.split` asks for, if there are enough receivers."""
    split = reading.settings.split
    total = receivers if split.eavesdroppers is None else user_count + split.eavesdroppers
    if not reading.has_one_array_for_all or not user_count <= total <= receivers:
        raise InputError(
            f"these links cannot be picked; allowed: up to {receivers} links in all, from one "
            "array (channel.variable)",
            "channel.split",
        )
    return LinkChoice(
        users=range(user_count),
        eavesdroppers=range(user_count, total),
        seed=split.seed,
        each_draw=split.each_draw,
        skip_blocked=split.skip_blocked,
    )


def _checked_indices(reading: Reading, field: str, count: int) -> Sequence[int]:
    """Return the indices in a field of the settings, or `range(count)` if the field is None.

    Raises:
        InputError: if an index is repeated, or is not below `count`.
    """
    indices = getattr(reading.settings, field)
    if indices is None:
        return range(count)
    if any(index >= count for index in indices) or len(set(indices)) < len(indices):
        raise InputError(
            f"got {list(indices)}; allowed: different indices from 0, under the {count} in "
            f"{reading.files.path}",
            f"channel.{field}",
        )
    return indices


def _require_channels_for_covariances(
    reading: Reading, users: Arranged, eavesdroppers: Arranged | None, links: LinkChoice
) -> None:
    """Raise an error if a reading with no eavesdroppers ignores some that have only covariances.

    The user may leave out eavesdroppers whose true channels are in the file. But a file that has
    only their covariances must not be scored as if nobody were listening.
    """
    if not reading.has_covariances():
        return
    if eavesdroppers is users:
        # The covariances may be those of all receivers, whose true channels are in the array.
        has_unused_links = len(links.users) < users.shape[1]
        if reading.settings.covariances or has_unused_links:
            return
    if eavesdroppers not in (None, users) or reading.has_nonempty_array("eavesdroppers"):
        return
    raise reading.missing_setting_error(
        "there are covariances of eavesdroppers, but not their true channels, on which rates are "
        "scored",
        "channel.eavesdroppers=drawn to draw the channels from the covariances, or "
        "channel.eavesdroppers=NAME",
    )
