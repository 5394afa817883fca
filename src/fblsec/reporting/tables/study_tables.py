"""The tables of a study: its Pareto front, and the importance of its parameters."""

from typing import Any

import pandas as pd

from fblsec.evaluation.metric_names import IDLE_SHARE, RATE
from fblsec.reporting.tables.cell_formats import fixed, general
from fblsec.reporting.tables.metric_columns import headline_columns, optional_columns, rate_cell
from fblsec.reporting.tables.table import Table
from fblsec.results.file_names import GAP
from fblsec.results.job_settings import JobSettings
from fblsec.workflows.search_objectives import DEFAULT_OBJECTIVES, objectives_from_setting

_FRESH = "fresh_"  # the prefix of what was measured again on draws that the search did not see


def front_table(name: str, front: pd.DataFrame, settings: JobSettings) -> Table:
    """Return the table of the trials on the front. With one objective, that is the best trial."""
    objectives = objectives_from_setting(settings["search.objectives"])
    is_pareto = len(objectives) > 1
    other_objectives = [
        metric for metric in objectives if metric not in DEFAULT_OBJECTIVES and "." not in metric
    ]
    metrics = list(dict.fromkeys([*settings.user_metrics, *other_objectives]))
    show_idle = IDLE_SHARE in front and bool(front[IDLE_SHARE].any())
    shown = [_front_row(trial, is_pareto, show_idle, metrics) for trial in front.to_dict("records")]
    caption = _front_caption(front, is_pareto) if shown else "No trial meets the requirements."
    return Table(name, caption, front, shown)


def _front_row(
    trial: dict[Any, Any], is_pareto: bool, show_idle: bool, metrics: list[str]
) -> dict[str, str]:
    """Return the shown cells of one trial: its number, its metrics and its searched values."""
    is_knee = is_pareto and trial["knee"]
    row = {"trial": f"{trial['trial']} (knee)" if is_knee else general(trial["trial"])}
    row |= headline_columns(trial)
    if GAP in trial:
        row["gap to direct"] = rate_cell(trial, GAP)
    row |= optional_columns(trial, show_idle, metrics)
    if _FRESH + RATE in trial:
        row |= headline_columns(trial, _FRESH)
    for key, value in trial.items():
        if "." in key and not key.startswith(_FRESH):
            row[key.rpartition(".")[2]] = general(value)
    return row


def _front_caption(front: pd.DataFrame, is_pareto: bool) -> str:
    """Return the caption of a front that has at least one trial."""
    caption = "The front" if is_pareto else "The best trial"
    caption += ", on the search's draws"
    caption += " and on fresh ones." if _FRESH + RATE in front else "."
    if GAP in front:
        caption += (
            " The gap is the rate that direct gains when its caps are set to the trial's error and "
            "leakage probabilities."
        )
    return caption + " The CSV file has a command for each row."


def importances_table(name: str, importances: pd.DataFrame) -> Table:
    """Return the table of how much each searched parameter matters to each objective."""
    shown = [
        {column: value if isinstance(value, str) else fixed(value) for column, value in row.items()}
        for row in importances.to_dict("records")
    ]
    caption = "The fraction of each objective's variance that each parameter explains."
    return Table(name, caption, importances, shown)
