"""The facts about a reading of a file that go with its results."""

from collections.abc import Iterator

from fblsec.channels.files.arranged_arrays import ArrangedArray, arrange
from fblsec.channels.files.array_selection import NamedArray
from fblsec.channels.files.fields import COVARIANCES
from fblsec.channels.files.layout import Layout
from fblsec.channels.files.reading import Reading
from fblsec.channels.files.survey import Survey
from fblsec.support.errors import InputError

_MAX_UNUSED_ARRAYS_IN_MESSAGE = 4


def list_caveats(reading: Reading, layout: Layout, survey: Survey) -> list[str]:
    """Return all facts about a reading."""
    caveats = []
    is_labelled = layout.users.first.named.array.labelled
    if is_labelled and reading.settings.axes not in (None, reading.axes):
        caveats.append(
            "channel.axes is ignored, because each row of the table gives its own draw, link and "
            "antenna"
        )
    caveats += _describe_unused_arrays(reading, layout)
    caveats += _describe_how_draws_are_made(layout)
    caveats += _describe_blocked_links(layout, survey)
    return caveats


def _describe_unused_arrays(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a statement if the file has unused arrays that are shaped like the users' array."""
    used_arrays = [named for selection in reading.selections.values() for named in selection]
    used_arrays += [member.named for array in layout.csi_arrays.values() for member in array]
    used_names = {name for named in used_arrays for name in named.source_names}
    csi_names = {COVARIANCES, reading.settings.covariances, *reading.estimated_csi_names}

    unused = []
    for name, array in reading.files.arrays.items():
        if name in used_names or name in csi_names:
            continue
        named = NamedArray(reading.files.files[0], name, array, source_names=())
        if _could_extend(named, layout.users.first):
            unused.append(f"{name} {array.shape}")
    if unused:
        listed = ", ".join(unused[:_MAX_UNUSED_ARRAYS_IN_MESSAGE])
        if len(unused) > _MAX_UNUSED_ARRAYS_IN_MESSAGE:
            listed += f" and {len(unused) - _MAX_UNUSED_ARRAYS_IN_MESSAGE} more"
        yield f"these arrays are unused, although they are shaped like the channels: {listed}"


def _could_extend(named: NamedArray, users: ArrangedArray) -> bool:
    """Return whether an array could hold more links, or another part, of the users' channels."""
    if named.array.unusable or not all(named.shape) or all(length == 1 for length in named.shape):
        return False
    users_stored_as_complex = not users.named.array.real and len(users.named.source_names) <= 1
    if named.array.real and users_stored_as_complex:
        return False
    try:
        arranged = arrange(named, users.axes, has_draws=True, one_link=True)
    except InputError:
        return False
    return arranged.shape[::2] == users.shape[::2]  # the same draws and antennas


def _describe_how_draws_are_made(layout: Layout) -> Iterator[str]:
    """Yield how the draws are made, if they are not simply those of the file."""
    stored_draws, receivers, _ = layout.users.shape
    if layout.eavesdroppers_are_drawn:
        yield "the eavesdroppers' channels are drawn from their covariances, as Rayleigh fading"
        if layout.reuses_draws and stored_draws == 1:
            yield "all draws have the same users"
        elif layout.reuses_draws:
            yield f"the users' {stored_draws:,} stored draws are reused"
    if layout.samples_from_pool:
        yield f"all draws are picked from one pool of {receivers:,} receivers"


def _describe_blocked_links(layout: Layout, survey: Survey) -> Iterator[str]:
    """Yield a statement if some links have only gains of zero."""
    if not survey.blocked:
        return
    statement = (
        f"{100 * survey.blocked:.3g}% of the links are blocked, with all gains zero: such a user "
        "gets no rate, and such an eavesdropper receives nothing"
    )
    is_random_split = layout.links.seed is not None
    if is_random_split and not layout.links.skip_blocked:
        statement += "; channel.split.skip_blocked=true leaves them out"
    yield statement
