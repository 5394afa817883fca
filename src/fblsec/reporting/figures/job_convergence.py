"""The plot of one run's convergence curves.

Every job draws one. Matplotlib's axes would take longer than most jobs do, so this lays the panels
out itself and draws straight on Matplotlib's renderer.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from pathlib import Path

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

CURVE_LABELS = {
    "inner/log2_lambda": "log2 lambda",
    "inner/sum_secrecy_rate": "true rate (bit/s/Hz)",
    "inner/objective_value": "true objective (bit/s/Hz)",
    "inner/step_size": "step size",
    "outer/weighted_objective": "weighted objective",
    "outer/sum_secrecy_rate": "true rate (bit/s/Hz)",
}
_DPI = 90
_PANEL, _CORNER, _FRAME = np.array([[315, 243], [78, 48], [225, 182]])  # in pixels
_BLACK, _BLUE, _PALE = (0, 0, 0, 1), (0.12, 0.47, 0.71, 1), (0.82, 0.89, 0.94, 1)
_AS_IT_IS = Affine2D()


def plot_run_curves(curves: pd.DataFrame, path: Path) -> None:
    """Means over draws with 95% bands."""
    of = curves["curve"].to_numpy()
    values = np.array([curves[key] for key in ("step", "mean", "ci_low", "ci_high")], float)
    names = [name for name in CURVE_LABELS if name in of]
    columns = min(len(names), 3)
    rows = math.ceil(len(names) / columns)
    canvas = RendererAgg(_PANEL[0] * columns, _PANEL[1] * rows, _DPI)
    np.asarray(canvas.buffer_rgba()).fill(255)
    for place, name in enumerate(names):
        corner = _CORNER + _PANEL * (place % columns, rows - 1 - place // columns)
        _panel(canvas, corner, name, *values[:, of == name])
    with atomic_write(path) as file:
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        picture.save(file, "png", compress_level=1, dpi=(_DPI, _DPI))


def _panel(
    canvas: RendererAgg, corner: RealArray, name: str, steps: RealArray, *levels: RealArray
) -> None:
    mean, low, high = (np.where(np.isfinite(each), each, levels[0]) for each in levels)
    (left, bottom), (right, top) = corner + 0.5, corner + _FRAME + 0.5
    x, x_ticks = _scale(steps.min(), steps.max(), left, right, whole=True)
    y, y_ticks = _scale(low.min(), high.max(), bottom, top, whole=False)
    points, pen = np.c_[x(steps), y(mean)], canvas.new_gc()

    def line(vertices: RealArray | list, fill: tuple | None = None) -> None:
        canvas.draw_path(pen, Outline(vertices), _AS_IT_IS, fill)

    pen.set_linewidth(0)
    line(np.r_[np.c_[x(steps), y(low)], np.c_[x(steps), y(high)][::-1]], _PALE)
    pen.set_foreground(_BLUE)
    pen.set_linewidth(1.5)
    line(points)
    if len(steps) < 40:
        dot = Outline.unit_circle(), Affine2D().scale(1.6)
        canvas.draw_markers(pen, *dot, Outline(points), _AS_IT_IS, _BLUE)
    pen.set_foreground(_BLACK)
    pen.set_linewidth(0.8)
    line([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)])
    for at, text in x_ticks:
        line([(at, bottom), (at, bottom - 4)])
        _write(canvas, text, at, bottom - 15)
    for at, text in y_ticks:
        line([(left, at), (left - 4, at)])
        _write(canvas, text, left - 8 - _lettering(text).shape[1] / 2, at)
    _write(canvas, f"{name.partition('/')[0]} step", (left + right) / 2, bottom - 34)
    widest = max(_lettering(text).shape[1] for _, text in y_ticks)
    _write(canvas, CURVE_LABELS[name], left - 19 - widest, (bottom + top) / 2, upright=True)


def _scale(
    least: float, most: float, start: float, end: float, *, whole: bool
) -> tuple[Callable[[RealArray], RealArray], list[tuple[float, str]]]:
    """From values to pixels, and the ticks with their labels."""
    flat = most - least <= 1e-4 * max(abs(least), abs(most))
    margin = 0.05 * (max(abs(most), 1) if flat else most - least)
    least, most = least - margin, most + margin
    ticks = np.array(_locator(whole).tick_values(least, most))
    ticks = ticks[(ticks >= least) & (ticks <= most)]

    def pixels(values: RealArray) -> RealArray:
        return start + (values - least) * ((end - start) / (most - least))

    texts = [f"{tick if abs(tick) > 1e-6 * margin else 0:g}" for tick in ticks]
    return pixels, list(zip(pixels(ticks), texts, strict=True))


@cache
def _locator(whole: bool) -> MaxNLocator:
    return MaxNLocator(5, integer=whole, steps=[1, 2, 5, 10], min_n_ticks=2 - whole)


@lru_cache(1024)
def _lettering(text: str) -> np.ndarray:
    """Black on a clear ground, (height, width, RGBA)."""
    font, plain = FontProperties(family="DejaVu Sans", size=10), RendererAgg(1, 1, _DPI)
    width = plain.get_text_width_height_descent(text, font, False)[0]
    sheet = RendererAgg(math.ceil(width) + 2, 18, _DPI)
    sheet.draw_text(sheet.new_gc(), 1, 13, text, font, 0)
    return np.array(sheet.buffer_rgba())


def _write(canvas: RendererAgg, text: str, x: float, y: float, upright: bool = False) -> None:
    """Centred on (x, y)."""
    image = np.rot90(_lettering(text), int(upright))[::-1].copy()
    corner = round(x - image.shape[1] / 2), round(y - image.shape[0] / 2)
    canvas.draw_image(canvas.new_gc(), *corner, image)
