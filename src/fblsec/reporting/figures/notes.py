"""What a reader must be told under a sweep's figure."""

from collections.abc import Sequence
from typing import Any

from fblsec.evaluation.statistics import IDLE_SHARE
from fblsec.reporting.data.job_selection import number_of
from fblsec.reporting.data.labels import LEVELS, METRIC_LABELS, noun
from fblsec.reporting.data.layout import Layout, Point
from fblsec.reporting.data.series_labels import MARKS
from fblsec.reporting.figures.axes import x_notes, x_words

_IDLE = 0.01  # a share of draws that is worth a note
_MOST = 4  # places that a note lists


def figure_notes(layout: Layout, panel: str, metrics: Sequence[str]) -> list[str]:
    levels = any(metric in LEVELS for metric in metrics)
    notes = [*_gaps(layout, panel, levels), *x_notes(layout), *choice_notes(layout, panel)]
    idlest = max(layout.within(panel), key=lambda cell: cell.scores.get(IDLE_SHARE, 0))
    if levels and (share := idlest.scores.get(IDLE_SHARE, 0)) >= _IDLE:
        most = f"up to {share:.0%} for {idlest.series}"
        notes.append(f"Error and leakage leave out draws in which nobody has a rate: {most}.")
    if any(MARKS["partial"] in label for label in layout.series):
        notes.append("(Cov): only the eavesdroppers' covariances are known.")
    return notes


def _listed(layout: Layout, found: dict[str, list[Any]], panel: str) -> str:
    """Each of these with its values of x."""
    parts = [
        what + (f" at {x_words(layout, list(dict.fromkeys(xs)))}" if layout.x_key else "")
        for what, xs in found.items()
    ]
    more = f"; and {len(parts) - _MOST} more in the table" * (len(parts) > _MOST)
    return f"{f' ({panel})' * bool(panel)}: {'; '.join(parts[:_MOST])}{more}."


def _gaps(layout: Layout, panel: str, levels: bool) -> list[str]:
    """Which points of the curves have no result."""
    gaps: dict[str, list[Any]] = {}
    for cell in layout.within(panel) if layout.x_key else ():
        state: str = cell.entry.status
        if cell.entry.metrics.get("feasible") == 0:
            state = "none in range"
        elif cell.entry.metrics.get(IDLE_SHARE) == 1 and levels:
            state = "idle in every draw"
        if state != "finished":
            gaps.setdefault(f"{cell.series} {state}", []).append(cell.x)
    return [f"No result{_listed(layout, gaps, panel)}"] if gaps else []


def choice_notes(layout: Layout, panel: str) -> list[str]:
    """On `report.best`."""
    cells = [cell for cell in layout.within(panel) if cell.rivals]
    if not cells:
        return []
    by = METRIC_LABELS[layout.chosen_by(panel)].partition(" (")[0].lower()
    notes = [f"Best: of the values swept, by the {by} on these same draws, which flatters it."]
    for key in layout.roles.best:
        ends: dict[str, list[Any]] = {}
        for cell in (cell for cell in cells if _at_an_end(cell, key)):
            ends.setdefault(layout.series[cell.series].short, []).append(cell.x)
        if ends:
            notes.append(
                f"The best {noun(key)} is at an end of its range{_listed(layout, ends, panel)}"
            )
    return notes


def _at_an_end(cell: Point, key: str) -> bool:
    """Where a value beyond might be better. None lies under 0, or under a pilot for each user."""
    own = cell.scores.get(key)
    if own is None:
        return False
    tried = [value for entry in cell.rivals if (value := number_of(entry, key)) is not None]
    least = {"csi.pilots": number_of(cell.entry, "system.users")}.get(key, 0)
    return own == max(tried) or (
        own == min(tried) and (own != least or key.endswith(("db", "dbm")))
    )
