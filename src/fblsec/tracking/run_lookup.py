"""Finding what a user names in the store: by name, by id or its beginning, or as the latest."""

import re
from collections.abc import Callable
from datetime import datetime

from mlflow.entities import Run

from fblsec.support.errors import InputError
from fblsec.tracking.store import Store
from fblsec.tracking.tags import KIND, TOUCHED

Warn = Callable[[str], None]
SHORT_ID = 8  # characters
_GROUPS = ("sweep", "study")


def latest(store: Store, most: int = 0) -> list[Run]:
    """The sweeps, studies and single runs, by when they were last worked on; all, or `most`."""
    return store.find(f"tags.`{TOUCHED}` != ''", f"tags.`{TOUCHED}` DESC", most)


def worked_on(run: Run) -> datetime:
    """In local time."""
    touched = run.data.tags.get(TOUCHED)
    begun = datetime.fromtimestamp(run.info.start_time / 1000)
    return (datetime.fromisoformat(touched) if touched else begun).astimezone()


def latest_group(store: Store) -> str | None:
    """The id of the latest sweep or study, if there is one."""
    where, order = f"tags.`{TOUCHED}` != '' AND tags.`{KIND}` = ", f"tags.`{TOUCHED}` DESC"
    found = [run for kind in _GROUPS for run in store.find(f"{where}'{kind}'", order, 1)]
    return max(found, key=worked_on).info.run_id if found else None


def find_run(store: Store, name: str | None, warn: Warn) -> Run:
    """Of several with one name, a sweep or a study comes before a run, and then the latest."""
    if name is None:
        if not (found := latest(store, 1)):
            raise InputError("the store holds no run yet")
        return found[0]
    by_id = store.get(name, any_project=True) if re.fullmatch("[0-9a-f]{32}", name) else None
    found = [by_id] if by_id else _called(store, name)
    if not found and re.fullmatch("[0-9a-f]{6,31}", name):
        found = [run for run in latest(store) if run.info.run_id.startswith(name)]
    found = [run for run in found if KIND in run.data.tags]
    if not found:
        names = "; ".join(dict.fromkeys(run.info.run_name for run in latest(store, 10)))
        problem = f"the store holds nothing called {name!r}"
        raise InputError(f"{problem}; the latest are: {names or 'none'}")
    found.sort(key=lambda r: (r.data.tags[KIND] in _GROUPS, worked_on(r)), reverse=True)
    if found[1:]:
        others = ", ".join(map(_described, found[1:6])) + ", ..." * (len(found) > 6)
        warn(
            f"{len(found)} entries are called {name!r}; this is {_described(found[0])}. "
            f"Give an id for another: {others}"
        )
    return found[0]


def _called(store: Store, name: str) -> list[Run]:
    """A study has its label as only a part of its name."""
    quote = '"' if "'" in name else "'"
    if quote in name:  # no filter can spell it
        return [run for run in latest(store) if run.info.run_name == name]
    text = f"{quote}{name}{quote}"
    labelled = store.find(f"params.label = {text} AND tags.`{TOUCHED}` != ''")
    found = [*store.find(f"attributes.run_name = {text}"), *labelled]
    return list({run.info.run_id: run for run in found}.values())


def _described(run: Run) -> str:
    tags, run_id = run.data.tags, run.info.run_id
    shown = run_id[:SHORT_ID] if TOUCHED in tags else run_id
    return f"the {tags[KIND]} {shown} of {worked_on(run):%Y-%m-%d %H:%M}"
