"""Write a saved view of MLflow's table of runs.

The format is private to the JavaScript of MLflow's page. `tests/test_private_apis.py` checks that
the script still contains these names, and `tests/cli/test_viewers.py` opens a view in a browser.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from fblsec.evaluation.metric_specs import metric_spec

# The tag of a run that sets its colour in the charts.
COLOUR_TAG = "mlflow.runColor"
# A view is stored in a tag of the experiment. The tag's name is this text and then the view's key.
VIEW_TAG = "mlflow.sharedViewState."
# An order of runs. With `start_time` instead, MLflow would hide jobs inside their parents.
NEWEST_FIRST = "attributes.`created`"

Chart = dict[str, Any]

_PIXELS_PER_CHARACTER = 7
_COLUMN_MARGIN_PIXELS = 32
# MLflow prints every digit of a metric, and a narrower column would hide the exponent.
_METRIC_CHARACTERS = 23
_SHORT_TEXT_CHARACTERS = len("8.68e-11")
# The width, in characters, of the two columns that MLflow always shows first.
_FIXED_COLUMNS = {"attributes.`Run Name`": 23, "runDateAndNestInfo": 15}

_CHART_SECTION = "fblsec"
# The sections with MLflow's automatic charts. A view shows them closed.
_CLOSED_SECTIONS = ("Model metrics", "convergence/inner", "convergence/outer")


class Column(NamedTuple):
    """A column of the table of runs."""

    kind: Literal["metrics", "params", "tags"]
    name: str


def bar_chart(metric: str) -> Chart:
    """Return a chart with one bar of a metric for each run."""
    return {"type": "BAR", "metricKey": metric}


def scatter_chart(param: str, metric: str) -> Chart:
    """Return a chart of a metric against a parameter, with one point for each run."""
    return {
        "type": "SCATTER",
        "xaxis": {"key": param, "type": "PARAM"},
        "yaxis": {"key": metric, "type": "METRIC"},
    }


def line_chart(metric: str) -> Chart:
    """Return a chart of a metric against its step, with one line for each run."""
    return {
        "type": "LINE",
        "metricKey": metric,
        "xAxisKey": "step",
        "displayPoints": True,
        "lineSmoothness": 0,
    }


@dataclass(frozen=True)
class View:
    """A table of runs with charts.

    Every run has its own row, because a saved view cannot expand a parent to show its children.

    Attributes:
        name: the view's name in MLflow's menu of views.
        where: the filter that selects the runs, in MLflow's search syntax.
        order: the key by which the runs are sorted in ascending order, or `NEWEST_FIRST`.
        columns: the columns that follow the run's name and date.
        charts: the charts of the view.
    """

    name: str
    where: str
    order: str
    columns: Sequence[Column]
    charts: Sequence[Chart]

    def as_tag(self, unix_time_ms: int) -> str:
        """Return the tag value that stores the view. Its name and time put it into the menu."""
        return json.dumps(
            {
                "name": self.name,
                "createdAt": unix_time_ms,
                "updatedAt": unix_time_ms,
                "state": json.dumps(self._page_state()),
            }
        )

    def _page_state(self) -> dict[str, Any]:
        """Return the state that MLflow's page restores when it opens the view."""
        selected = {f"{column.kind}.`{column.name}`": _width(column) for column in self.columns}
        widths = _FIXED_COLUMNS | selected
        newest_first = self.order == NEWEST_FIRST
        chart_options = {
            "metricSectionId": _CHART_SECTION,
            "runsCountToCompare": 100,
            "isGenerated": False,
        }
        return {
            "searchFilter": self.where,
            "orderByKey": self.order,
            "orderByAsc": not newest_first,
            "selectedColumns": list(selected),
            "columnOrder": [*widths, "duration"],
            "columnWidths": {
                key: _PIXELS_PER_CHARACTER * characters + _COLUMN_MARGIN_PIXELS
                for key, characters in widths.items()
            },
            "runsHiddenMode": "FIRST_20_RUNS" if newest_first else "SHOW_ALL",
            "compareRunCharts": [
                {"uuid": f"fblsec{index}", **chart_options, **chart}
                for index, chart in enumerate(self.charts)
            ],
            "compareRunSections": [
                {"uuid": name, "name": name, "display": name == _CHART_SECTION, "columns": 2}
                for name in (_CHART_SECTION, *_CLOSED_SECTIONS)
            ],
            "isAccordionReordered": True,
        }


def hidden_from_menu(tag_value: str) -> str:
    """Return the tag value of the same view without its menu entry. Its link still opens it."""
    return json.loads(tag_value).get("state", tag_value)


def _width(column: Column) -> int:
    """Return the width of a column in characters."""
    if column.kind == "metrics" and not metric_spec(column.name).is_rate:
        return max(len(column.name), _METRIC_CHARACTERS)
    return max(len(column.name), _SHORT_TEXT_CHARACTERS)
