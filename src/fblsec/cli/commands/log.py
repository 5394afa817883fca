"""`fblsec log`: add finished jobs to a store that was unavailable when they ran."""

from pathlib import Path

from fblsec.store.file_names import SUMMARY
from fblsec.store.location import Location
from fblsec.store.records import RECORD, log_folder_if_missing
from fblsec.store.store import open_store
from fblsec.store.views import renew_views
from fblsec.studies.progress import say
from fblsec.support.errors import InputError


def log(location: Location, folders: list[Path]) -> int:
    """Log each finished job in these folders that the store lacks, and return the exit code."""
    job_folders = []
    for folder in folders:
        job_folders += _finished_job_folders(folder)
    say(location.ignored_variables_note())
    store = open_store(location)
    logged = sum(log_folder_if_missing(store, job_folder) for job_folder in job_folders)
    renew_views(store)
    message = f"logged {logged} of {len(job_folders)} jobs"
    if logged < len(job_folders):
        message += "; the others were already in the store"
    print(message)
    return 0


def _finished_job_folders(folder: Path) -> list[Path]:
    """Return the output folders of the finished jobs under a folder. Raise an error if none.

    Trials are left out, because a search logs its own trials when it is continued.
    """
    job_folders = []
    for record in sorted(folder.rglob(RECORD)):
        job_folder = record.parent
        is_trial = job_folder.parent.name == "trials"
        if (job_folder / SUMMARY).is_file() and not is_trial:
            job_folders.append(job_folder)
    if not job_folders:
        raise InputError(f"{folder} holds no finished job")
    return job_folders
