"""What a reading of a file may get wrong, or what its results do not show."""

from collections.abc import Iterator
from contextlib import suppress

from fblsec.files.arranged_arrays import arrange
from fblsec.files.array_selection import PLUS_J, Found, first_of
from fblsec.files.axes import Axis
from fblsec.files.channels.array_names import companions
from fblsec.files.channels.candidates import candidates, wholes_of
from fblsec.files.channels.descriptions import overrides
from fblsec.files.channels.layout import Layout
from fblsec.files.channels.reading import Reading
from fblsec.files.channels.source import FileSource
from fblsec.files.channels.survey import Survey
from fblsec.support.errors import InputError

_NARROW = "the draws are not independent, so intervals are too narrow"
_MANY_ANTENNAS = 64
_NAMED = 4  # unused arrays in a message


def caveats_of(reading: Reading, source: FileSource, survey: Survey | None = None) -> list[str]:
    layout, survey = source.layout, survey or source.survey()
    return [
        *_of_axes(reading, layout),
        *_of_real_gains(reading, survey),
        *_of_unused_arrays(reading, layout),
        *_of_unused_covariances(reading, layout),
        *_of_draws(layout, survey),
    ]


def _give(**changes: object) -> str:
    return overrides("channel", changes)


def _of_axes(reading: Reading, layout: Layout) -> Iterator[str]:
    given, axes, first = reading.settings.axes, reading.axes, next(iter(layout.users))
    found, (draws, links, antennas) = first.found, layout.users.shape
    if found.array.labelled:
        if given not in (None, axes):
            yield "channel.axes is ignored, as each row of the table names its own place"
    elif given is None and not reading.files.arrays.ours:
        odd = found.array.matlab or (1 < draws < antennas and antennas > _MANY_ANTENNAS)
        if (odd and _fits(reading, first.axes[::-1])) or not _fits(reading, axes):
            yield (
                f"{found.name} {found.shape} is taken to have its antennas last, as its name "
                f"implies, which gives N={antennas}. If they are first, as is usual in MATLAB, "
                f"give {_give(axes=first.axes[::-1])}; to confirm this order, "
                + _give(axes=first.axes)
            )
    elif given and "draw" in given and "draw" not in first.axes and draws == 1 < links:
        other = tuple("draw" if axis == "link" else axis for axis in first.axes)
        yield (
            f"{found.name} {found.shape} has too few axes, and is read as one draw of {links} "
            f"links. For {links} draws of one link give {_give(axes=other)}; to confirm one draw, "
            f"{_give(axes=first.axes)}"
        )


def _fits(reading: Reading, axes: tuple[Axis, ...]) -> bool:
    """Whether the arrays could be read so, with their covariances if there are any."""
    other = Reading(reading.settings.replace(axes=axes, draws=None), reading.files)
    with suppress(InputError):
        other.layout(covariances=other.has_covariances())
        return True
    return False


def _of_real_gains(reading: Reading, survey: Survey) -> Iterator[str]:
    if not any(survey.real):
        return
    whose = "" if all(survey.real) else " of the " + ("users", "eavesdroppers")[survey.real[1]]
    advice = f"Parts kept apart are read by an axis `part`, or by a name such as A{PLUS_J}B"
    found = candidates(reading.files, list(companions(reading.files.path)))
    wholes = wholes_of(found)
    names = {key: first_of(each).name for key, each in reading.chosen.items()}
    joined = {key: wholes[name] for key, name in names.items() if wholes.get(name, name) != name}
    shape = first_of(next(iter(reading.chosen.values()))).shape
    pairs = [at for at, pair in enumerate(zip(reading.axes, shape, strict=False)) if pair[1] == 2]
    taken = [at for at in pairs if isinstance(reading.axes[at], int)]
    if joined:
        advice = f"To add the imaginary parts give {_give(**joined)}"
    elif taken:
        axes = tuple("part" if at == taken[-1] else axis for at, axis in enumerate(reading.axes))
        advice = f"If axis {taken[-1]} holds real and imaginary parts, give {_give(axes=axes)}"
    yield f"all gains{whose} are real, which radio channels are not. {advice}"


def _of_unused_arrays(reading: Reading, layout: Layout) -> Iterator[str]:
    """Arrays that would fit beside the users."""
    files, first = reading.files, next(iter(layout.users))
    known = (each.found for array in layout.knowledge.values() for each in array)
    selections = [*reading.chosen.values(), *known]
    used = {name for each in selections for found in each for _, name in found.sources}
    unused = []
    for name, array in files.arrays.items():
        named = name in (reading.settings.covariances, *reading.known_arrays)
        taken = named or name in used or f"{name}/value" in used
        if taken or array.unusable or not all(array.shape) or sum(array.shape) <= len(array.shape):
            continue
        if first.found.array.real or not array.real or len(first.found.sources) > 1:
            with suppress(InputError):
                found = Found(files.files[0], name, array, ())
                shape = arrange(found, first.axes, "", many=True, one_link=True).shape
                unused += [name] * (shape[::2] == first.shape[::2])
    if unused:
        shown = ", ".join(f"{name} {files.arrays[name].shape}" for name in unused[:_NAMED])
        more = f" and {len(unused) - _NAMED} more" * (len(unused) > _NAMED)
        yield f"left unused, though shaped like part of the channels: {shown}{more}"


def _of_unused_covariances(reading: Reading, layout: Layout) -> Iterator[str]:
    if layout.links.eavesdroppers or layout.eavesdroppers or reading.has_covariances():
        return
    for each in candidates(reading.files, ()):
        if each.role == "covariances":
            yield (
                f"{each.name} holds covariances, but the rates are for no eavesdroppers. If they "
                f"are of eavesdroppers, give {_give(eavesdroppers='drawn', covariances=each.name)}"
            )


def _of_draws(layout: Layout, survey: Survey) -> Iterator[str]:
    stored, receivers, _ = layout.users.shape
    lengths = [length for length in next(iter(layout.users)).lengths("draw") if length > 1]
    if len(lengths) > 1:
        yield (
            f"the draws run over axes of {' x '.join(map(str, lengths))}. Where one is subcarriers "
            f"or time, {_NARROW}; an index on that axis takes one of them"
        )
    if layout.drawn:
        yield "the eavesdroppers' channels are drawn from their covariances, as Rayleigh fading"
    if layout.repeats and layout.drawn:
        yield f"the users' {stored:,} stored draws are used in turn: {_NARROW}"
    elif layout.repeats:
        yield f"all draws are picked from one pool of {receivers:,} receivers: {_NARROW}"
    if survey.blocked:
        split = layout.links.seed is not None and not layout.links.skip_blocked
        yield (
            f"{100 * survey.blocked:.3g}% of the links are blocked, with all gains zero: such a "
            "user gets no rate, and such an eavesdropper hears nothing"
            + f"; {_give(split={'skip_blocked': True})} leaves them out"
            * split
        )
