"""`resume=true`: reuse a stored result, or the draws of a stored run that had fewer of them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fblsec.channels.files.settings import ChannelFile
from fblsec.evaluation.metric_names import CLOSEST_VALUE, PLANNED, TUNED_VALUES
from fblsec.store.file_names import DRAWS, RECORD, SOLUTION, SUMMARY
from fblsec.store.records import read_json, restore_folder
from fblsec.store.run_writer import RunWriter, cause_of, time_stamp
from fblsec.store.store import Store
from fblsec.store.tags import LAST_STARTED
from fblsec.studies.config import Config
from fblsec.studies.job import Job
from fblsec.studies.progress import say
from fblsec.studies.replay import replay_draws
from fblsec.studies.tuning import TunedValues, with_tuned_values
from fblsec.support.csv_tables import read_table


def reuse_stored_result(job: Job, store: Store, fingerprint: str) -> bool:
    """Copy a finished run with this fingerprint into the job's folder, and return whether it did.

    The run is reused only if solving a few of its draws again gives the stored values.
    """

    def is_up_to_date(stored_folder: Path) -> bool:
        """Check the stored result, and tell the user if it is outdated."""
        change = _change_since_stored(job.config, stored_folder)
        if change:
            say(f"note: {job.name}: the stored result is outdated ({change}); computing it again")
            if job.sweep:
                job.sweep.invalidate_earlier_attempts(store)
        return not change

    run_id = store.finished_id(fingerprint)
    if not run_id or not restore_folder(store, run_id, job.folder, is_up_to_date):
        return False
    writer = RunWriter(store, run_id)
    if job.sweep:
        job.sweep.use_run(writer, fingerprint)
    else:
        writer.tag({LAST_STARTED: time_stamp()})  # this makes it the store's latest run
    return True


def _change_since_stored(config: Config, stored_folder: Path) -> str:
    """Solve a few stored draws again, and describe the first difference. Return "" if none.

    A plan is checked at the value that it found.
    """
    summary = read_json(stored_folder / SUMMARY)
    if config.plan:
        config = config.plan.at(config, summary.get(PLANNED, summary.get(CLOSEST_VALUE)))
    try:
        config = with_tuned_values(config, stored_tuned_values(stored_folder))
        return replay_draws(config, read_table(stored_folder / DRAWS))
    except (Exception, SystemExit) as error:
        return cause_of(error)


@contextmanager
def folder_with_fewer_draws(job: Job, store: Store | None) -> Iterator[Path | None]:
    """Yield the files of the longest stored run that this job continues, or None.

    As for a whole result, a few of its draws are solved again first.
    """
    config = job.config
    run_id = None
    if store and config.resume and not config.plan and not _is_tuned_on_a_pool(config):
        run_id = store.longest_with_fewer_draws(config.fingerprint_without_draws(), config.draws)
    if not store or not run_id:
        yield None
        return
    with store.artifact(run_id) as folder:
        yield folder if _can_continue(job, folder) else None


def _is_tuned_on_a_pool(config: Config) -> bool:
    """Return whether the job tunes on the receivers that its own number of draws leaves unused."""
    channel = config.channel
    if not config.tune or not isinstance(channel, ChannelFile):
        return False
    return channel.source(*config.needs[:2]).layout.samples_from_pool


def _can_continue(job: Job, folder: Path) -> bool:
    """Return whether a stored folder is complete and up to date, and tell the user."""
    if not all((folder / name).is_file() for name in (RECORD, SUMMARY, DRAWS, SOLUTION)):
        return False
    change = _change_since_stored(job.config, folder)
    if change:
        say(f"note: {job.name}: the stored draws are outdated ({change}); computing all")
        return False
    draws = read_json(folder / SUMMARY)["draws"]
    say(f"note: {job.name}: the first {draws:.0f} draws come from the store")
    return True


def stored_tuned_values(folder: Path) -> TunedValues:
    """Return what `tune=true` chose for the job in a folder. It is empty if nothing was tuned."""
    return json.loads(read_json(folder / SUMMARY).get(TUNED_VALUES, "{}"))
