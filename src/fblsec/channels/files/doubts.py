"""Signs that a file is misread. Each stops a job, and gives the settings that remove the doubt."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from fblsec.channels.files.array_selection import PLUS_J
from fblsec.channels.files.axes import Axes, Axis
from fblsec.channels.files.descriptions import shell_overrides
from fblsec.channels.files.fields import ChannelFileFields
from fblsec.channels.files.layout import Layout
from fblsec.channels.files.layout_builder import build_layout
from fblsec.channels.files.reading import Reading
from fblsec.channels.files.survey import PLAUSIBLE_SNR_DB, Survey, describe_snrs
from fblsec.model.scenario import Scenario
from fblsec.support.errors import InputError

HOW_TO_READ_PARTS = (
    "To read real and imaginary parts that are stored separately, use the axis `part` or a name "
    f"such as A{PLUS_J}B"
)
_MAX_USUAL_ANTENNAS = 64
# Sionna, QuaDRiGa and DeepMIMO store an impulse response beside an array with such a name.
_DELAYS = re.compile(r"(?<![a-z])(taus?|delays?|toa)(?![a-z])", re.IGNORECASE)


def doubts_about_axes(reading: Reading, layout: Layout) -> list[str]:
    """Return the doubts that the axes are what the user intends. They stop any use of the file."""
    doubts = list(_doubt_axes(reading, layout))
    if "paths" not in reading.settings.confirm:
        how_to_confirm = _how_to_confirm(reading.settings, "paths")
        doubts += [f"{each} ; {how_to_confirm}" for each in _doubt_unsummed_paths(reading, layout)]
    return doubts


def doubts_about_gains(reading: Reading, survey: Survey) -> list[str]:
    """Return the doubts that the gains are complete. They stop only the computing of rates."""
    if "real" in reading.settings.confirm:
        return []
    how_to_confirm = _how_to_confirm(reading.settings, "real")
    return [f"{each} ; {how_to_confirm}" for each in _doubt_real_gains(reading, survey)]


class UseCheck(NamedTuple):
    """The check for the signs that matter only once rates are computed. It needs no open file.

    Attributes:
        settings: the reading.
        survey: the statistics of its gains.
        describes_eavesdroppers: whether the file has eavesdroppers, or an empty array of them.
        doubts: the result of `doubts_about_gains`.
    """

    settings: ChannelFileFields
    survey: Survey
    describes_eavesdroppers: bool
    doubts: list[str]

    def raise_doubt(self, scenario: Scenario) -> None:
        """Raise an error for real gains, an implausible SNR, or eavesdroppers that are missing."""
        settings = self.settings
        if self.doubts:
            raise InputError(f"{settings.path}: {self.doubts[0]}")
        snrs_db = self.survey.snrs_db(scenario)
        # Gains that suit the default power and noise have a path loss, whatever the job's SNR is.
        has_scale = _is_plausible(snrs_db) or _is_plausible(self.survey.snrs_db(Scenario()))
        if not has_scale and "scale" not in settings.confirm:
            lowest, highest = PLAUSIBLE_SNR_DB
            raise InputError(
                f"{settings.path}: the median SNR at {scenario.power_dbm:g} dBm is "
                f"{describe_snrs(snrs_db)}, but only {lowest} to {highest} dB is plausible. The "
                "file should hold amplitude gains that include the path loss. Give the path loss, "
                "such as channel.gain_offset_db=-80 for 80 dB; "
                + _how_to_confirm(settings, "scale")
            )
        chose_links = settings.eavesdropper_links is not None or settings.split.users
        if not (self.describes_eavesdroppers or settings.eavesdroppers or chose_links):
            raise InputError(
                f"{settings.path}: the file has no eavesdroppers, so the rates would say nothing "
                "about secrecy. Give channel.eavesdroppers=NAME or FILE:NAME, or "
                "channel.eavesdroppers=drawn channel.covariances=NAME; to confirm that there are "
                "none, give channel.eavesdroppers=none"
            )


def _is_plausible(snrs_db: dict[str, float]) -> bool:
    """Return whether radio links can have these median SNRs."""
    lowest, highest = PLAUSIBLE_SNR_DB
    return all(lowest <= snr_db <= highest for snr_db in snrs_db.values())


def _how_to_confirm(settings: ChannelFileFields, sign: str) -> str:
    """Return the end of a message: the override that confirms a reading in spite of this sign."""
    return f"if the reading is right, give {_overrides(confirm=[*settings.confirm, sign])}"


def _overrides(**values: object) -> str:
    """Return the overrides that give these values to keys of `channel`."""
    return shell_overrides("channel", values)


def _doubt_axes(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a doubt if the axes may not be what the user intends."""
    given_axes = reading.settings.axes
    first = layout.users.first
    array = f"{first.named.name} {first.named.shape}"
    draws, links, antennas = layout.users.shape

    if first.named.array.labelled:
        return
    if given_axes is None:
        if antennas_may_be_first(reading, layout):
            yield (
                f"{array} is read with its antennas last, as its standard name implies, which "
                f"gives N={antennas}. If they are first, as is usual in MATLAB, give "
                f"{_overrides(axes=first.axes[::-1])} ; to confirm the present order, give "
                f"{_overrides(axes=first.axes)}"
            )
    elif "draw" in given_axes and "draw" not in first.axes and draws == 1 and links > 1:
        links_as_draws = tuple("draw" if axis == "link" else axis for axis in first.axes)
        yield (
            f"{array} has too few axes, and is read as one draw of {links} links. For {links} "
            f"draws of one link give {_overrides(axes=links_as_draws)} ; to confirm one draw, "
            f"give {_overrides(axes=first.axes)}"
        )


