"""The image of one job's convergence curves.

Every job writes one. Matplotlib's axes would take longer to draw than most jobs take to run, so
this module lays out the panels itself and draws directly on matplotlib's renderer. All positions
are in pixels, from the lower left corner.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from PIL import Image

from fblsec.support.arrays import RealArray
from fblsec.support.writing import atomic_write

_CURVE_LABELS = {
    "inner/log2_lambda": "log2 lambda",
    "inner/sum_secrecy_rate": "true rate (bit/s/Hz)",
    "inner/objective_value": "true objective (bit/s/Hz)",
    "inner/step_size": "step size",
    "outer/weighted_objective": "weighted objective",
    "outer/sum_secrecy_rate": "true rate (bit/s/Hz)",
}
_DPI = 90
_MOST_COLUMNS = 3
_PANEL_SIZE = np.array([315, 243])
_FRAME_OFFSET = np.array([78, 48])  # from the corner of a panel to the corner of its frame
_FRAME_SIZE = np.array([225, 182])
_TICK_LENGTH = 4
_DOTS_BELOW_STEPS = 40  # a curve with fewer steps gets a dot at each
_BLACK = (0, 0, 0, 1)
_BLUE = (0.12, 0.47, 0.71, 1)
_PALE_BLUE = (0.82, 0.89, 0.94, 1)
_IDENTITY = Affine2D()


class _Scale(NamedTuple):
    """A linear axis: the function from values to pixels, and each tick's pixel and label."""

    to_pixels: Callable[[RealArray], RealArray]
    ticks: list[tuple[float, str]]


def plot_run_curves(curves: pd.DataFrame, path: Path) -> None:
    """Write a PNG file with a panel for each curve: its mean over the draws, and its 95% band.

    Args:
        curves: the content of `convergence.csv`.
    """
    curve_of_row = curves["curve"].to_numpy()
    values = np.array([curves[column] for column in ("step", "mean", "ci_low", "ci_high")], float)
    names = [name for name in _CURVE_LABELS if name in curve_of_row]
    columns = min(len(names), _MOST_COLUMNS)
    rows = math.ceil(len(names) / columns)
    canvas = RendererAgg(_PANEL_SIZE[0] * columns, _PANEL_SIZE[1] * rows, _DPI)
    np.asarray(canvas.buffer_rgba()).fill(255)
    for index, name in enumerate(names):
        row, column = divmod(index, columns)
        corner = _FRAME_OFFSET + _PANEL_SIZE * (column, rows - 1 - row)
        _draw_panel(canvas, corner, name, values[:, curve_of_row == name])
    with atomic_write(path) as file:
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.save(file, "png", compress_level=1, dpi=(_DPI, _DPI))


def _draw_panel(canvas: RendererAgg, corner: RealArray, name: str, values: RealArray) -> None:
    """Draw one curve with its band, its frame, its ticks and its labels.

    Args:
        corner: the lower left corner of the frame.
        values: the step, the mean, and the low and the high end of the interval; (4, steps).
    """
    steps, mean = values[:2]
    low, high = np.where(np.isfinite(values[2:]), values[2:], mean)  # one draw has no interval
    left, bottom = corner + 0.5  # lines through the centres of pixels are sharp
    right, top = corner + _FRAME_SIZE + 0.5
    x_scale = _make_scale(steps.min(), steps.max(), left, right, integer_ticks=True)
    y_scale = _make_scale(low.min(), high.max(), bottom, top, integer_ticks=False)
    pen = canvas.new_gc()

    def to_vertices(heights: RealArray) -> RealArray:
        return np.column_stack([x_scale.to_pixels(steps), y_scale.to_pixels(heights)])

    def draw_path(vertices: RealArray | list, fill: tuple | None = None) -> None:
        canvas.draw_path(pen, Outline(vertices), _IDENTITY, fill)

    pen.set_linewidth(0)
    draw_path(np.vstack([to_vertices(low), to_vertices(high)[::-1]]), _PALE_BLUE)

    pen.set_foreground(_BLUE)
    pen.set_linewidth(1.5)
    curve = to_vertices(mean)
    draw_path(curve)
    if len(steps) < _DOTS_BELOW_STEPS:
        dot_size = Affine2D().scale(1.6)
        canvas.draw_markers(pen, Outline.unit_circle(), dot_size, Outline(curve), _IDENTITY, _BLUE)

    pen.set_foreground(_BLACK)
    pen.set_linewidth(0.8)
    draw_path([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)])
    for x, label in x_scale.ticks:
        draw_path([(x, bottom), (x, bottom - _TICK_LENGTH)])
        _draw_text(canvas, label, x, bottom - 15)
    for y, label in y_scale.ticks:
        draw_path([(left, y), (left - _TICK_LENGTH, y)])
        _draw_text(canvas, label, left - 8 - _render_text(label).shape[1] / 2, y)

    loop = name.partition("/")[0]
    _draw_text(canvas, f"{loop} step", (left + right) / 2, bottom - 34)
    widest_tick = max(_render_text(label).shape[1] for _, label in y_scale.ticks)
    label_x = left - 19 - widest_tick
    _draw_text(canvas, _CURVE_LABELS[name], label_x, (bottom + top) / 2, vertical=True)


def _make_scale(
    least: float, most: float, first_pixel: float, last_pixel: float, *, integer_ticks: bool
) -> _Scale:
    """Return the axis that shows a range of values, with a margin, between two pixels."""
    is_constant = most - least <= 1e-4 * max(abs(least), abs(most))
    margin = 0.05 * (max(abs(most), 1) if is_constant else most - least)
    low, high = least - margin, most + margin
    ticks = np.array(_tick_locator(integer_ticks).tick_values(low, high))
    ticks = ticks[(ticks >= low) & (ticks <= high)]

    def to_pixels(values: RealArray) -> RealArray:
        return first_pixel + (values - low) * ((last_pixel - first_pixel) / (high - low))

    # Rounding can leave the tick at 0 slightly off.
    labels = [f"{tick:g}" if abs(tick) > 1e-6 * margin else "0" for tick in ticks]
    return _Scale(to_pixels, list(zip(to_pixels(ticks), labels, strict=True)))


@cache
def _tick_locator(integer_ticks: bool) -> MaxNLocator:
    """Return the object that chooses round ticks."""
    fewest = 1 if integer_ticks else 2
    return MaxNLocator(5, integer=integer_ticks, steps=[1, 2, 5, 10], min_n_ticks=fewest)


@lru_cache(1024)
def _render_text(text: str) -> np.ndarray:
    """Return an image of black text on a transparent background; shape (height, width, 4)."""
    font = FontProperties(family="DejaVu Sans", size=10)
    width, _, _ = RendererAgg(1, 1, _DPI).get_text_width_height_descent(text, font, False)
    renderer = RendererAgg(math.ceil(width) + 2, 18, _DPI)
    renderer.draw_text(renderer.new_gc(), 1, 13, text, font, 0)
    return np.array(renderer.buffer_rgba())


def _draw_text(canvas: RendererAgg, text: str, x: float, y: float, vertical: bool = False) -> None:
    """Draw a text that is centred on (x, y)."""
    image = _render_text(text)
    if vertical:
        image = np.rot90(image)
    height, width, _ = image.shape
    left, bottom = round(x - width / 2), round(y - height / 2)
    canvas.draw_image(canvas.new_gc(), left, bottom, image[::-1].copy())
