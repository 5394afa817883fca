"""The picture of one draw: who stands where, each stream's beam, and who hears what."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fblsec.channels.steering import steering_vectors
from fblsec.reporting.data.job_selection import USUAL, value_of
from fblsec.reporting.data.series_labels import full_label, words_for
from fblsec.reporting.data.single_draw import Snapshot
from fblsec.reporting.figures.grid import COLUMN, PAGE, blank, finished
from fblsec.reporting.figures.style import save, styled, typeset_words
from fblsec.reporting.page import Section, write_page
from fblsec.reporting.settings import FigureSettings
from fblsec.reporting.tables.table import Table, fixed, percent
from fblsec.support.arrays import RealArray

_USER: dict[str, Any] = {"color": "#0077BB", "marker": "o", "linestyle": ""}
_EAVESDROPPER: dict[str, Any] = {"color": "#CC3311", "marker": "x", "linestyle": ""}
_ANTENNA: dict[str, Any] = {"color": "black", "marker": "^", "linestyle": ""}
_ANGLES = np.radians(np.arange(0, 360.01, 0.25))
_DEPTH = 40  # dB from the rim of a pattern to its centre
_SILENT = -30  # dB under the noise, where a number is no longer given
_ACROSS, _MOST_PATTERNS, _MOST_NUMBERS, _MOST_NAMES = 4, 16, 10, 24


def decibels(power: RealArray) -> RealArray:
    return 10 * np.log10(np.maximum(power, 1e-30))


def scene_figure(shot: Snapshot) -> Figure:
    """The map needs positions, and the patterns an array too. Who hears what needs neither."""
    channels, streams = shot.channels, len(shot.powers())
    mapped = channels.user_positions is not None and channels.eavesdropper_positions is not None
    beams = mapped and channels.array_positions is not None
    shown = [
        *range(streams)[: _MOST_PATTERNS - 1],
        *range(streams)[_MOST_PATTERNS - 1 :][-1:],
    ] * beams
    across = _ACROSS + (len(shown) == _ACROSS + 1)
    rows = math.ceil(len(shown) / across)
    heights = [min(max(2.7, 0.8 + 0.15 * len(shot.receivers)), 4.4), *[1.95 * rows] * beams]
    settings = FigureSettings(title=title_of(shot))
    figure = blank(PAGE if mapped else COLUMN, sum(heights), settings)
    parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    top = parts[0].subplots(1, 1 + mapped, squeeze=False)[0]
    _draw_heard(top[-1], shot, "(b) " * mapped)
    notes = _heard_notes(shot)
    if not mapped:
        return finished(figure, {}, notes, settings)
    _draw_map(top[0], shot)
    gains = decibels(shot.pattern(_ANGLES)) if beams else np.zeros((1, 0))
    for place, stream in enumerate(shown):
        axes = parts[1].add_subplot(rows, across, place + 1, projection="polar")
        _draw_pattern(axes, shot, stream, gains[:, stream], 5 * math.ceil(gains.max() / 5))
        axes.set_title(f"({chr(99 + place)}) {axes.get_title()}", pad=15)
    notes += _pattern_notes(shot, len(shown)) if beams else ["These channels have no array."]
    legend = {"Access point": _ANTENNA, "User": _USER, "Eavesdropper": _EAVESDROPPER}
    return finished(figure, legend, notes, settings)


def title_of(shot: Snapshot) -> str:
    job, watts = shot.job, shot.problem.power_watts
    unusual = [k for k, usual in USUAL.items() if value_of(job, k) != usual and "assumed" not in k]
    antennas, users, links = shot.channels.sizes[1:]
    sizes = f"N = {antennas}, K = {users}, M = {links // shot.problem.eavesdropping.antennas}"
    point = [sizes, f"P = {10 * math.log10(watts) + 30:.4g} dBm"]
    point += [words_for(job, key) for key in unusual]
    return f"{full_label(job)}; draw {shot.channels.first_draw} ({', '.join(point)})"


def _places(shot: Snapshot) -> tuple[RealArray, RealArray]:
    """Of the users, and of each eavesdropper once."""
    users, links = shot.channels.user_positions, shot.channels.eavesdropper_positions
    assert users is not None
    assert links is not None
    return users[0], links[0, :: shot.problem.eavesdropping.antennas]


def _bearings(places: RealArray) -> RealArray:
    return np.arctan2(places[:, 1], places[:, 0])


def _draw_map(axes: Axes, shot: Snapshot) -> None:
    groups = _places(shot)
    reach = 1.15 * np.abs(np.vstack(groups)).max() or 1.0
    axes.plot(0, 0, **_ANTENNA, markersize=6)
    taken = list(np.vstack([*groups, [0, 0]]))
    for places, style, letter in zip(groups, (_USER, _EAVESDROPPER), "UE", strict=True):
        axes.plot(*places.T, **style)
        for number, place in enumerate(places if len(places) <= _MOST_NAMES else (), 1):
            turns = np.exp(2j * np.pi * np.arange(12) / 12)
            spots = place + 0.1 * reach * np.column_stack([turns.real, turns.imag])
            room = np.linalg.norm(spots[:, None] - taken, axis=2)
            taken.append(spots[np.argmin((1 / (room + 1e-9 * reach) ** 4).sum(axis=1))])
            name: dict[str, Any] = {
                "ha": "center",
                "va": "center",
                "color": style["color"],
                "size": "small",
            }
            axes.text(taken[-1][0], taken[-1][1], f"{letter}{number}", **name)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xlabel="$x$ (m)", ylabel="$y$ (m)")
    axes.set_aspect("equal")
    axes.set_title("(a) Who stands where", loc="left")


def _draw_heard(axes: Axes, shot: Snapshot, mark: str) -> None:
    heard, users = decibels(shot.heard()), shot.users
    top = max(heard.max(), 10)
    image = axes.imshow(heard, "Blues", vmin=-10, vmax=top, aspect="auto", interpolation="none")
    axes.figure.colorbar(image, ax=axes, pad=0.02, label="Power over the noise (dB)", extend="min")
    small = heard.shape[1] <= _MOST_NUMBERS and len(heard) <= _MOST_NAMES
    for (row, column), value in np.ndenumerate(heard) if small else ():
        text = typeset_words(str(round(value))) if value > _SILENT else "\N{MIDDLE DOT}"
        colour = "white" if value > 0.6 * top - 4 else "black"
        axes.text(column, row, text, ha="center", va="center_baseline", color=colour)
    for k in range(users):
        axes.add_patch(Rectangle((k - 0.5, k - 0.5), 1, 1, fill=False, linewidth=0.9))
    axes.axhline(users - 0.5, color="black", linewidth=0.6)
    streams = [f"{k + 1}" + f"\n{rate:.1f}" * small for k, rate in enumerate(shot.rates)]
    for axis, names in (
        (axes.xaxis, [*streams, "artificial\nnoise"][: heard.shape[1]]),
        (axes.yaxis, shot.receivers),
    ):
        every = math.ceil(len(names) / _MOST_NAMES)
        axis.set_ticks(range(len(names))[::every], names[::every])
    axes.set_xlabel("Stream" + ", and its secrecy rate (bit/s/Hz)" * small)
    axes.tick_params(length=0)
    axes.grid(False)
    axes.set_title(
        f"{mark}Who hears what" + " (\N{MIDDLE DOT} is under \N{MINUS SIGN}30 dB)" * small,
        loc="left",
    )


def _draw_pattern(axes: Any, shot: Snapshot, stream: int, gains: RealArray, top: float) -> None:
    centre, (users, listeners) = top - _DEPTH, map(_bearings, _places(shot))
    radii = np.maximum(gains, centre)
    axes.plot(_ANGLES, radii, color="black", linewidth=0.7)
    axes.fill(_ANGLES, radii, color="black", alpha=0.1, linewidth=0)
    for angles, style in ((users, _USER), (listeners, _EAVESDROPPER)):
        axes.vlines(angles, centre, top, style["color"], linewidth=0.4, linestyle=":")
        axes.plot(angles, [top] * len(angles), **style, markerfacecolor="white", clip_on=False)
    if stream < shot.users:
        axes.plot([users[stream]] * 2, [centre, top], color=_USER["color"])
        axes.plot(users[stream], top, **_USER, markersize=5, clip_on=False)
    rings = [top - 30, top - 20, top - 10]
    axes.set_ylim(centre, top)
    axes.set_rgrids(rings, [typeset_words(f"{ring:g}") for ring in rings], 100, size="x-small")
    axes.set_thetagrids(range(0, 360, 90), size="small")
    axes.tick_params(axis="x", pad=1)
    name = f"Stream {stream + 1}" if stream < shot.users else "Artificial noise"
    axes.set_title(f"{name}, {shot.powers()[stream]:.0%}")


def _heard_notes(shot: Snapshot) -> list[str]:
    notes = ["A frame marks a user's own stream; all else that it hears is interference."]
    threat, links = shot.problem.eavesdropping, shot.channels.sizes.eavesdroppers
    if links and threat.cancelling:
        notes.append("The eavesdroppers take away the other users' streams.")
    elif links:
        notes.append("The other streams mask each one from the eavesdroppers too.")
    if threat.receiver_size(links) > 1:
        notes.append(
            "They combine all their rows." if threat.colluding else "Each combines its rows."
        )
    return notes


def _pattern_notes(shot: Snapshot, shown: int) -> list[str]:
    array, channels = shot.channels.array_positions, shot.channels.users[0]
    assert array is not None
    notes = [
        "A pattern's title has its share of the power, and its solid ray points at its user. It is "
        "in the horizontal plane, in dB over one antenna at full power."
    ]
    if len(shot.powers()) > shown:
        notes.append(f"They are of {shown} of the {len(shot.powers())} streams.")
    if np.linalg.matrix_rank(array[:, :2] - array[0, :2]) == 1:
        notes.append("An array along a line sends the same to both of its sides.")
    sight = steering_vectors(array, _bearings(_places(shot)[0]))
    along = np.abs((sight.conj() * channels).sum(axis=1)) ** 2 / len(array)
    if (along < 0.99 * (np.abs(channels) ** 2).sum(axis=1)).any():
        notes.append(
            "These channels are not one horizontal ray each, so peaks and nulls need not lie in "
            "the receivers' directions; (b) is what arrives."
        )
    return notes


def scene_tables(shot: Snapshot) -> list[Table]:
    sinrs, heard = shot.problem.sinrs(shot.precoders), decibels(shot.heard())
    leaked = sinrs.eavesdroppers[0].max(axis=0, initial=0)
    streams = pd.DataFrame(
        {
            "stream": np.arange(shot.users) + 1,
            "power_share": shot.powers()[: shot.users],
            "user_sinr_db": decibels(sinrs.users[0]),
            "eavesdropper_sinr_db": decibels(leaked),
            "secrecy_rate": shot.rates,
        }
    )
    shown = [
        {"stream": str(row["stream"]), "power": percent(row["power_share"])}
        | {"user's SINR (dB)": _level(row["user_sinr_db"])}
        | {"best eavesdropper's SINR (dB)": _level(row["eavesdropper_sinr_db"])}
        | {"secrecy rate (bit/s/Hz)": fixed(row["secrecy_rate"])}
        for row in streams.to_dict("records")
    ]
    names = [*(f"stream_{k + 1}_db" for k in range(shot.users)), "noise_db"][: heard.shape[1]]
    arriving = pd.DataFrame(heard, pd.Index(shot.receivers, name="receiver"), names).reset_index()
    rows = [
        {key: value if key == "receiver" else _level(value) for key, value in row.items()}
        for row in arriving.to_dict("records")
    ]
    return [
        Table("streams", "On the true channels, under the true threat.", streams, shown),
        Table("heard", "The power that arrives, over the receiver's own noise.", arriving, rows),
    ]


def _level(value: float) -> str:
    return fixed(value) if value > -100 else "none"


def write_scene(shot: Snapshot, folder: Path) -> Path:
    """Returns the page."""
    folder.mkdir(parents=True, exist_ok=True)
    with styled():
        figures = save(scene_figure(shot), folder / "draw")[:1]
    text = "One draw, which need not be typical; a report has the means."
    section = Section(text=text, figures=figures, tables=scene_tables(shot))
    return write_page(title_of(shot), [section], folder)
