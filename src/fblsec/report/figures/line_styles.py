"""The colour, marker and dashes of each series. An algorithm looks the same in every figure."""

import zlib
from collections.abc import Collection, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import matplotlib

from fblsec.report.data.layout import Layout

LineStyle = dict[str, Any]  # keyword arguments for `Axes.plot`


class ColourAndMarker(NamedTuple):
    """The part of a line style that identifies an algorithm."""

    colour: str
    marker: str


class SeriesIdentity(NamedTuple):
    """The properties of a series that decide its style.

    Attributes:
        algorithm: the algorithm's name.
        variant: the settings that distinguish it from other series of the same algorithm.
        conditions: the CSI mode and the other conditions that distinguish it.
    """

    algorithm: str
    variant: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()


# The markers differ too, so that the curves can be told apart in greyscale.
ALGORITHM_STYLES = {
    "joint": ColourAndMarker("#000000", "o"),
    "gpi": ColourAndMarker("#332288", "s"),
    "direct": ColourAndMarker("#CC3311", "*"),
    "fbl_se_max": ColourAndMarker("#EE7733", "D"),
    "rzf": ColourAndMarker("#0077BB", "^"),
    "rzf_eve": ColourAndMarker("#009988", "<"),
    "zf": ColourAndMarker("#AA3377", "v"),
    "zf_eve": ColourAndMarker("#999933", ">"),
    "mrt": ColourAndMarker("#777777", "x"),
    "secure_rzf": ColourAndMarker("#117733", "p"),
    "sca": ColourAndMarker("#DDAA33", "X"),
    "optimal": ColourAndMarker("#444444", "+"),
}
_SPARE_STYLES = [
    ColourAndMarker("#33BBEE", "P"),
    ColourAndMarker("#EE3377", "d"),
    ColourAndMarker("#886622", "h"),
    ColourAndMarker("#66AA22", "o"),
    ColourAndMarker("#AA77DD", "H"),
    ColourAndMarker("#661100", "8"),
]
_DASHES: list[Any] = ["-", (0, (3, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (7, 2))]
_FILLS = ["full", "full", "left", "bottom", "right", "top"]
_HOLLOW = 1  # the index of the conditions whose markers are filled with white
_PARTIAL_CSI = ("partial",)
# RZF and ZF often lie under FBL-SE-MAX; their larger markers show from behind it.
_MARKER_SCALES = {"*": 1.6, "D": 0.75, "^": 1.3, "v": 1.3, "p": 1.2, "+": 1.6, "X": 1.2, "P": 1.2}


def series_styles(layout: Layout) -> dict[str, LineStyle]:
    """Return the line style of each series of a layout, by its label."""
    identities = [
        SeriesIdentity(series.algorithm, series.variant, series.conditions)
        for series in layout.series.values()
    ]
    return dict(zip(layout.series, line_styles(identities), strict=True))


def markers_only(style: LineStyle, **changes: Any) -> LineStyle:
    """Return a style that draws no line between its markers, with any further changes."""
    return style | {"linestyle": ""} | changes


def line_styles(identities: Sequence[SeriesIdentity]) -> list[LineStyle]:
    """Return a line style for each series.

    The algorithm decides the colour and the marker. The conditions decide the dashes and the
    marker's filling; partial CSI is dashed and hollow. If more than two series differ only in
    their conditions, they get different colours and markers as well.
    """
    methods = [identity._replace(conditions=()) for identity in identities]
    if len(set(methods)) == 1 and len(identities) > 2:
        methods = list(identities)
    colours_and_markers = _assign_colours_and_markers(list(dict.fromkeys(methods)))
    all_conditions = _ordered_conditions(identities)

    styles = []
    for index, (identity, method) in enumerate(zip(identities, methods, strict=True)):
        colour, marker = colours_and_markers[method]
        pattern = all_conditions.index(identity.conditions)
        size = matplotlib.rcParams["lines.markersize"] * _MARKER_SCALES.get(marker, 1)
        styles.append(
            {
                "color": colour,
                "marker": marker,
                "markersize": size,
                "markerfacecolor": "white" if pattern == _HOLLOW else colour,
                "markerfacecoloralt": "white",
                "fillstyle": _FILLS[pattern % len(_FILLS)],
                "linestyle": _DASHES[pattern % len(_DASHES)],
                "zorder": 3 - index / (len(identities) + 1),  # earlier series lie on top
            }
        )
    return styles


def _ordered_conditions(identities: Sequence[SeriesIdentity]) -> list[tuple[str, ...]]:
    """Return the distinct conditions in order, except that partial CSI is always the second."""
    distinct = dict.fromkeys(identity.conditions for identity in identities)
    ordered = [conditions for conditions in distinct if conditions != _PARTIAL_CSI] or [()]
    if _PARTIAL_CSI in distinct:
        ordered.insert(_HOLLOW, _PARTIAL_CSI)
    return ordered


def _assign_colours_and_markers(
    methods: list[SeriesIdentity],
) -> dict[SeriesIdentity, ColourAndMarker]:
    """Give each method a colour and a marker.

    The first variant of a built-in algorithm has that algorithm's style. A user's algorithm takes
    a spare style that depends on its name, so that it is the same in most figures. Further
    variants take the next unused styles.
    """
    first_variants: dict[str, SeriesIdentity] = {}
    for method in methods:
        first_variants.setdefault(method.algorithm, method)

    assigned = {
        method: ALGORITHM_STYLES[name]
        for name, method in first_variants.items()
        if name in ALGORITHM_STYLES
    }
    for name in sorted(first_variants.keys() - ALGORITHM_STYLES.keys()):
        unused = _unused_styles(assigned.values())
        assigned[first_variants[name]] = unused[zlib.crc32(name.encode()) % len(unused)]
    for method in methods:
        if method not in assigned:
            assigned[method] = _unused_styles(assigned.values())[0]

    for method, colour in zip(methods, cycle(_user_colours()), strict=False):
        assigned[method] = assigned[method]._replace(colour=colour)
    return assigned


def _unused_styles(used: Collection[ColourAndMarker]) -> list[ColourAndMarker]:
    """Return the unused spare styles, or else those of absent algorithms, or else a used one."""
    for pool in (_SPARE_STYLES, list(reversed(ALGORITHM_STYLES.values()))):
        if unused := [style for style in pool if style not in used]:
            return unused
    return [_SPARE_STYLES[len(used) % len(_SPARE_STYLES)]]


def _user_colours() -> list[str]:
    """Return the colour cycle of the user's matplotlib style, which is empty if it sets none."""
    properties = matplotlib.rcParams["axes.prop_cycle"]
    if properties == matplotlib.rcParamsDefault["axes.prop_cycle"]:
        return []
    return properties.by_key().get("color", [])
