"""Running one job. Whatever goes wrong in it ends as an outcome, so that a sweep goes on."""

import itertools
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fblsec.evaluation.statistics import DRAWS_MET, MIN_SECRECY_RATE
from fblsec.files.channels.settings import ChannelFile
from fblsec.files.csv_tables import read_table, write_table
from fblsec.jobs.job import Job, Outcome
from fblsec.jobs.outputs import TRACEBACK, clear_folder, seal, simulate_into
from fblsec.jobs.process_setup import settle_worker
from fblsec.jobs.progress import progress, say
from fblsec.support.errors import InputError, RefusedError, StoreError
from fblsec.support.passwords import scrub
from fblsec.support.writing import write_text
from fblsec.tracking.records import DRAWS, SUMMARY, Record, fetch, publish, read_json
from fblsec.tracking.run_writer import RunWriter, cause_of, time_stamp
from fblsec.tracking.store import Store, open_store
from fblsec.tracking.tags import FINGERPRINT, TOUCHED
from fblsec.workflows.planning import Plan, answer
from fblsec.workflows.replay import replay_draws

PLAN = "plan.csv"


def run_job(job: Job) -> Outcome:
    settle_worker()
    try:
        with _failure_recorded(job, InputError):
            job = replace(job, config=job.config.ready())
        params = job.config.params()
        if job.config.search:
            from fblsec.jobs.searching import run_search

            with _failure_recorded(job, RefusedError):
                outcome = run_search(job, job.config.search)
        else:
            outcome = _simulate_and_log(job)
        return replace(outcome, params=params)
    except (Exception, SystemExit) as error:  # a user's function may call sys.exit
        cause = cause_of(error)
        if not isinstance(error, InputError | StoreError | OSError):
            with suppress(OSError):
                write_text(job.folder / TRACEBACK, scrub(traceback.format_exc()))
                cause += f" (see {job.folder / TRACEBACK})"
        return Outcome(
            job.name, "failed", job.folder, cause=cause, refused=type(error) is RefusedError
        )


@contextmanager
def _failure_recorded(job: Job, kind: type[InputError]) -> Iterator[None]:
    """A job that cannot start leaves a failed run in its sweep; alone, it leaves nothing."""
    try:
        yield
    except kind as error:
        if job.sweep:
            store = open_store(job.config.location)
            if isinstance(error, RefusedError):
                job.sweep.drop_earlier_attempts(store)
            typed = dict(each.partition("=")[::2] for each in job.overrides)
            RunWriter.start(store, job.name, job.tags("run"), typed).end("FAILED", str(error))
        raise


def _simulate_and_log(job: Job) -> Outcome:
    config, folder = job.config, job.folder
    tags = job.tags("plan" if config.plan else "run") | {FINGERPRINT: config.fingerprint()}
    record, writer, trouble = Record(job.name, tags, config.params()), None, ""
    try:
        store = open_store(config.location)
        clear_folder(folder, config.input_files())
        if config.resume and _resumed(job, store, tags[FINGERPRINT]):
            return Outcome(job.name, "resumed", folder, read_json(folder / SUMMARY))
        writer = record.start(store)
    except StoreError as error:
        if not job.sweep:  # a sweep has reached the store already, so it went down later
            raise
        clear_folder(folder, config.input_files())
        trouble = str(error)

    summary = None
    try:
        with writer.working() if writer else nullcontext():
            summary = _compute(job, record)
            if writer:
                publish(writer, record, folder)
    except StoreError as error:
        if summary is None:
            raise
        trouble = str(error)
    return Outcome(job.name, "unlogged" if trouble else "finished", folder, summary, trouble)


def _resumed(job: Job, store: Store, fingerprint: str) -> bool:
    """Take over a finished run with the same fingerprint, if a few of its draws come again."""

    def holds(source: Path) -> bool:
        config, summary = job.config, read_json(source / SUMMARY)
        if config.plan:
            config = config.plan.at(
                config, summary.get("planned_value", summary.get("closest_value"))
            )
        try:
            change = replay_draws(config, read_table(source / DRAWS))
        except (Exception, SystemExit) as error:
            change = cause_of(error)
        if change:
            say(f"note: {job.name}: the stored result is outdated ({change}); computing it again")
            if job.sweep:
                job.sweep.drop_earlier_attempts(store)
        return not change

    earlier = store.finished_id(fingerprint)
    if not earlier or not fetch(store, earlier, job.folder, holds):
        return False
    if job.sweep:
        job.sweep.include(RunWriter(store, earlier), fingerprint)
    else:
        RunWriter(store, earlier).tag({TOUCHED: time_stamp()})
    return True


def _compute(job: Job, record: Record) -> dict[str, Any]:
    simulation, extra, plan = job.config, {}, job.config.plan
    if plan:
        extra = _plan(job, plan)
        simulation = plan.at(simulation, extra["planned_value"])
    with progress(job.name, simulation.draws, "draws") as on_progress:
        result, files = simulate_into(job.folder, simulation, on_progress)
    summary: dict[str, Any] = result.summary | extra
    if plan and not extra["feasible"]:
        summary["closest_value"] = summary.pop("planned_value")
    elif plan and plan.least_user_rate:
        summary[DRAWS_MET] = float((result.table[MIN_SECRECY_RATE] >= plan.least_user_rate).mean())
    if isinstance(simulation.channel, ChannelFile):
        summary |= simulation.channel.median_snrs(simulation.system, *simulation.needs[:2])
    seal(job.folder, record, files + [PLAN] * bool(plan), summary)
    return summary


def _plan(job: Job, plan: Plan) -> dict[str, Any]:
    with progress(job.name, None, "points") as on_progress:
        count = itertools.count(1)
        found = answer(plan, job.config, lambda: on_progress(next(count)))
    write_table(job.folder / PLAN, found.evaluations)
    ends = zip(("planned_value_ci_low", "planned_value_ci_high"), found.interval, strict=True)
    return {
        "planned_variable": plan.variable,
        "planned_value": found.value,
        "feasible": int(found.feasible),
        "binding": " and ".join(found.binding) or "nothing",
        **{name: end for name, end in ends if end is not None},
    }
