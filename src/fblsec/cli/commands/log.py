"""`fblsec log`: log output folders that could not be logged when their jobs ran."""

from pathlib import Path

from fblsec.jobs.progress import say
from fblsec.support.errors import InputError
from fblsec.tracking.location import Location
from fblsec.tracking.records import RECORD, SUMMARY, publish_late
from fblsec.tracking.store import open_store


def log(location: Location, folders: list[Path]) -> int:
    finished = []
    for folder in folders:
        records = [path.parent for path in sorted(folder.rglob(RECORD))]
        # A search logs its own trials, when it is continued.
        found = [
            each for each in records if (each / SUMMARY).is_file() and each.parent.name != "trials"
        ]
        if not found:
            raise InputError(f"{folder} holds no finished job")
        finished += found
    say(location.passed_over())
    store = open_store(location)
    logged = sum(publish_late(store, folder) for folder in finished)
    print(f"logged {logged} of {len(finished)} jobs; the store had the others already")
    return 0
