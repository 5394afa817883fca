"""Warnings about what a reading of a file may get wrong, or what its results do not show."""

from collections.abc import Iterator

from fblsec.files.arranged_arrays import ArrangedArray, arrange
from fblsec.files.array_selection import PLUS_J, NamedArray
from fblsec.files.axes import Axes
from fblsec.files.channels.array_names import find_companion_files
from fblsec.files.channels.candidates import (
    complex_names_by_part,
    covariance_names,
    find_candidates,
    looks_like_covariance,
)
from fblsec.files.channels.descriptions import shell_overrides
from fblsec.files.channels.fields import COVARIANCES
from fblsec.files.channels.layout import Layout
from fblsec.files.channels.layout_builder import build_layout
from fblsec.files.channels.path_axes import find_path_axes
from fblsec.files.channels.reading import Reading
from fblsec.files.channels.repeated_draws import Repeats
from fblsec.files.channels.survey import Survey
from fblsec.support.errors import InputError

HOW_TO_READ_PARTS = (
    "To read real and imaginary parts that are stored separately, use the axis `part` or a name "
    f"such as A{PLUS_J}B"
)
_NOT_INDEPENDENT = "the draws are not independent, so the confidence intervals are too narrow"
_MAX_USUAL_ANTENNAS = 64
_MAX_UNUSED_ARRAYS_IN_MESSAGE = 4


def list_caveats(reading: Reading, layout: Layout, survey: Survey | None) -> list[str]:
    """Return all warnings about a reading. Without a survey, those about values are left out."""
    caveats = list(_warn_of_doubtful_axes(reading, layout))
    caveats += _warn_of_unsummed_paths(reading, layout)
    if survey:
        caveats += _warn_of_real_gains(reading, survey)
    caveats += _warn_of_unused_arrays(reading, layout)
    caveats += _warn_of_unused_covariances(reading, layout)
    caveats += _warn_of_how_draws_are_made(layout)
    if survey and survey.repeats:
        caveats += _warn_of_repeated_draws(survey.repeats)
    if survey:
        caveats += _warn_of_blocked_links(layout, survey)
    return caveats


def _overrides(**values: object) -> str:
    """Return the overrides that give these values to keys of `channel`."""
    return shell_overrides("channel", values)


