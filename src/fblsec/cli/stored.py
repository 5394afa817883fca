"""`fblsec report` and `fblsec log`: the commands that work on what is stored."""

from pathlib import Path

from fblsec.jobs.progress import say
from fblsec.support.errors import InputError
from fblsec.tracking.loading import read_joined
from fblsec.tracking.location import Location
from fblsec.tracking.records import RECORD, SUMMARY, publish_late
from fblsec.tracking.store import Store, open_store


def report(location: Location, arguments: list[str], across: list[str], out: Path | None) -> int:
    from fblsec.cli.report_settings import split_settings
    from fblsec.reporting.report import slug, write_report
    from fblsec.reporting.settings import Request

    (names, given), notes = split_settings(arguments), []
    Request.of({}, given)  # a wrong key or value is refused before the store is opened

    def warn(text: str) -> None:
        say(f"warning: {text}")
        notes.append(f"{text[0].upper()}{text[1:]}.")

    say(location.passed_over())
    results = read_joined(Store(location, create=False), names, across, warn)
    ids = (part.run_id[:6] for part in results.sources)
    folder = out or Path("reports", "-".join([slug(results.name), *ids][:5]))
    request = Request.of(results.hints, given)
    page = write_report(results, folder, request, notes)
    for text in request.passed_over:
        say(f"warning: {text}")
    print(f"{results.name}: {page}")
    return 0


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
