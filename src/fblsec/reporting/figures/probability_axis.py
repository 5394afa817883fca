"""Logarithmic axes that stay readable whether they span ten decades or a few percent."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator


def typeset(value: float) -> str:
    """As 10^-11 or 4 x 10^-11."""
    digits, _, exponent = f"{value:.4e}".partition("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}{{\times}}"
    return f"${factor}10^{{{int(exponent)}}}$"


def ticks_between(low: float, high: float, most: int) -> list[float]:
    """Whole decades if two fit; else 1, 2 and 5 times them; else evenly spaced round values."""
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for factors, least in (((1,), 2), ((1, 2, 5), 3)):
        ticks = [f * 10.0**n for n in decades for f in factors if low <= f * 10.0**n <= high]
        if len(ticks) >= least:
            return ticks[:: math.ceil(len(ticks) / most)]
    unit = 10.0 ** decades[0]
    even = MaxNLocator(min(most, 4), steps=[1, 2, 5, 10]).tick_values(low / unit, high / unit)
    return [unit * tick for tick in even if low <= unit * tick <= high]


def probability_axis(axes: Axes, which: str) -> None:
    """Make the x or y axis logarithmic, once all has been drawn on it."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if not 0 < axis.get_data_interval()[1] < math.inf:  # nothing was drawn
        axis.set_ticks([])
        return
    axes.set(**{f"{which}scale": "log"})
    low, high = sorted(axis.get_view_interval())
    ticks = ticks_between(low, high, most=5 if which == "x" else 7)
    axis.set_ticks(ticks, list(map(typeset, ticks)))
    axis.set_minor_locator(LogLocator(subs="all") if high < 1e3 * low else NullLocator())
    axis.set_minor_formatter(NullFormatter())


def floor_strip(axes: Axes, which: str) -> float:
    """Widen a probability axis by a strip for what lies far under it, and give its middle."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    ticks = list(axis.get_majorticklocs())
    minor = [tick for tick in axis.get_minorticklocs() if low <= tick <= high]
    middle, end = (low * (low / high) ** share for share in (0.08, 0.16))
    axis.set_ticks([middle, *ticks], ["floor", *map(typeset, ticks)])
    axis.set_ticks(minor, minor=True)
    (axes.axvspan if which == "x" else axes.axhspan)(end, low, color="grey", alpha=0.2, linewidth=0)
    axes.set(**{f"{which}lim": (end, high)})
    return middle