def _warn_of_doubtful_axes(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a warning if `axes` is ignored, or if the axes may not be what the user intends."""
    given_axes = reading.settings.axes
    first = layout.users.first
    array = f"{first.named.name} {first.named.shape}"
    draws, links, antennas = layout.users.shape

    if first.named.array.labelled:
        if given_axes not in (None, reading.axes):
            yield (
                "channel.axes is ignored, because each row of the table gives its own draw, link "
                "and antenna"
            )
    elif given_axes is None:
        if _antennas_may_be_first(reading, layout):
            yield (
                f"{array} is read with its antennas last, as its standard name implies, which "
                f"gives N={antennas}. If they are first, as is usual in MATLAB, give "
                f"{_overrides(axes=first.axes[::-1])}; to confirm the present order, give "
                f"{_overrides(axes=first.axes)}"
            )
    elif "draw" in given_axes and "draw" not in first.axes and draws == 1 and links > 1:
        links_as_draws = tuple("draw" if axis == "link" else axis for axis in first.axes)
        yield (
            f"{array} has too few axes, and is read as one draw of {links} links. For {links} "
            f"draws of one link give {_overrides(axes=links_as_draws)}; to confirm one draw, give "
            f"{_overrides(axes=first.axes)}"
        )


def _antennas_may_be_first(reading: Reading, layout: Layout) -> bool:
    """Return whether arrays that were read in the standard order may have the reverse order."""
    if reading.files.arrays.written_by_fblsec:
        return False
    first = layout.users.first
    draws, _, antennas = layout.users.shape
    has_unusual_sizes = 1 < draws < antennas and antennas > _MAX_USUAL_ANTENNAS
    if (first.named.array.matlab or has_unusual_sizes) and _axes_fit(reading, first.axes[::-1]):
        return True
    return not _axes_fit(reading, reading.axes)  # the covariances contradict the standard order


def _axes_fit(reading: Reading, axes: Axes) -> bool:
    """Return whether the arrays can be read with these axes, including any covariances."""
    changed = Reading(reading.settings.replace(axes=axes, draws=None), reading.files)
    try:
        build_layout(changed, covariances=changed.has_covariances())
    except InputError:
        return False
    return True


def _warn_of_unsummed_paths(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a warning if the paths of an impulse response seem to be taken as whole channels."""
    first = layout.users.first
    path_axes = find_path_axes(first.named, reading.files)
    roles = [first.axes[position] for position in path_axes]
    takes_one_path = any(isinstance(role, int) for role in roles)
    if not path_axes or takes_one_path or "sum" in first.axes:
        return
    array = f"{first.named.name} {first.named.shape}"
    if len(path_axes) > 1:
        yield (
            f"{array} may be an impulse response, but no axis is summed. A single path is not a "
            "channel: if an axis runs over paths or taps, write sum for it in channel.axes"
        )
        return
    (position,) = path_axes
    has_all_axes = reading.axes[: len(first.axes)] == first.axes
    axes = list(reading.axes if has_all_axes else first.axes)
    axes[position] = "sum"
    yield (
        f"axis {position} of {array} seems to run over paths, but is read as {roles[0]}s. A single "
        f"path is not a channel: to add the paths up, give {_overrides(axes=axes)}"
    )


def _warn_of_real_gains(reading: Reading, survey: Survey) -> Iterator[str]:
    """Yield a warning if the gains of the users or of the eavesdroppers have no imaginary parts."""
    users_are_real, eavesdroppers_are_real = survey.real
    if users_are_real and eavesdroppers_are_real:
        gains = "all gains"
    elif users_are_real:
        gains = "all gains of the users"
    elif eavesdroppers_are_real:
        gains = "all gains of the eavesdroppers"
    else:
        return
    yield f"{gains} are real, but radio channels are complex. {_advice_on_parts(reading)}"


def _advice_on_parts(reading: Reading) -> str:
    """Return a sentence on how to include the imaginary parts, with overrides if they are found."""
    candidates = find_candidates(reading.files, find_companion_files(reading.files.path))
    complex_names = complex_names_by_part(candidates)
    new_names = {}
    for field, selection in reading.selections.items():
        name = selection.first.name
        if complex_names.get(name, name) != name:
            new_names[field] = complex_names[name]
    if new_names:
        return f"To add the imaginary parts, give {_overrides(**new_names)}"

    # Look for an axis of length 2 of which only one index is taken.
    shape = next(iter(reading.selections.values())).first.shape
    indexed_pairs = [
        position
        for position, (axis, length) in enumerate(zip(reading.axes, shape, strict=False))
        if isinstance(axis, int) and length == 2
    ]
    if indexed_pairs:
        position = indexed_pairs[-1]
        axes = list(reading.axes)
        axes[position] = "part"
        return f"If axis {position} holds real and imaginary parts, give {_overrides(axes=axes)}"
    return HOW_TO_READ_PARTS


def _warn_of_unused_arrays(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a warning if the file has unused arrays that are shaped like the users' array."""
    used_arrays = [named for selection in reading.selections.values() for named in selection]
    used_arrays += [member.named for array in layout.csi_arrays.values() for member in array]
    used_names = {name for named in used_arrays for name in named.source_names}
    csi_names = {COVARIANCES, reading.settings.covariances, *reading.estimated_csi_names}

    unused = []
    for name, array in reading.files.arrays.items():
        # In Octave's HDF5 files, `H/value` is another name of `H`.
        if name in used_names or f"{name}/value" in used_names or name in csi_names:
            continue
        named = NamedArray(reading.files.files[0], name, array, source_names=())
        if _could_extend(named, layout.users.first) and not looks_like_covariance(array):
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


def _warn_of_unused_covariances(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a warning for each array that looks like covariances, if there are no eavesdroppers."""
    if layout.links.eavesdroppers or layout.eavesdroppers or reading.has_covariances():
        return
    for name in covariance_names(find_candidates(reading.files)):
        yield (
            f"{name} holds covariances, but the rates are computed without eavesdroppers. If the "
            f"covariances are those of eavesdroppers, give "
            f"{_overrides(eavesdroppers='drawn', covariances=name)}"
        )


def _warn_of_how_draws_are_made(layout: Layout) -> Iterator[str]:
    """Yield warnings if the draws may not be independent, or are not all from the file."""
    stored_draws, receivers, _ = layout.users.shape
    draw_lengths = [length for length in layout.users.first.lengths("draw") if length > 1]
    if len(draw_lengths) > 1:
        yield (
            f"the draws run over axes of lengths {' x '.join(map(str, draw_lengths))}. If one of "
            f"them is subcarriers or time, {_NOT_INDEPENDENT}; give an index for that axis to use "
            "only one subcarrier or instant"
        )
    if layout.eavesdroppers_are_drawn:
        yield "the eavesdroppers' channels are drawn from their covariances, as Rayleigh fading"
        if layout.reuses_draws:
            yield f"the users' {stored_draws:,} stored draws are reused: {_NOT_INDEPENDENT}"
    if layout.samples_from_pool:
        yield f"all draws are picked from one pool of {receivers:,} receivers: {_NOT_INDEPENDENT}"


def _warn_of_repeated_draws(repeats: Repeats) -> Iterator[str]:
    """Yield a warning if stored draws, or their users or eavesdroppers, are copies of others."""
    compared = repeats.compared
    if repeats.whole and repeats.whole == compared - 1:
        yield (
            f"all {compared:,} draws that were compared are identical: the draws are not "
            "independent, so the results are those of one draw and the confidence intervals are "
            "meaningless"
        )
    elif repeats.whole:
        yield f"{repeats.whole:,} of {compared:,} draws repeat an earlier draw: {_NOT_INDEPENDENT}"
    for role, count in (("users", repeats.users), ("eavesdroppers", repeats.eavesdroppers)):
        if count > repeats.whole:
            yield (
                f"the {role}' channels repeat those of an earlier draw in {count:,} of "
                f"{compared:,} draws: the draws are not independent, so the confidence intervals "
                f"hold only for these channels of the {role}"
            )


def _warn_of_blocked_links(layout: Layout, survey: Survey) -> Iterator[str]:
    """Yield a warning if some links have only gains of zero."""
    if not survey.blocked:
        return
    warning = (
        f"{100 * survey.blocked:.3g}% of the links are blocked, with all gains zero: such a user "
        "gets no rate, and such an eavesdropper receives nothing"
    )
    is_random_split = layout.links.seed is not None
    if is_random_split and not layout.links.skip_blocked:
        warning += f"; {_overrides(split={'skip_blocked': True})} leaves them out"
    yield warning
