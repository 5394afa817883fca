"""`fblsec list`: what the store holds."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fblsec.cli.closing_table import command, in_words
from fblsec.evaluation.statistics import RATE
from fblsec.jobs.progress import say
from fblsec.support.errors import InputError, StoreError
from fblsec.tracking.location import Location
from fblsec.tracking.reading import JobResult, Listed
from fblsec.tracking.run_lookup import latest
from fblsec.tracking.store import Store
from fblsec.tracking.tags import CAUSE

_SHOWN = 30
_CAUSE_LENGTH = 70


def list_store(location: Location, everything: bool) -> int:
    say(location.passed_over())
    store = Store(location, create=False)
    runs = latest(store, 0 if everything else _SHOWN + 1)
    columns = ("date", "id", "kind", "name", "state", "headline")
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for run in runs if everything else runs[:_SHOWN]:
        listed = Listed(store, run)
        table.add_row(*map(Text, (*listed.columns().values(), _headline(listed))))
    Console(width=1000).print(table)
    if len(runs) > table.row_count:
        print(f"older ones: {command()} list --all{location.flags()}")
    return 0


def _headline(listed: Listed) -> str:
    """One entry that cannot be read must not hide the others."""
    try:
        entries = listed.entries()
        return _of_a_sweep(entries) if len(entries) > 1 else _of_a_job(entries[0])
    except (InputError, StoreError) as error:
        return f"cannot be read: {error}"[:_CAUSE_LENGTH]


def _of_a_job(entry: JobResult) -> str:
    if entry.status != "finished":
        return entry.tags.get(CAUSE, "")[:_CAUSE_LENGTH]
    return in_words(entry.summary)


def _of_a_sweep(entries: list[JobResult]) -> str:
    done = [entry.metrics for entry in entries if entry.metrics]
    count = f"{len(done)} of " * (len(done) < len(entries)) + str(len(entries))
    if entries[0].is_study:
        return f"{count} studies, {sum(metrics['trials'] for metrics in done):.0f} trials"
    variable = entries[0].cell.params.get("plan.variable")
    name, words = ("planned_value", f"least {variable} {{}}") if variable else (RATE, "{} bit/s/Hz")
    values = [metrics[name] for metrics in done if name in metrics]
    ends = dict.fromkeys(f"{end(values):.4g}" for end in (min, max) if values)
    return f"{count} jobs" + f", {words.format(' to '.join(ends))}" * bool(values)
