"""`fblsec show`: one draw of one stored job."""

import re
import sys
from pathlib import Path

from fblsec.jobs.progress import say
from fblsec.reporting.data.job_selection import picked
from fblsec.reporting.data.single_draw import take_snapshot
from fblsec.reporting.figures.single_draw import write_scene
from fblsec.reporting.page import slug
from fblsec.support.errors import InputError
from fblsec.tracking.location import Location
from fblsec.tracking.reading import JobResult, ResultsTable, read_results
from fblsec.tracking.store import Store
from fblsec.tracking.sweeps import swept_keys


def show(location: Location, arguments: list[str], draw: int, out: Path | None) -> int:
    """The arguments are a name, and any `KEY=VALUE` that pick one job of a sweep."""
    picks = [each for each in arguments if re.fullmatch(r"[\w.]+=\S+", each)]
    names = [each for each in arguments if each not in picks]
    if names[1:]:
        raise InputError(f"got {' and '.join(names)}; allowed: one name, and KEY=VALUE to pick by")
    say(location.passed_over())
    store = Store(location, create=False)
    results = read_results(store, next(iter(names), None), lambda text: say(f"warning: {text}"))
    job = _one_job(results, picks)
    if str(Path.cwd()) not in sys.path:  # for a user's channel model, as in a run
        sys.path.append(str(Path.cwd()))
    shot = take_snapshot(job, draw)
    folder = out or Path("reports", f"{slug(job.cell.name)}-{job.row()['run_id'][:6]}-draw{draw}")
    print(f"{job.cell.name}: {write_scene(shot, folder)}")
    return 0


def _one_job(results: ResultsTable, picks: list[str]) -> JobResult:
    wanted = {key: [value] for key, _, value in (each.partition("=") for each in picks)}
    job, *others = jobs = picked(results.entries, wanted)
    if others:
        keys = swept_keys([each.cell.overrides for each in jobs])
        spelled = {k: dict.fromkeys(e.cell.overrides.get(k) for e in jobs) for k in keys}
        choices = " ".join(f"{k}={'|'.join(filter(None, v))}" for k, v in spelled.items())
        raise InputError(f"{len(jobs)} jobs of {results.name} fit; pick one by adding {choices}")
    if job.status != "finished":
        raise InputError(f"{job.cell.name} has no results: its status is {job.status}")
    if job.is_study:
        best = job.summary.get("knee_command", job.summary.get("best_command"))
        remedy = f"; run a point of it and show that, such as: {best}" * bool(best)
        raise InputError(f"{job.cell.name} is a study, which keeps no precoders{remedy}")
    return job
