"""How figures look: a journal's fonts, and a fixed look for each algorithm."""

import re
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from fblsec.reporting.figures.probability_axis import typeset
from fblsec.support.errors import InputError
from fblsec.support.suggestions import invalid_choice
from fblsec.support.writing import atomic_write

Style = dict[str, Any]  # the keywords of a line


class Look(NamedTuple):
    colour: str
    marker: str


class Kind(NamedTuple):
    """A series as far as its style goes."""

    algorithm: str
    variant: tuple[str, ...] = ()  # what sets it apart from others of its algorithm
    setting: tuple[str, ...] = ()  # what it knows, and under which conditions it runs


# Markers differ, so that the curves can be told apart in greyscale.
LOOKS = {
    "joint": Look("#000000", "o"),
    "gpi": Look("#332288", "s"),
    "direct": Look("#CC3311", "*"),
    "fbl_se_max": Look("#EE7733", "D"),
    "rzf": Look("#0077BB", "^"),
    "rzf_eve": Look("#009988", "<"),
    "zf": Look("#AA3377", "v"),
    "zf_eve": Look("#999933", ">"),
    "mrt": Look("#777777", "x"),
    "secure_rzf": Look("#117733", "p"),
    "sca": Look("#DDAA33", "X"),
    "optimal": Look("#444444", "+"),
}
_SPARE = [
    *(Look("#33BBEE", "P"), Look("#EE3377", "d"), Look("#886622", "h")),
    *(Look("#66AA22", "o"), Look("#AA77DD", "H"), Look("#661100", "8")),
]
_POOLS = (_SPARE, list(LOOKS.values())[::-1])  # then the looks of absent algorithms
_DASHES: list[Any] = ["-", (0, (3, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (7, 2))]
_FILLS = ["full", "full", "left", "bottom", "right", "top"]  # the second is white
# RZF and ZF often lie under FBL-SE-MAX; their larger markers show from behind it.
_MARKER_SIZES = {"*": 1.6, "D": 0.75, "^": 1.3, "v": 1.3, "p": 1.2, "+": 1.6, "X": 1.2, "P": 1.2}

_SETTINGS: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.titley": 1.0,
    "figure.titlesize": "medium",
    "legend.fontsize": "medium",
    "legend.frameon": False,
    "legend.handlelength": 2.4,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0.1,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-30, 30),  # a common factor would be hidden by the plot's title
    "grid.color": "#dddddd",
    "grid.linewidth": 0.4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 0.9,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


def read_style(name: str) -> Mapping[Any, Any]:
    """One of matplotlib's styles, or a style file."""
    if name in matplotlib.style.library:
        return matplotlib.style.library[name]
    if not Path(name).is_file():
        names = [each for each in matplotlib.style.available if not each.startswith("_")]
        raise InputError(invalid_choice(name, names, "a style file, or "), "report.style")
    try:
        found = matplotlib.rc_params_from_file(name, fail_on_error=True, use_default_template=False)
    except ValueError as error:
        raise InputError(f"cannot read {name}: {error}", "report.style") from None
    if not found:
        raise InputError(f"{name} sets none of matplotlib's keys", "report.style")
    return found


@contextmanager
def styled(style: str | None = None) -> Iterator[None]:
    """A user's style goes on top of ours. Colours that it lists take the place of the looks'."""
    theirs = read_style(style) if style else {}
    ours = _SETTINGS | {"axes.prop_cycle": matplotlib.rcParamsDefault["axes.prop_cycle"]}
    with matplotlib.rc_context(ours | dict(theirs)), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's name; it shows as a box
        yield


def ink() -> Any:
    """The colour of text, for whatever else must show on any style's background."""
    return matplotlib.rcParams["text.color"]


