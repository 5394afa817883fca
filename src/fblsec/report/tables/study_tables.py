"""The tables of a study: its Pareto front, and the importance of its parameters."""

from typing import Any

import pandas as pd

from fblsec.evaluation.metric_names import IDLE_SHARE, OUTAGE, PROMISED_RATE, RATE
from fblsec.evaluation.metric_specs import metric_spec, source_metric
from fblsec.evaluation.primary_metric import gap_metric
from fblsec.report.data.headings import Headings
from fblsec.report.data.labels import key_heading, metric_heading
from fblsec.report.tables.cell_formats import fixed, general
from fblsec.report.tables.metric_columns import (
    headline_columns,
    optional_columns,
    rate_cell,
    rate_columns,
)
from fblsec.report.tables.point_columns import key_headings
from fblsec.report.tables.table import Table
from fblsec.store.file_names import BEST_KNOWN_ALGORITHM, GAP
from fblsec.store.job_settings import JobSettings
from fblsec.studies.searches.search_objectives import (
    DEFAULT_OBJECTIVES,
    Objectives,
    objectives_from_setting,
)

_FRESH = "fresh_"  # the prefix of what was measured again on draws that the search did not see


def front_table(name: str, front: pd.DataFrame, settings: JobSettings) -> Table:
    """Return the table of the trials on the front. With one objective, that is the best trial."""
    objectives = objectives_from_setting(settings["search.objectives"])
    shown = [_front_row(trial, front, settings) for trial in front.to_dict("records")]
    caption = (
        _front_caption(front, objectives, settings) if shown else "No trial meets the requirements."
    )
    return Table(name, caption, front, shown)


def _front_row(trial: dict[Any, Any], front: pd.DataFrame, settings: JobSettings) -> dict[str, str]:
    """Return the shown cells of one trial: its number, its metrics and its searched values."""
    objectives = objectives_from_setting(settings["search.objectives"])
    is_knee = len(objectives) > 1 and trial["knee"]
    row = {"trial": f"{trial['trial']} (knee)" if is_knee else general(trial["trial"])}

    other_objectives = [name for name in objectives if name not in DEFAULT_OBJECTIVES]
    rates = [name for name in other_objectives if metric_spec(name, settings.user_metrics).is_rate]
    headings = Headings([settings])
    promised = [PROMISED_RATE] if headings.has_promise else []
    row |= rate_columns(trial, [*rates, *promised], headings)
    row |= headline_columns(trial, headings)
    if GAP in trial:
        row[f"gap to {_best_known_algorithm(front)} (bit/s/Hz)"] = rate_cell(trial, GAP)
    metrics = [
        name for name in other_objectives if name not in (*rates, OUTAGE) and "." not in name
    ]
    metrics = list(dict.fromkeys([*settings.user_metrics, *metrics]))
    show_idle = IDLE_SHARE in front and bool(front[IDLE_SHARE].any())
    row |= optional_columns(trial, headings, show_idle, metrics, settings.get("draws"))
    if _FRESH + RATE in trial:
        row |= rate_columns(trial, rates, headings, _FRESH)
        row |= headline_columns(trial, headings, _FRESH)

    keys = [column for column in trial if "." in column and not column.startswith(_FRESH)]
    for key, heading in key_headings(keys, key_heading).items():
        row[heading] = general(trial[key])
    return row


def _front_caption(front: pd.DataFrame, objectives: Objectives, settings: JobSettings) -> str:
    """Return the caption of a front that has at least one trial."""
    caption = "The front" if len(objectives) > 1 else "The best trial"
    caption += f" by {', '.join(objectives)}"
    caption += ", on the search's draws"
    caption += " and on fresh ones." if _FRESH + RATE in front else "."
    if GAP in front:
        rate = metric_spec(str(gap_metric(settings, objectives))).label.lower()
        caption += (
            f" The gap is what {_best_known_algorithm(front)} gains in the {rate} when its caps "
            "are set to the trial's error and leakage probabilities."
        )
    return caption + " The CSV file has a command for each row."


def _best_known_algorithm(front: pd.DataFrame) -> str:
    """Return the name of the algorithm to which the gaps are measured."""
    return " or ".join(front[BEST_KNOWN_ALGORITHM].dropna().unique())


def importances_table(name: str, importances: pd.DataFrame) -> Table:
    """Return the table of how much each searched parameter matters to each objective."""
    shown = [
        {
            _importance_heading(str(column)): value if isinstance(value, str) else fixed(value)
            for column, value in row.items()
        }
        for row in importances.to_dict("records")
    ]
    caption = "The fraction of each objective's variance that each parameter explains."
    return Table(name, caption, importances, shown)


def _importance_heading(column: str) -> str:
    """Return the words for an objective, without its unit, since an importance has none."""
    name = source_metric(column)
    heading = key_heading(name) if "." in name else metric_heading(name)
    return heading.partition(" (")[0]
