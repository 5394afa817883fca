"""The figure of one draw: a map, the power at each receiver, and each stream's beam pattern."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fblsec.model.conditions import Threat
from fblsec.model.scenario import Scenario
from fblsec.report.data.series_labels import describe_setting, full_label
from fblsec.report.data.single_draw import SingleDraw
from fblsec.report.figures.draw_geometry import (
    MAP_LEGEND,
    MOST_NAMES,
    decibels,
    draw_map,
    draw_patterns,
    pattern_grid,
    pattern_notes,
    streams_with_patterns,
)
from fblsec.report.figures.frame import COLUMN_WIDTH, PAGE_WIDTH, finish_figure, new_figure
from fblsec.report.figures.text import typeset_text
from fblsec.report.settings import FigureSettings
from fblsec.store.job_settings import JobSettings

_NEGLIGIBLE_DB = -30  # relative to the noise; a lower power is shown as a dot
_MOST_NUMBERED_STREAMS = 10  # with more streams, the cells are too small for numbers
_PATTERN_HEIGHT = 1.95  # inches


def single_draw_figure(draw: SingleDraw) -> Figure:
    """Return the figure of one draw.

    The received powers are always shown. The map needs the receivers' positions, and the beam
    patterns need the positions of the antennas as well.
    """
    channels = draw.channels
    has_map = channels.user_positions is not None and channels.eavesdropper_positions is not None
    has_patterns = has_map and channels.array_positions is not None
    streams = streams_with_patterns(draw)
    heights = [min(max(2.7, 0.8 + 0.15 * len(draw.receivers)), 4.4)]
    if has_patterns:
        rows, _ = pattern_grid(len(streams))
        heights.append(_PATTERN_HEIGHT * rows)
    settings = FigureSettings(title=single_draw_title(draw))
    figure = new_figure(PAGE_WIDTH if has_map else COLUMN_WIDTH, sum(heights), settings)
    subfigures = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]

    notes = _received_power_notes(draw)
    if not has_map:
        _draw_received_powers(subfigures[0].subplots(), draw, "Received power")
        return finish_figure(figure, {}, notes, settings)

    map_axes, power_axes = subfigures[0].subplots(1, 2)
    _draw_received_powers(power_axes, draw, "(b) Received power")
    draw_map(map_axes, draw)
    if has_patterns:
        draw_patterns(subfigures[1], draw, streams)
        notes += pattern_notes(draw, len(streams))
    else:
        notes.append("There are no beam patterns, because these channels have no array.")
    return finish_figure(figure, MAP_LEGEND, notes, settings)


def single_draw_title(draw: SingleDraw) -> str:
    """Return a title that names the algorithm, the draw, the sizes and any unusual conditions."""
    sizes = draw.channels.sizes
    eavesdroppers = sizes.eavesdroppers // draw.problem.eavesdropping.antennas
    power_dbm = 10 * math.log10(draw.problem.power_watts) + 30
    parts = [
        f"N = {sizes.antennas}",
        f"K = {sizes.users}",
        f"M = {eavesdroppers}",
        f"P = {power_dbm:.4g} dBm",
        *(describe_setting(draw.job, key) for key in _changed_model_keys(draw.job.settings)),
    ]
    return f"{full_label(draw.job)}; draw {draw.channels.first_draw} ({', '.join(parts)})"


def _changed_model_keys(settings: JobSettings) -> list[str]:
    """Return the keys in which the true problem's model differs from the default one."""
    scenario = settings.conditions.scenario
    default = Scenario()
    is_changed = {
        "threat": settings.threat.name != Threat().name,
        "objective": not settings.objective.is_sum,
        "objective.weights": settings.objective.weights is not None,
        "system.power_constraint": scenario.power_constraint != default.power_constraint,
        "system.dispersion": scenario.dispersion != default.dispersion,
        "system.eavesdropper_antennas": scenario.eavesdropper_antennas > 1,
    }
    return [key for key, changed in is_changed.items() if changed]


def _draw_received_powers(axes: Axes, draw: SingleDraw, title: str) -> None:
    """Draw a heat map of the power that each receiver (row) gets from each stream (column)."""
    powers = decibels(draw.received_powers())
    receivers, streams = powers.shape
    darkest = max(powers.max(), 10)
    image = axes.imshow(
        powers, "Blues", vmin=-10, vmax=darkest, aspect="auto", interpolation="none"
    )
    axes.figure.colorbar(image, ax=axes, pad=0.02, label="Power over the noise (dB)", extend="min")

    stream_names = [str(user + 1) for user in range(draw.users)]
    x_label = "Stream"
    if streams <= _MOST_NUMBERED_STREAMS and receivers <= MOST_NAMES:
        _write_powers(axes, powers, darkest)
        stream_names = [f"{user + 1}\n{rate}" for user, rate in enumerate(_rate_texts(draw))]
        x_label += f", and its {'promised' if draw.promises else 'secrecy'} rate (bit/s/Hz)"
        title += f" (\N{MIDDLE DOT} is below \N{MINUS SIGN}{-_NEGLIGIBLE_DB} dB)"
    if streams > draw.users:
        stream_names.append("artificial\nnoise")

    for user in range(draw.users):
        axes.add_patch(Rectangle((user - 0.5, user - 0.5), 1, 1, fill=False, linewidth=0.9))
    axes.axhline(draw.users - 0.5, color="black", linewidth=0.6)
    _name_ticks(axes.xaxis, stream_names)
    _name_ticks(axes.yaxis, draw.receivers)
    axes.set_xlabel(x_label)
    axes.tick_params(length=0)
    axes.grid(False)
    axes.set_title(title, loc="left")


def _rate_texts(draw: SingleDraw) -> list[str]:
    """Return the rate at which each stream is sent, with a line for one that is in outage."""
    if not draw.promises:
        return [f"{rate:.1f}" for rate in draw.rates]
    return [
        f"{rate:.1f}" + ("\noutage" if fails else "")
        for rate, fails in zip(*draw.promises, strict=True)
    ]


def _write_powers(axes: Axes, powers: np.ndarray, darkest: float) -> None:
    """Write each power in dB into its cell, in white where the cell is dark."""
    for (row, column), power in np.ndenumerate(powers):
        text = typeset_text(str(round(power))) if power > _NEGLIGIBLE_DB else "\N{MIDDLE DOT}"
        colour = "white" if power > 0.6 * darkest - 4 else "black"
        axes.text(column, row, text, ha="center", va="center_baseline", color=colour)


def _name_ticks(axis: Axis, names: list[str]) -> None:
    """Name the rows or the columns. If there are many, name only some, evenly spaced."""
    stride = math.ceil(len(names) / MOST_NAMES)
    axis.set_ticks(range(0, len(names), stride), names[::stride])


def _received_power_notes(draw: SingleDraw) -> list[str]:
    """Return the notes that say which of the received powers are interference."""
    threat = draw.problem.eavesdropping
    links = draw.channels.sizes.eavesdroppers
    notes = ["A frame marks a user's own stream. All other streams interfere with it."]
    if links and threat.cancelling:
        notes.append("The eavesdroppers cancel the other users' streams.")
    elif links:
        notes.append("The streams also interfere with each other at the eavesdroppers.")
    if threat.receiver_size(links) > 1:
        if threat.colluding:
            notes.append("The eavesdroppers combine all their antennas (rows).")
        else:
            notes.append("Each eavesdropper combines its own antennas (rows).")
    return notes
