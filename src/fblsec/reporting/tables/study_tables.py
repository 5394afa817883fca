"""The tables of a study."""

from collections.abc import Mapping

import pandas as pd

from fblsec.evaluation.statistics import (
    IDLE_SHARE,
    RATE,
)
from fblsec.evaluation.user_metrics import metric_names
from fblsec.reporting.tables.sweep_tables import _asides, _headline, _with_interval
from fblsec.reporting.tables.table import Table, fixed, general
from fblsec.tracking.reading import GAP
from fblsec.workflows.search_objectives import OBJECTIVES, objectives_of


def front_table(name: str, front: pd.DataFrame, params: Mapping[str, str]) -> Table:
    shown, idle = [], IDLE_SHARE in front and bool(front[IDLE_SHARE].any())
    objectives = objectives_of(params)
    logged = [each for each in objectives if each not in OBJECTIVES and "." not in each]
    own = list(dict.fromkeys([*metric_names(params), *logged]))
    keys = [key for key in front if "." in key and not key.startswith("fresh_")]
    for row in front.to_dict("records"):
        knee = row["knee"] and len(objectives) > 1
        shown.append(
            {"trial": f"{row['trial']} (knee)" if knee else general(row["trial"])}
            | _headline(row)
            | ({"gap to direct": _with_interval(row, GAP)} if GAP in row else {})
            | _asides(row, idle, own)
            | (_headline(row, "fresh_") if f"fresh_{RATE}" in row else {})
            | {key.rpartition(".")[2]: general(row[key]) for key in keys}
        )
    caption = "The front" if len(objectives) > 1 else "The best trial"
    caption += ", on the search's draws" + " and on fresh ones" * (f"fresh_{RATE}" in front) + "."
    if GAP in front:
        caption += " The gap is what direct gains in rate with its caps at the point's two levels."
    caption += " The CSV has a command for each row."
    return Table(name, caption if shown else "No trial meets the requirements.", front, shown)


def importances_table(name: str, importances: pd.DataFrame) -> Table:
    rows = importances.to_dict("records")
    shown = [{k: v if isinstance(v, str) else fixed(v) for k, v in row.items()} for row in rows]
    return Table(
        name, "Each parameter's share of the variance of each objective.", importances, shown
    )
