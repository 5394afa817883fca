"""The plots of one draw that need positions: the map, and the beam pattern of each stream."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from fblsec.channels.steering import steering_vectors
from fblsec.report.data.single_draw import SingleDraw
from fblsec.report.figures.grid import plot_letter
from fblsec.report.figures.text import typeset_text
from fblsec.support.arrays import RealArray

_ACCESS_POINT: dict[str, Any] = {"color": "black", "marker": "^", "linestyle": ""}
_USER: dict[str, Any] = {"color": "#0077BB", "marker": "o", "linestyle": ""}
_EAVESDROPPER: dict[str, Any] = {"color": "#CC3311", "marker": "x", "linestyle": ""}
MAP_LEGEND = {"Access point": _ACCESS_POINT, "User": _USER, "Eavesdropper": _EAVESDROPPER}

MOST_NAMES = 24  # more receivers than this are not all named
_ANGLES = np.radians(np.arange(0, 360.01, 0.25))
_PATTERN_RANGE = 40  # dB from the rim of a pattern to its centre
_PATTERNS_PER_ROW = 4
_MOST_PATTERNS = 16
_FIRST_PATTERN_LETTER = 2  # (a) is the map, and (b) is the received power
_LABEL_DIRECTIONS = 12  # tried around each marker


def decibels(power: RealArray) -> RealArray:
    """Return `10 log10(power)`, but at least -300 dB."""
    return 10 * np.log10(np.maximum(power, 1e-30))


def draw_map(axes: Axes, draw: SingleDraw) -> None:
    """Draw the positions of the access point, the users and the eavesdroppers."""
    users, eavesdroppers = _receiver_positions(draw)
    radius = 1.15 * np.abs(np.vstack([users, eavesdroppers])).max() or 1.0
    axes.plot(0, 0, **_ACCESS_POINT, markersize=6)
    occupied = list(np.vstack([users, eavesdroppers, [0, 0]]))
    for positions, style, letter in ((users, _USER, "U"), (eavesdroppers, _EAVESDROPPER, "E")):
        axes.plot(*positions.T, **style)
        if len(positions) > MOST_NAMES:
            continue
        for number, position in enumerate(positions, 1):
            spot = _free_spot_near(position, occupied, radius)
            occupied.append(spot)
            name = f"{letter}{number}"
            x, y = spot
            axes.text(x, y, name, ha="center", va="center", color=style["color"], size="small")
    axes.set(xlim=(-radius, radius), ylim=(-radius, radius), xlabel="$x$ (m)", ylabel="$y$ (m)")
    axes.set_aspect("equal")
    axes.set_title("(a) Positions", loc="left")


def streams_with_patterns(draw: SingleDraw) -> list[int]:
    """Return the streams whose patterns are drawn. The last, which may be noise, is always one."""
    streams = list(range(len(draw.transmit_powers())))
    if len(streams) > _MOST_PATTERNS:
        return [*streams[: _MOST_PATTERNS - 1], streams[-1]]
    return streams


def pattern_grid(count: int) -> tuple[int, int]:
    """Return the numbers of rows and columns for this many patterns. Five share one row."""
    columns = count if count == _PATTERNS_PER_ROW + 1 else _PATTERNS_PER_ROW
    return math.ceil(count / columns), columns


def draw_patterns(subfigure: SubFigure, draw: SingleDraw, streams: list[int]) -> None:
    """Draw the beam patterns of these streams as polar plots with a common scale."""
    gains = decibels(draw.beam_pattern(_ANGLES))
    rim = 5 * math.ceil(gains.max() / 5)
    rows, columns = pattern_grid(len(streams))
    for index, stream in enumerate(streams):
        axes = subfigure.add_subplot(rows, columns, index + 1, projection="polar")
        _draw_pattern(axes, draw, stream, gains[:, stream], rim)
        letter = plot_letter(_FIRST_PATTERN_LETTER + index)
        name = f"Stream {stream + 1}" if stream < draw.users else "Artificial noise"
        axes.set_title(f"{letter} {name}, {draw.transmit_powers()[stream]:.0%}", pad=15)


def pattern_notes(draw: SingleDraw, shown_streams: int) -> list[str]:
    """Return the notes that explain the beam patterns and their limits."""
    array = draw.channels.array_positions
    assert array is not None
    notes = [
        "The patterns are in the horizontal plane, in dB relative to one antenna at full power. "
        "Each title gives the stream's fraction of the power, and the solid ray points at its user."
    ]
    streams = len(draw.transmit_powers())
    if streams > shown_streams:
        notes.append(f"Only {shown_streams} of the {streams} streams are shown.")
    if np.linalg.matrix_rank(array[:, :2] - array[0, :2]) == 1:
        notes.append("A linear array radiates the same pattern to both of its sides.")

    channels = draw.channels.users[0]
    user_positions, _ = _receiver_positions(draw)
    line_of_sight = steering_vectors(array, _azimuths(user_positions))
    line_of_sight_power = np.abs((line_of_sight.conj() * channels).sum(axis=1)) ** 2 / len(array)
    total_power = (np.abs(channels) ** 2).sum(axis=1)
    if (line_of_sight_power < 0.99 * total_power).any():
        notes.append(
            "These channels are not single horizontal rays, so peaks and nulls need not point at "
            "the receivers. Plot (b) shows the power that arrives."
        )
    return notes


def _receiver_positions(draw: SingleDraw) -> tuple[RealArray, RealArray]:
    """Return the positions of the users, (K, 2), and of the eavesdroppers, (M, 2)."""
    users = draw.channels.user_positions
    eavesdropper_antennas = draw.channels.eavesdropper_positions
    assert users is not None
    assert eavesdropper_antennas is not None
    return users[0], eavesdropper_antennas[0, :: draw.problem.eavesdropping.antennas]


def _azimuths(positions: RealArray) -> RealArray:
    """Return the angle in radians at which the access point sees each position."""
    return np.arctan2(positions[:, 1], positions[:, 0])


def _free_spot_near(position: RealArray, occupied: list[RealArray], radius: float) -> RealArray:
    """Return the place around a marker that is least crowded by other markers and labels."""
    directions = np.exp(2j * np.pi * np.arange(_LABEL_DIRECTIONS) / _LABEL_DIRECTIONS)
    spots = position + 0.1 * radius * np.column_stack([directions.real, directions.imag])
    distances = np.linalg.norm(spots[:, None] - occupied, axis=2)
    crowding = (1 / (distances + 1e-9 * radius) ** 4).sum(axis=1)
    return spots[np.argmin(crowding)]


def _draw_pattern(axes: Any, draw: SingleDraw, stream: int, gains: RealArray, rim: float) -> None:
    """Draw one stream's gains in dB at `_ANGLES`, and mark the directions of all receivers."""
    centre = rim - _PATTERN_RANGE
    radii = np.maximum(gains, centre)
    axes.plot(_ANGLES, radii, color="black", linewidth=0.7)
    axes.fill(_ANGLES, radii, color="black", alpha=0.1, linewidth=0)

    user_angles, eavesdropper_angles = map(_azimuths, _receiver_positions(draw))
    for angles, style in ((user_angles, _USER), (eavesdropper_angles, _EAVESDROPPER)):
        axes.vlines(angles, centre, rim, style["color"], linewidth=0.4, linestyle=":")
        axes.plot(angles, [rim] * len(angles), **style, markerfacecolor="white", clip_on=False)
    if stream < draw.users:
        angle = user_angles[stream]
        axes.plot([angle, angle], [centre, rim], color=_USER["color"])
        axes.plot(angle, rim, **_USER, markersize=5, clip_on=False)

    rings = [rim - 30, rim - 20, rim - 10]
    axes.set_ylim(centre, rim)
    axes.set_rgrids(rings, [typeset_text(f"{ring:g}") for ring in rings], angle=100, size="x-small")
    axes.set_thetagrids(range(0, 360, 90), size="small")
    axes.tick_params(axis="x", pad=1)
