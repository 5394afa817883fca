"""What a sweep's own run shows: a link to its jobs, its table and its figure."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from fblsec.jobs.progress import say
from fblsec.reporting.data.layout import find_layout
from fblsec.reporting.figures.kinds.curves import metrics_that_vary, sweep_figures
from fblsec.reporting.figures.style import styled
from fblsec.reporting.settings import Request
from fblsec.reporting.tables.sweep_tables import results_table
from fblsec.reporting.tables.table import Table
from fblsec.tracking.reading import read_results
from fblsec.tracking.run_writer import RunWriter, cause_of
from fblsec.tracking.sweeps import SweepJob
from fblsec.tracking.viewer_links import artifact_link, runs_link
from fblsec.tracking.views import open_views, settle_views, view_of

FIGURE = "figure.png"
_TABLE_LENGTH = 4500  # characters; a description holds 6000


def introduce_sweep(parent: RunWriter, cells: Sequence[SweepJob]) -> None:
    with _optional("view"):
        open_views(parent.store, parent.run_id, cells)
        parent.describe(_link(parent))


def summarise_sweep(parent: RunWriter) -> None:
    """The report's table, and its first figure of the leading metric. A study has its own."""
    results = cache(lambda: read_results(parent.store, parent.run_id))  # either step may fail alone
    with _optional("view"):
        settle_views(parent.store, results())
    with _optional("table or figure"), tempfile.TemporaryDirectory() as name:
        entries, folder = results().entries, Path(name)
        if entries[0].is_study or not any(e.metrics for e in entries):
            return
        layout = find_layout(entries, Request.of(results().hints))
        table = results_table(layout)
        table.save(folder)
        parent.attach(sorted(folder.iterdir()))
        more = f"`fblsec report {parent.run_id}` has every figure, and paired differences."
        parts = [_link(parent), table.caption, _markdown(table), more]
        parent.describe("\n\n".join(parts))
        with styled():
            figure = next(sweep_figures(layout, metrics_that_vary(layout)[:1]))
            figure.savefig(folder / FIGURE, dpi=150)
        parent.attach([folder / FIGURE])
        parts.insert(1, f"![The sweep's figure]({artifact_link(parent.run_id, FIGURE)})")
        parent.describe("\n\n".join(parts))


@contextmanager
def _optional(what: str) -> Iterator[None]:
    """The jobs' results do not depend on it."""
    try:
        yield
    except Exception as error:
        say(f"warning: the sweep's run in MLflow lacks its {what}: {cause_of(error)}")


def _link(parent: RunWriter) -> str:
    link = runs_link("", parent.store.experiment_id, view_of(parent.run_id))
    return f"[This sweep's jobs, with charts]({link})"


def _markdown(table: Table) -> str:
    def line(cells: Sequence[str]) -> str:
        plain = (re.sub(r"[|<>&*_`\[\\\n]", lambda m: f"&#{ord(m[0])};", each) for each in cells)
        return f"|{'&emsp;|'.join(plain)}|\n"  # MLflow leaves no gap between columns

    columns = table.columns
    text = line(columns) + "|:--" * len(columns) + "|\n"
    for done, row in enumerate(table.shown):
        if len(text) > _TABLE_LENGTH:
            return f"{text}\nThe artifact {table.name}.csv has {len(table.shown) - done} more rows."
        text += line([row.get(column, "") for column in columns])
    return text