def typeset_words(text: str) -> str:
    """With the paper's symbols as symbols. Dollars stay dollars unless they hold mathematics."""
    parts = text.split("$")
    if parts[1:] and not (len(parts) % 2 and _is_mathematics(text)):
        return text.replace("$", r"\$")
    return "$".join(part if n % 2 else _with_symbols(part) for n, part in enumerate(parts))


def _is_mathematics(text: str) -> bool:
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return False
    return True


def _with_symbols(text: str) -> str:
    text = re.sub(r"\b([NKMPLw]) = ", r"$\1$ = ", text).replace("alpha = ", r"$\alpha$ = ")
    text = re.sub(r"(?<![^\s(])-(?=\d)", "\N{MINUS SIGN}", text)
    text = re.sub(r"\b\d(\.\d+)?e-\d\d?\b(?!\.\d)", lambda number: typeset(float(number[0])), text)
    return text.replace("R_inf", r"$R_\infty$").replace("= inf", r"= $\infty$")


def unjoined(style: Style, **more: Any) -> Style:
    """Its markers alone."""
    return style | {"linestyle": ""} | more


def line_styles(kinds: Sequence[Kind]) -> list[Style]:
    """The algorithm gives the colour and the marker, and the setting the dashes and the filling.

    Partial CSI is dashed and hollow. A user's algorithm, and a second variant of any, get a spare
    look. If only the settings differ, each of those does.
    """
    alone = len({kind[:2] for kind in kinds}) == 1 and len(kinds) > 2
    identities = [(k.algorithm, k.variant + k.setting * alone) for k in kinds]
    looks = _looks(list(dict.fromkeys(identities)))
    partial = [("partial",)] * any(kind.setting == ("partial",) for kind in kinds)
    others = [each for each in dict.fromkeys(k.setting for k in kinds) if each not in partial]
    settings = [*(others[:1] or [()]), *partial, *others[1:]]
    size, styles = matplotlib.rcParams["lines.markersize"], []
    for index, (kind, identity) in enumerate(zip(kinds, identities, strict=True)):
        (colour, marker), turn = looks[identity], settings.index(kind.setting)
        styles.append(
            {
                "color": colour,
                "marker": marker,
                "markersize": size * _MARKER_SIZES.get(marker, 1),
                "markerfacecolor": "white" if turn == 1 else colour,
                "markerfacecoloralt": "white",
                "fillstyle": _FILLS[turn % len(_FILLS)],
                "linestyle": _DASHES[turn % len(_DASHES)],
                "zorder": 3 - index / (len(kinds) + 1),
            }
        )
    return styles


def _looks(identities: list[tuple[str, tuple[str, ...]]]) -> dict[Any, Look]:
    first = {name: (name, variant) for name, variant in reversed(identities)}
    looks = {each: LOOKS[name] for name, each in first.items() if name in LOOKS}
    own = sorted(each for name, each in first.items() if name not in LOOKS)
    for each in dict.fromkeys([*own, *(each for each in identities if each not in looks)]):
        choices = ([look for look in pool if look not in looks.values()] for pool in _POOLS)
        free = next(filter(None, choices), [_SPARE[len(looks) % len(_SPARE)]])
        looks[each] = free[zlib.crc32(each[0].encode()) % len(free) if each in own else 0]
    colours = matplotlib.rcParams["axes.prop_cycle"]
    if colours != matplotlib.rcParamsDefault["axes.prop_cycle"] and "color" in colours.keys:
        theirs = zip(identities, cycle(colours.by_key()["color"]), strict=False)
        return {each: Look(colour, looks[each].marker) for each, colour in theirs}
    return looks


def save(figure: Figure, stem: Path) -> list[Path]:
    """As PNG, then PDF."""
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf")]
    for path, metadata in zip(paths, ({"Software": None}, {"CreationDate": None}), strict=True):
        with atomic_write(path) as file:
            figure.savefig(file, format=path.suffix[1:], dpi=300, metadata=metadata)
        figure.set_layout_engine(None)  # it is laid out now, which takes most of the time
    return paths