def antennas_may_be_first(reading: Reading, layout: Layout) -> bool:
    """Return whether arrays that were read in the standard order may have the reverse order."""
    first = layout.users.first
    if reading.files.arrays.written_by_fblsec or first.named.array.labelled:
        return False
    draws, _, antennas = layout.users.shape
    has_unusual_sizes = 1 < draws < antennas and antennas > _MAX_USUAL_ANTENNAS
    covariances_contradict = not _axes_fit(reading, reading.axes)
    is_suspect = first.named.array.matlab or has_unusual_sizes or covariances_contradict
    return is_suspect and _axes_fit(reading, first.axes[::-1])


def _axes_fit(reading: Reading, axes: Axes) -> bool:
    """Return whether the arrays can be read with these axes, including any covariances."""
    changed = Reading(reading.settings.replace(axes=axes, draws=None), reading.files)
    try:
        build_layout(changed, covariances=changed.has_covariances())
    except InputError:
        return False
    return True


def _doubt_unsummed_paths(reading: Reading, layout: Layout) -> Iterator[str]:
    """Yield a doubt if the file has a delay for each entry of some axes, and none is summed."""
    first = layout.users.first
    shape = first.named.shape
    if "sum" in first.axes or len(shape) < 3 or first.named.name == "users":
        return
    has_all_axes = reading.axes[: len(shape)] == first.axes
    axes = reading.axes if has_all_axes else first.axes
    for name, delays in reading.files.arrays.items():
        lengths = Counter(length for length in delays.shape if length > 1)
        if not (delays.real and _DELAYS.search(name) and lengths and lengths <= Counter(shape)):
            continue
        positions = [position for position, length in enumerate(shape) if length in lengths]
        choices = [_overrides(axes=_with_entry(axes, position, "sum")) for position in positions]
        yield (
            f"{name} {delays.shape} seems to hold delays, so axis "
            f"{' or axis '.join(map(str, positions))} of {first.named.name} {shape} may run over "
            f"paths. A single path is not a channel: to add them up, give {' or '.join(choices)}"
        )


def _with_entry(axes: Axes, position: int, entry: Axis) -> Axes:
    return (*axes[:position], entry, *axes[position + 1 :])


def _doubt_real_gains(reading: Reading, survey: Survey) -> Iterator[str]:
    """Yield a doubt if the gains of the users or of the eavesdroppers have no imaginary parts."""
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
    """Return a sentence on how to include the imaginary parts, with overrides if a shape fits."""
    (field, selection), *other_selections = reading.selections.items()
    gains = selection.first
    for position, (axis, length) in enumerate(zip(reading.axes, gains.shape, strict=False)):
        if isinstance(axis, int) and length == 2:
            override = _overrides(axes=_with_entry(reading.axes, position, "part"))
            return f"If axis {position} holds real and imaginary parts, give {override}"
    alike = [
        name
        for name, array in reading.files.arrays.items()
        if array.real and array.shape == gains.shape and name not in gains.source_names
    ]
    if len(alike) == 1 and not other_selections:
        override = _overrides(**{field: f"{gains.name}{PLUS_J}{alike[0]}"})
        return f"If {alike[0]} holds the imaginary parts, give {override}"
    return HOW_TO_READ_PARTS
