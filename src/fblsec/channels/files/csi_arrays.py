"""Finding the covariances and channel estimates in a file, and checking their shapes.

In every function, `users` and `links` are true channels with shape (draws, links, N).
"""

from fblsec.channels.batch import CSI_ARRAYS
from fblsec.channels.files.arranged_arrays import Arranged, arrange
from fblsec.channels.files.array_selection import Name
from fblsec.channels.files.axes import Axes, Axis, without_role
from fblsec.channels.files.fields import COVARIANCES, field_for_array
from fblsec.channels.files.reading import Reading
from fblsec.support.config_text import format_value
from fblsec.support.errors import InputError


def arrange_eavesdropper_covariances(
    reading: Reading, users: Arranged, links: Arranged | None
) -> Arranged:
    """Return the eavesdroppers' covariances, (draws or 1, links, N, N), or raise an error.

    `links` is None if the eavesdroppers' channels are to be drawn from these covariances.
    """
    key = "channel.covariances"
    name = reading.settings.covariances
    if name or COVARIANCES in reading.files.arrays:
        return _arrange_matrices(reading, name or COVARIANCES, key, users, links)
    if links is None:
        raise reading.missing_setting_error("there are no covariances to draw from", f"{key}=NAME")
    raise reading.missing_setting_error(
        "partial CSI needs the eavesdroppers' covariances",
        f"{key}=NAME, or channel.estimate_covariances=true",
    )


def arrange_estimated_csi(
    reading: Reading, users: Arranged, eavesdroppers: Arranged | None
) -> dict[str, Arranged]:
    """Return the arrays that the file holds for estimated CSI, by their standard names."""
    settings = reading.settings
    arrays = {}
    for standard_name, (role, holds_matrices) in CSI_ARRAYS.items():
        links = users if role == "user" else eavesdroppers
        name = settings.name_of(standard_name)
        is_estimated = settings.estimate_covariances and standard_name == f"{role}_covariances"
        if not name and standard_name in reading.files.arrays and not is_estimated:
            name = standard_name
        if links is None or not name or name == "none":
            continue
        key = f"channel.{field_for_array(standard_name)}"
        if holds_matrices:
            arrays[standard_name] = _arrange_matrices(reading, name, key, users, links)
        else:
            arrays[standard_name] = _arrange_estimates(reading, name, key, links)
    if eavesdroppers is users and COVARIANCES in arrays and not settings.user_covariances:
        # With one array of all receivers, the covariances are those of all receivers too.
        arrays.setdefault("user_covariances", arrays[COVARIANCES])
    return arrays


def _arrange_estimates(reading: Reading, name: Name, key: str, links: Arranged) -> Arranged:
    """Return the named channel estimates, which must have the axes and shape of `links`."""
    selection = reading.files.select(name, key)
    estimates = reading.arrange_gains(selection, key=key)[-1]
    if estimates.shape != links.shape:
        raise InputError(
            f"{selection.first.describe()} has (draws, links, antennas) = {estimates.shape}; "
            f"allowed: {links.shape}, as the true channels have",
            key,
        )
    return estimates


def _arrange_matrices(
    reading: Reading, name: Name, key: str, users: Arranged, links: Arranged | None
) -> Arranged:
    """Return the named covariances as (draws or 1, links, N, N), with one matrix for each link.

    If `links` is None, there may be any number of links.
    """
    selection = reading.files.select(name, key)
    first = selection.first
    axes = _matrix_axes(reading.axes, first.array.real)
    if links is None and len(first.shape) == len(axes) - 1 and "link" in axes:
        axes = without_role(axes, "draw")  # all draws have the same covariances
    single_link = links is not None and links.shape[1] == 1
    matrices = arrange(selection, axes, key, square=True, has_draws=single_link)

    draws, _, antennas = users.shape
    link_count = matrices.shape[1] if links is None else links.shape[1]
    shape_of_one_draw = (link_count, antennas, antennas)
    if matrices.shape[0] not in (1, draws) or matrices.shape[1:] != shape_of_one_draw:
        raise InputError(
            f"{first.describe()}, read as {format_value(matrices.first.axes)}, does not fit "
            f"{draws} draws of {link_count} links and {antennas} antennas"
        )
    return matrices


def _matrix_axes(channel_axes: Axes, real: bool) -> Axes:
    """Return the axes of covariances that belong to channels with these axes.

    They have two antenna axes in place of the first one, and no axis for an index or a sum. They
    have the `part` axis only if their data type is `real`.
    """
    axes: list[Axis] = []
    for axis in channel_axes:
        if axis == "antenna" and "antenna" not in axes:
            axes += ["antenna", "antenna"]
        elif axis in ("draw", "link") or (axis == "part" and real):
            axes.append(axis)
    return tuple(axes)
